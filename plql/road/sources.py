"""The radio map that the settings ask for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plql.config import Settings, known_keys
from plql.road.generator import paper_road
from plql.road.radio_map import RadioMap


def load_map(settings: Settings) -> RadioMap:
    if settings.log.file is None:
        return paper_road(settings)
    from plql.road.drive_log import measured_road  # polars is slow to import

    return measured_road(Path(settings.log.file), settings)


def map_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of {"section.key": value} that the map depends on."""
    keys = [key for key in known_keys() if key.startswith(("road.", "log.", "channel.rates"))]
    return {key: values[key] for key in keys if key in values}
