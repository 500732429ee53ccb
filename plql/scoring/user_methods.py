"""A user's own method: the drives that it may learn from, and how it is made ready to score."""

import logging
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.logs.limits import check_size
from plql.road.radio_map import NULL, RadioMap
from plql.scoring.scenarios import RecordedDrives, Scenario, SharedBeams, policy_info_of
from plql.scoring.scenarios.functions import ChooseProbes, Functions

_NOT_FITTED = (
    "warning: the method's fit was not called, as there are no training drives. Set log.holdout, "
    "or give the training road as radio_map and the drives to score as log"
)


class Drive(NamedTuple):
    """One recorded drive. A beam's number is its column of `values`; 0 is the null beam."""

    name: str
    direction: int  # 0 is up the road
    time_s: np.ndarray  # [samples] from 0
    position_m: np.ndarray  # [samples] along the road
    values: np.ndarray  # [samples, beams] in dB or Gbit/s; -inf where a beam was not heard
    serving: np.ndarray  # [samples] the beam that the log marks, or 0
    beams: list[tuple[str, str]]  # each column's station and beam


def drives_of(radio_map: RadioMap, beams: int | None = None) -> list[Drive]:
    """Its recorded drives, as copies. With `beams`, only that many of the first."""
    recorded = radio_map.recorded
    assert recorded
    names = radio_map.beams()[:beams]
    samples = len(recorded.time_s)
    check_size(unpacked=4 * samples * len(radio_map.beam_names))
    values = np.full((samples, len(radio_map.beam_names)), -np.inf, np.float32)
    values[np.arange(samples).repeat(np.diff(recorded.first_value)), recorded.beam] = recorded.value
    serving = np.where(recorded.serving < len(names), recorded.serving, NULL).astype(np.int64)
    directions = recorded.direction.tolist()
    return [
        Drive(
            name=str(recorded.names[number]),
            direction=directions[number],
            time_s=recorded.time_s[first:stop].copy(),
            position_m=recorded.position_m[first:stop].copy(),
            values=values[first:stop, : len(names)],
            serving=serving[first:stop],
            beams=names,
        )
        for number, (first, stop) in enumerate(pairwise(recorded.first_sample))
    ]


def check_method(method: Any, probe: Any, budget: int | str | None, *, on_drives: bool) -> None:
    """On drives a method may do without probes, since its score says how many it took."""
    if not callable(method) or not (probe is None or callable(probe)):
        raise InputError("a policy, and its probe, must be functions or objects that can be called")
    lacks_budget = probe and budget is None
    lacks_probe = _is_a_count(budget) and not (probe or hasattr(method, "probe") or on_drives)
    if lacks_budget or lacks_probe:
        raise InputError("a count in network.probes and a `probe` function need each other")


def prepared(
    method: Any, scenario: Scenario, probe: ChooseProbes | None = None, budget: int | None = None
) -> Functions:
    """Fitted to the scenario's training drives. `budget` takes the place of network.probes."""
    allowed = scenario.settings.network.probes if budget is None else budget
    check_method(method, probe, allowed, on_drives=isinstance(scenario, RecordedDrives))
    method = method() if isinstance(method, type) else method
    if not callable(method):
        raise InputError(f"{type(method).__name__} needs a method __call__(observation, info)")
    if hasattr(method, "fit"):
        training_map = scenario.learned_from if isinstance(scenario, RecordedDrives) else None
        if training_map and training_map.recorded:
            method.fit(drives_of(training_map))
        else:
            logging.getLogger("plql").warning(_NOT_FITTED)
    begin_drive = getattr(method, "begin_drive", None)
    if begin_drive and isinstance(scenario, SharedBeams):
        raise InputError("network.sharing: vehicles take turns, so none can have a begin_drive")
    probe = (probe or getattr(method, "probe", None)) if _is_a_count(allowed) else None
    return Functions(method, probe, begin_drive, allowed, policy_info_of(scenario))


def _is_a_count(budget: int | str | None) -> bool:
    return isinstance(budget, int) and budget > 0
