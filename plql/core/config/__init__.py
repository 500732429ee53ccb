"""Typed settings. docs/settings.md is written from these classes."""

from plql.core.config.learning import A3Settings
from plql.core.config.road_sources import LogSettings, PathLossSettings
from plql.core.config.section import Section
from plql.core.config.settings import TRACKING, Settings, explain, flatten, known_keys, validate
from plql.core.config.simulation import RoadSettings
from plql.core.config.toml_and_flags import (
    StrPath,
    anchored,
    parse_assignments,
    parse_value,
    read_config,
    read_toml,
)
