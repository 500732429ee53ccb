"""Driving every recorded drive under a policy, and noting what it got in each sample."""

from typing import Annotated, Protocol

import numpy as np

from plql.core.jit import inline, kernel, record_type, wide
from plql.road.controller import controller_of
from plql.road.drives.drive_state import (
    RANKS,
    Choices,
    DriveState,
    empty_drive,
    entering,
    probed_bytes,
)
from plql.road.drives.loop import drive_on
from plql.road.drives.measurements import values_of
from plql.road.drives.recorded import Recorded, airtime_s
from plql.road.steppers.through_drives import DriveStepper
from plql.scoring.scenarios.functions import Functions
from plql.scoring.scenarios.rollout import AnyPolicy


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


_HELD = record_type(Held)


def held_type(beams: int) -> np.dtype:
    """`Held`, and then `probed`: a bit for each beam that was measured for a decision there.

    Kernels get the two apart, or each number of beams would be compiled for.
    """
    return np.dtype([*_HELD.descr, ("probed", "u1", (probed_bytes(beams),))])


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
    drive = empty_drive(recorded.rules, recorded.samples, scored=True, reports=reports)
    vehicles, progress = entering(len(keys), recorded.start_of(np.arange(len(keys)), keys))
    drive_on(drive, controller_of(policy, recorded.beam_station), vehicles, progress)
    return _scored(recorded, drive, floor), drive.measured


def _drive_functions(
    recorded: Recorded, policy: Functions, keys: np.ndarray, floor: float, reports: bool
) -> tuple[np.ndarray, np.ndarray]:
    stepper = DriveStepper(recorded, policy.budget, scored=True, reports=reports)
    for number, key in enumerate(keys):
        stepper.enter(key, number)
        while stepper.on_road:
            leading = policy.answer(stepper).ravel()[:RANKS]
            ranking = stepper.drive.choices.ranking[stepper.progress["decision"][0]]
            stepper.take(int(leading[0]))
            ranking[: len(leading)] = leading
        policy.end_drive()
    return _scored(recorded, stepper.drive, floor), stepper.drive.measured


def _scored(recorded: Recorded, drive: DriveState, floor: float) -> np.ndarray:
    """Hold what the vehicles did against what the samples really brought."""
    scores = np.zeros(len(drive.taken), _HELD)
    scores["drive"] = np.arange(len(recorded.direction)).repeat(np.diff(recorded.first_sample))
    for name in ("beam", "decision", "handover", "probes"):
        scores[name] = drive.taken[name]
    _score_samples(recorded, drive.taken, drive.choices, floor, scores)
    if not drive.choices.ranking[:, 1:].any():
        scores["best_rank"] = 0
    held = np.zeros(len(scores), held_type(len(recorded.beam_station)))
    held[list(Held.__annotations__)] = scores
    held["probed"] = drive.choices.probed
    return held


@kernel
def _score_samples(
    recorded: Recorded, taken: np.ndarray, choices: Choices, floor: float, held: np.ndarray
) -> None:
    decision = 0  # the latest, whose probes and ranking hold until the next
    for drive in range(len(recorded.direction)):
        for sample in range(recorded.first_sample[drive] + 1, recorded.first_sample[drive + 1]):
            if taken[sample].decision:
                decision = sample
            held[sample].duration_s = airtime_s(recorded, sample, -np.inf)
            held[sample].airtime_s = airtime_s(recorded, sample, taken[sample].flows_from_s)
            best = _compare(recorded, choices.probed[decision], floor, sample, held[sample])
            rank = _rank(recorded, choices.ranking[decision], sample, best)
            held[sample].best_rank = 1 if held[sample].is_best else rank


@inline
def _compare(
    recorded: Recorded, probed: np.ndarray, floor: float, sample: int, held: Held
) -> float:
    """Returns the strongest value.

    A beam that was not heard counts as the floor, or as the weakest one if that is lower.
    """
    ours = best_probed = best = -np.inf
    weakest = floor
    for index in values_of(recorded.samples, sample):
        value = np.float64(recorded.truth.value[index])
        beam = wide(recorded.samples.beam[index])
        if beam == held.beam:
            held.level = recorded.truth.level[index]
            ours = value
        if probed[beam // 8] >> beam % 8 & 1:
            best_probed = max(best_probed, value)
        if value > -np.inf:
            best = max(best, value)
            weakest = min(weakest, value)
    held.is_best = ours == best
    held.best_probed = max(ours, best_probed) == best
    held.loss = max(best - max(ours, weakest), 0.0)
    return best


@inline
def _rank(recorded: Recorded, ranking: np.ndarray, sample: int, best: float) -> int:
    """The first place, from 1, of a beam with that value. Past the ranking's end if it has none."""
    rank = RANKS + 1
    for index in values_of(recorded.samples, sample):
        if recorded.truth.value[index] == best:
            for place in range(rank - 1, 0, -1):
                if ranking[place - 1] == recorded.samples.beam[index]:
                    rank = place
    return rank
