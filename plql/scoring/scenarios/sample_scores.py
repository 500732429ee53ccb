"""Driving every recorded drive under a policy, and noting what it got in each sample."""

from typing import Annotated, Protocol

import numpy as np

from plql.core.jit import inline, kernel, record_type, routine, wide
from plql.road.controller import (
    Policy,
    begin_drive,
    choose_probes,
    decide_on_drive,
)
from plql.road.coverage import is_handover
from plql.road.drives.recorded import (
    Recorded,
    airtime_s,
    probes_ahead,
    read_all,
    span_of,
    values_of,
)
from plql.road.stepper import VehicleStepper
from plql.road.world import (
    TRANSITION,
    VEHICLE,
    Probes,
    VehicleState,
    empty_probes,
    start_trip,
    step,
)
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


def replay(world: Recorded, policy: AnyPolicy, keys: np.ndarray, floor: float) -> np.ndarray:
    """[samples] `Held` records. `floor` is the least value of level 1."""
    samples = np.zeros(len(world.time_s), record_type(Held))
    samples["drive"] = np.cumsum(world.time_s == 0) - 1  # each drive's clock starts at 0
    probes = empty_probes(len(world.beam_station))
    if not isinstance(policy, Functions):
        vehicles = np.zeros(len(keys), VEHICLE)
        vehicles["key"] = keys
        _replay(world, policy, vehicles, probes, np.zeros(1, TRANSITION), floor, samples)
        return samples
    stepper = VehicleStepper(world, policy.budget)
    rankings, ranks = np.zeros((len(samples), _RANKS), np.uint16), False
    for drive, key in enumerate(keys):
        stepper.enter(key, drive)
        while stepper.on_road:
            answer, count = policy.answer(stepper), stepper.measured()
            leading, ranks = answer.ravel()[:_RANKS], ranks or answer.ndim > 0
            beam = int(leading[0])
            rankings[world.start[stepper.vehicles["epoch"][0]], : len(leading)] = leading
            sees_all = stepper.budget is None
            probes.beam[:count] = 0 if sees_all else np.flatnonzero(stepper.probed[0])
            _hold_one(world, stepper.vehicles, beam, (probes, count, sees_all), floor, samples)
            stepper.take(beam)
    if ranks:
        samples["best_rank"] = _best_ranks(world, samples, rankings)
    return samples


def _best_ranks(world: Recorded, samples: np.ndarray, rankings: np.ndarray) -> np.ndarray:
    """`rankings` has one for each sample that is a decision. It holds until the next."""
    numbers = np.arange(len(samples))
    decided = np.maximum.accumulate(numbers * samples["decision"])
    sample, best = numbers.repeat(np.diff(world.first_value)), np.full(len(samples), -np.inf)
    np.maximum.at(best, sample, world.value)
    strongest = np.flatnonzero(world.value == best[sample])
    entry, place = np.nonzero(rankings[decided[sample[strongest]]] == world.beam[strongest, None])
    ranks = np.where(samples["is_best"], 1, _RANKS + 1)
    np.minimum.at(ranks, sample[strongest[entry]], place + 1)
    return ranks


Probed = tuple[Probes, int, bool]  # a decision's probes, their count, and if it asked for all beams


@kernel
def _replay(
    world: Recorded,
    policy: Policy,
    vehicles: np.ndarray,
    probes: Probes,
    transition: np.ndarray,
    floor: float,
    samples: np.ndarray,
) -> None:
    for drive in range(len(vehicles)):
        vehicle, asked, has_asked = vehicles[drive], 0, False
        start_trip(world, vehicle, drive)
        first = world.start[vehicle.epoch] - 1
        begin_drive(policy, probes, read_all(world, first, probes) if world.by_sample else 0)
        while vehicle.on_road:
            beam, asked, count = decide_on_drive(world, policy, vehicle, probes, asked, has_asked)
            _hold(world, vehicle, beam, (probes, count, asked < 0), floor, samples)
            if probes_ahead(world):  # before the vehicle learns what this sample holds
                asked, has_asked = choose_probes(policy, vehicle, probes), True
            step(world, vehicle, beam, transition[0])


@kernel
def _hold_one(
    world: Recorded,
    vehicles: np.ndarray,
    beam: int,
    probed: Probed,
    floor: float,
    samples: np.ndarray,
) -> None:
    _hold(world, vehicles[0], beam, probed, floor, samples)


@routine
def _hold(
    world: Recorded,
    vehicle: VehicleState,
    beam: int,
    probed: Probed,
    floor: float,
    samples: np.ndarray,
) -> None:
    """Fill in the samples from this decision up to the next."""
    (probes, count, sees_all), first = probed, samples[world.start[vehicle.epoch]]
    first.decision, first.probes = True, count
    first.handover = is_handover(world, vehicle.beam, beam)
    following, from_s = span_of(world, wide(vehicle.epoch), first.handover)
    for entry in range(count):
        probes.entry[probes.beam[entry]] = entry
    for sample in range(world.start[vehicle.epoch], world.stop[following - 1]):
        held = samples[sample]
        held.beam = beam
        held.duration_s = airtime_s(world, sample, -np.inf)
        held.airtime_s = airtime_s(world, sample, from_s)
        _compare(world, floor, sample, probes, held)
        held.best_probed |= sees_all
    for entry in range(count):
        probes.entry[probes.beam[entry]] = -1


@inline
def _compare(world: Recorded, floor: float, sample: int, probes: Probes, held: Held) -> None:
    """A beam that was not heard counts as the floor, or as the weakest one if that is lower."""
    ours, probed, best, weakest = -np.inf, -np.inf, -np.inf, floor
    for index in values_of(world, sample):
        value = np.float64(world.value[index])
        if world.beam[index] == held.beam:
            held.level, ours = world.level[index], value
        if probes.entry[world.beam[index]] >= 0:
            probed = max(probed, value)
        if value > -np.inf:
            best, weakest = max(best, value), min(weakest, value)
    held.is_best, held.best_probed = ours == best, max(ours, probed) == best
    held.loss = max(best - max(ours, weakest), 0.0)
