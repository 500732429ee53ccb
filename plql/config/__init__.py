"""Typed settings. docs/settings.md is written from these classes."""

from plql.config.learning import A3Settings
from plql.config.reading import (
    StrPath,
    anchored,
    parse_assignments,
    parse_value,
    read_config,
    read_toml,
)
from plql.config.road_sources import LogSettings, PathLossSettings
from plql.config.section import Section
from plql.config.settings import TRACKING, Settings, explain, flatten, known_keys, validate
from plql.config.world import RoadSettings
