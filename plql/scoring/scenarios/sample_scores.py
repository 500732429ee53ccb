"""Driving every recorded drive under a policy, and noting what it got in each sample."""

from typing import Annotated, Protocol

import numpy as np

from plql.core.jit import inline, kernel, record_type
from plql.road.controller import controller_of
from plql.road.drives.drive_state import DriveState, empty_drive, entering
from plql.road.drives.loop import drive_on
from plql.road.drives.measurements import values_of
from plql.road.drives.recorded import Recorded, airtime_s
from plql.road.steppers.through_drives import DriveStepper
from plql.scoring.scenarios.functions import Functions
from plql.scoring.scenarios.rollout import AnyPolicy

_RANKS = 5  # of a ranking, those that count


class Held(Protocol):
    """What a policy got in one sample. A drive's first is only probed, and has no duration."""

    drive: Annotated[int, "<i4"]
    beam: Annotated[int, "<u2"]
    level: Annotated[int, "u1"]
    decision: Annotated[bool, "?"]  # the beam was chosen in this sample
    handover: Annotated[bool, "?"]  # and was another station's
    probes: Annotated[int, "<u2"]  # the beams measured for that choice
    best_probed: Annotated[bool, "?"]  # a strongest beam is among those, or is the one held
    is_best: Annotated[bool, "?"]  # no beam was stronger
    best_rank: Annotated[int, "u1"]  # a strongest beam's place in the ranking; 0 with no ranking
    loss: Annotated[float, "<f8"]  # the gap to the strongest beam, in the log's unit
    duration_s: Annotated[float, "<f8"]
    airtime_s: Annotated[float, "<f8"]  # the part of that outside a handover


HELD = record_type(Held)


def replay(recorded: Recorded, policy: AnyPolicy, keys: np.ndarray, floor: float) -> np.ndarray:
    """[samples] `Held` records. Each drive has a key. `floor` is the least value of level 1."""
    held, _ = drive_through(recorded, policy, keys, floor, reports=False)
    return held


def drive_through(
    recorded: Recorded, policy: AnyPolicy, keys: np.ndarray, floor: float, *, reports: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As `replay`, and with `reports` also [samples, beams] which values the vehicles measured."""
    if isinstance(policy, Functions):
        return _drive_functions(recorded, policy, keys, floor, reports)
    drive = empty_drive(recorded.rules, recorded.samples, reports=reports)
    vehicles, progress = entering(len(keys), recorded.start_of(np.arange(len(keys)), keys))
    drive_on(drive, controller_of(policy, recorded.beam_station), vehicles, progress)
    return _scored(recorded, drive, floor), drive.measured


def _drive_functions(
    recorded: Recorded, policy: Functions, keys: np.ndarray, floor: float, reports: bool
) -> tuple[np.ndarray, np.ndarray]:
    stepper = DriveStepper(recorded, policy.budget, reports=reports)
    rankings = np.zeros((len(recorded.samples.time_s), _RANKS), np.uint16)
    gives_rankings = False
    for number, key in enumerate(keys):
        stepper.enter(key, number)
        while stepper.on_road:
            answer = policy.answer(stepper)
            gives_rankings |= answer.ndim > 0
            leading = answer.ravel()[:_RANKS]
            rankings[stepper.progress["decision"][0], : len(leading)] = leading
            stepper.take(int(leading[0]))
        policy.end_drive()
    held = _scored(recorded, stepper.drive, floor)
    if gives_rankings:
        held["best_rank"] = _best_ranks(recorded, held, rankings)
    return held, stepper.drive.measured


def _scored(recorded: Recorded, drive: DriveState, floor: float) -> np.ndarray:
    """Hold what the vehicles did against what the samples really brought."""
    held = np.zeros(len(drive.taken), HELD)
    held["drive"] = np.arange(len(recorded.direction)).repeat(np.diff(recorded.first_sample))
    for name in ("beam", "decision", "handover", "probes"):
        held[name] = drive.taken[name]
    _score_samples(recorded, drive.taken, drive.probed, floor, held)
    return held


@kernel
def _score_samples(
    recorded: Recorded, taken: np.ndarray, probed: np.ndarray, floor: float, held: np.ndarray
) -> None:
    for drive in range(len(recorded.direction)):
        for sample in range(recorded.first_sample[drive] + 1, recorded.first_sample[drive + 1]):
            held[sample].duration_s = airtime_s(recorded, sample, -np.inf)
            held[sample].airtime_s = airtime_s(recorded, sample, taken[sample].flows_from_s)
            _compare(recorded, probed, floor, sample, held[sample])


@inline
def _compare(recorded: Recorded, probed: np.ndarray, floor: float, sample: int, held: Held) -> None:
    """A beam that was not heard counts as the floor, or as the weakest one if that is lower."""
    ours = best_probed = best = -np.inf
    weakest = floor
    for index in values_of(recorded.samples, sample):
        value = np.float64(recorded.truth.value[index])
        if recorded.samples.beam[index] == held.beam:
            held.level = recorded.truth.level[index]
            ours = value
        if probed[index]:
            best_probed = max(best_probed, value)
        if value > -np.inf:
            best = max(best, value)
            weakest = min(weakest, value)
    held.is_best = ours == best
    held.best_probed = max(ours, best_probed) == best
    held.loss = max(best - max(ours, weakest), 0.0)


def _best_ranks(recorded: Recorded, held: np.ndarray, rankings: np.ndarray) -> np.ndarray:
    """`rankings` has one for each sample that is a decision. It holds until the next."""
    numbers = np.arange(len(held))
    last_decision = np.maximum.accumulate(np.where(held["decision"], numbers, 0))
    sample = numbers.repeat(np.diff(recorded.samples.first_value))  # of each value
    best = np.full(len(held), -np.inf)
    np.maximum.at(best, sample, recorded.truth.value)
    strongest = np.flatnonzero(recorded.truth.value == best[sample])
    ranked = rankings[last_decision[sample[strongest]]]
    entry, place = np.nonzero(ranked == recorded.samples.beam[strongest, None])
    ranks = np.where(held["is_best"], 1, _RANKS + 1)
    np.minimum.at(ranks, sample[strongest[entry]], place + 1)
    return ranks
