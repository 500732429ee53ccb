"""The radio map that the settings ask for."""

from pathlib import Path

from plql.config import Settings
from plql.road.generator import paper_road
from plql.road.radio_map import RadioMap


def load_map(settings: Settings) -> RadioMap:
    if settings.log.file is None:
        return paper_road(settings)
    from plql.road.drive_log import measured_road  # polars is slow to import

    return measured_road(Path(settings.log.file), settings)
