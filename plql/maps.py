"""The radio map that the settings ask for. Sources are imported late: some are slow to load."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from plql.config import Settings, known_keys
from plql.errors import InputError
from plql.road.generator import paper_road
from plql.road.radio_map import MAX_BEAMS, RadioMap


def load_map(settings: Settings) -> RadioMap:
    if settings.log.replay:
        return load_drives(settings)
    if settings.log.files:
        from plql.logs.measured import measured_road

        return measured_road(settings)
    if settings.pathloss.stations:
        from plql.road.path_loss import path_loss_road

        return path_loss_road(settings)
    return paper_road(settings)


def load_drives(settings: Settings, like: RadioMap | None = None) -> RadioMap:
    """A map with the log's drives. With `like` it is that map, plus the beams that it lacks."""
    from plql.logs.measured import measured_drives

    radio_map, drives = measured_drives(settings, like)
    if like:
        beams = {name: n for n, name in enumerate(dict.fromkeys(like.beams() + radio_map.beams()))}
        if len(beams) > MAX_BEAMS:
            raise InputError(f"the run and the log have more than {MAX_BEAMS:,} beams between them")
        numbers = np.array([beams[name] for name in radio_map.beams()], np.uint16)
        drives = drives._replace(beam=numbers[drives.beam], serving=numbers[drives.serving])
        stations, names = np.array([*beams]).T
        new = {name: getattr(radio_map, name) for name in ("rates_gbps", "notes", "drives")}
        radio_map = replace(like, station_names=stations, beam_names=names, **new)
    return replace(radio_map, recorded=drives)


def map_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of {"section.key": value} that the map depends on."""
    sections = ("road.", "log.", "pathloss.", "channel.rates")
    return {key: values[key] for key in known_keys() if key in values and key.startswith(sections)}
