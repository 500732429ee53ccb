"""Another log in the frame of a road: on its zones, with its beams' numbers and level limits."""

import math
from typing import Any

from plql.app.api.inputs import Overrides, check_map, load_given, warn_of
from plql.core.config import validate
from plql.core.errors import InputError
from plql.logs.loading import load_levels, load_recorded
from plql.road.radio_map import RadioMap
from plql.scoring.scenarios import RecordedDrives, Scenario, held_out_drives, scenario_of


def load_scenario(road_map: RadioMap | None, values: Overrides, *, held_out: bool) -> Scenario:
    """The log in `values`, in the frame of `road_map`; or whichever of the two is given.

    With `held_out`, a road that has held-out drives gives those, and not its training drives.
    """
    if road_map is not None and "log.file" in values:
        scenario = _in_frame(road_map, values)
        warn_of(scenario.radio_map)
        return scenario
    settings, radio_map = load_given(road_map, values)
    if road_map is None:
        warn_of(radio_map)
    if held_out and radio_map.held_out:
        return held_out_drives(radio_map, settings)
    return scenario_of(radio_map, settings)


def _in_frame(road_map: RadioMap, values: Overrides) -> Scenario:
    check_map(road_map)
    fixed: dict[str, Any] = {"road.zone_m": road_map.zone_m}
    defaults: dict[str, Any] = {"log.replay": bool(road_map.recorded or values.get("log.holdout"))}
    if road_map.in_db:
        fixed |= {
            "log.floor_db": road_map.level_edges[0],
            "log.ceiling_db": road_map.level_edges[-1],
        }
        defaults["channel.rates_gbps"] = road_map.rates_gbps
    settings = validate(fixed | defaults | dict(values))
    given = settings.flat()
    changed = [key for key, own in fixed.items() if not math.isclose(given[key], own)]
    if changed:
        raise InputError(*(f"{key}: the road keeps its own, {fixed[key]:g}" for key in changed))
    if settings.log.replay:
        return RecordedDrives(load_recorded(settings, road_map), settings, learned_from=road_map)
    return scenario_of(load_levels(settings, road_map), settings)
