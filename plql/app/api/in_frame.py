"""Another log in the frame of a road: on its zones, with its beams' numbers and level limits."""

import math
from typing import Any

from plql.app.api.inputs import Overrides, check_map, load_given, warn_of
from plql.core.config import validate
from plql.core.errors import InputError
from plql.logs.loading import load_levels, load_recorded
from plql.road.radio_map import RadioMap
from plql.scoring.scenarios import RecordedDrives, Scenario, held_out_drives, scenario_of


def load_scenario(home: RadioMap | None, values: Overrides, *, held_out: bool) -> Scenario:
    """The log in `values`, in the frame of `home`; or whichever of the two is given.

    With `held_out`, a road that has held-out drives gives those, and not its training drives.
    """
    if home is not None and "log.file" in values:
        scenario = _in_frame(home, values)
        warn_of(scenario.radio_map)
        return scenario
    settings, radio_map = load_given(home, values)
    if home is None:
        warn_of(radio_map)
    if held_out and radio_map.held_out:
        return held_out_drives(radio_map, settings)
    return scenario_of(radio_map, settings)


def _in_frame(home: RadioMap, values: Overrides) -> Scenario:
    check_map(home)
    fixed: dict[str, Any] = {"road.zone_m": home.zone_m}
    usual: dict[str, Any] = {"log.replay": bool(home.recorded or values.get("log.holdout"))}
    if home.in_db:
        fixed |= {"log.floor_db": home.level_edges[0], "log.ceiling_db": home.level_edges[-1]}
        usual["channel.rates_gbps"] = home.rates_gbps
    settings = validate(fixed | usual | dict(values))
    given = settings.flat()
    if changed := [key for key, own in fixed.items() if not math.isclose(given[key], own)]:
        raise InputError(*(f"{key}: the road keeps its own, {fixed[key]:g}" for key in changed))
    if settings.log.replay:
        return RecordedDrives(load_recorded(settings, home), settings, learned_from=home)
    return scenario_of(load_levels(settings, home), settings)
