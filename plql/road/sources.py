"""The radio map that the settings ask for. Sources are imported late: some are slow to load."""

from collections.abc import Mapping
from typing import Any

from plql.config import Settings, known_keys
from plql.road.generator import paper_road
from plql.road.radio_map import RadioMap


def load_map(settings: Settings) -> RadioMap:
    if settings.log.files:
        from plql.road.logs.measured import measured_road

        return measured_road(settings)
    if settings.pathloss.stations:
        from plql.road.path_loss import path_loss_road

        return path_loss_road(settings)
    return paper_road(settings)


def map_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of {"section.key": value} that the map depends on."""
    sections = ("road.", "log.", "pathloss.", "channel.rates")
    return {key: values[key] for key in known_keys() if key in values and key.startswith(sections)}
