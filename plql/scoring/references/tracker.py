"""Beam tracking without a map: a local search, which widens when the power drops."""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type
from plql.methods.controllers.scale import Scale, above_floor_db
from plql.road.drives.loop import held_or_first
from plql.road.radio_map import NULL
from plql.road.world import Moment, Probes, VehicleState
from plql.scoring.references.reference import Reference, rank_by_nearness, with_a_budget
from plql.scoring.scenarios import RecordedDrives

# A station of 64 has beams so alike that a few probes do best to skip every second one.
_BEAMS_A_STRIDE = 32
_FEW_PROBES = 5
_GOLDEN = 0.618  # steps of this share of all beams spread evenly, however many are made


class Tuning(NamedTuple):
    """The best of a grid on training drives: see benchmarks/tuning.py."""

    lead: float = 0.5  # how many decisions ahead it aims, by the recent drift of the best beam
    drop_db: float = 1.0  # this far below the recent peak, the search widens
    fade_db: float = 0.3  # by which that peak falls at each decision
    margin_db: float = 3.5  # less than this above an average beam, it may have lost the best
    carried: float = 1.25  # how many times the drift counts, for each further sample of age


class Memory(Protocol):
    beam: Annotated[int, "<i8"]
    value: Annotated[float, "<f8"]  # that beam's latest, in dB
    peak: Annotated[float, "<f8"]
    average: Annotated[float, "<f8"]  # of all beams at the initial access
    drift: Annotated[float, "<f8"]  # in beams for each decision
    turn: Annotated[int, "<i8"]
    held: Annotated[int, "<i8"]  # in the sample whose measurements have just arrived
    late: Annotated[int, "<i8"]  # by how many samples those are older than the one before


class Tracker(NamedTuple):
    tuning: Tuning
    stride: int  # between probes
    budget: int
    probe_age: int
    scale: Scale

    def controller(self, beam_station: np.ndarray) -> "TrackerController":
        return TrackerController(self, beam_station, memory=np.zeros(1, record_type(Memory)))


class TrackerController(NamedTuple):
    policy: Tracker
    beam_station: np.ndarray
    memory: np.ndarray  # [1]

    def begin_drive(self, probes: Probes, count: int) -> None:
        memory = self.memory[0]
        memory.beam = NULL
        memory.value = -np.inf
        memory.drift = 0
        memory.turn = 0
        _take_strongest(self, probes, count)
        memory.peak = memory.value
        memory.average = 0.0
        for entry in range(count):
            memory.average += above_floor_db(self.policy.scale, probes.value[entry]) / count

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        memory = self.memory[0]
        memory.held = moment.last_beam
        memory.late = moment.last_age - 1
        if moment.last_beam != NULL:
            memory.value = above_floor_db(self.policy.scale, moment.last_value)

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        """Around its beam. After a drop they lie further apart, and some lie anywhere."""
        policy = self.policy
        memory = self.memory[0]
        stride = policy.stride
        near = policy.budget  # how many lie around its beam
        if memory.value < memory.peak - policy.tuning.drop_db:
            stride += 1
            if policy.budget > 3 or memory.turn % 2 == 1:
                near -= 1
        if memory.value < memory.average + policy.tuning.margin_db:
            near = 0 if memory.beam == NULL else min(near, (policy.budget + 1) // 2)

        beams = len(self.beam_station) - 1
        free = _beam_now(self) if policy.probe_age and vehicle.beam != NULL else NULL
        centre = round(_beam_now(self) + policy.tuning.lead * memory.drift)
        side = 1 if memory.drift > 0 or (memory.drift == 0 and memory.turn % 2 == 0) else -1
        count = 0
        for step in range(2 * beams):
            if count == near:
                break
            away = stride * ((step + 1) // 2)
            beam = centre + away * (side if step % 2 else -side)
            if NULL < beam <= beams and beam != free and probes.allowed[beam]:
                probes.beam[count] = beam
                count += 1
        return _anywhere(beams, memory.turn, free, probes, count, policy.budget)

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        memory = self.memory[0]
        before = memory.beam
        if not self.policy.probe_age and count != 1:
            memory.value = -np.inf  # it is older than the probes
        if memory.late and memory.held != NULL:
            memory.beam = memory.held
        _take_strongest(self, probes, count)
        if before != NULL and self.beam_station[before] == self.beam_station[memory.beam]:
            memory.drift += 0.3 * (min(max(memory.beam - before, -4), 4) - memory.drift)
        memory.peak = max(memory.value, memory.peak - self.policy.tuning.fade_db)
        memory.turn += 1
        return held_or_first(vehicle) if memory.beam == NULL else _beam_now(self)

    def rank_beams(
        self, vehicle: VehicleState, probes: Probes, count: int, worths: np.ndarray
    ) -> None:
        rank_by_nearness(_beam_now(self), worths)


@inline
def _beam_now(tracker: TrackerController) -> int:
    """The strongest that it knows of. An old one is carried on by its drift, in its station."""
    memory = tracker.memory[0]
    ahead = round(memory.beam + tracker.policy.tuning.carried * memory.late * memory.drift)
    ahead = min(max(ahead, NULL + 1), len(tracker.beam_station) - 1)
    same_station = tracker.beam_station[ahead] == tracker.beam_station[memory.beam]
    return ahead if same_station else memory.beam


@inline
def _take_strongest(tracker: TrackerController, probes: Probes, count: int) -> None:
    memory = tracker.memory[0]
    for entry in range(count):
        db = above_floor_db(tracker.policy.scale, probes.value[entry])
        if db > memory.value:
            memory.beam = probes.beam[entry]
            memory.value = db


@inline
def _anywhere(beams: int, turn: int, free: int, probes: Probes, count: int, budget: int) -> int:
    """Spend the rest of the budget on evenly spaced beams, which shift with each turn."""
    left = min(budget, beams) - count
    for step in range(left):
        beam = NULL + 1 + int(((turn + 1) * _GOLDEN + step) / left % 1 * beams)
        while not probes.allowed[beam]:
            beam = beam % beams + 1
        taken = beam == free
        for other in probes.beam[:count]:
            taken |= beam == other
        if not taken:
            probes.beam[count] = beam
            count += 1
    return count


def make_tracker(scenario: RecordedDrives, tuning: Tuning = Tuning()) -> Tracker:  # noqa: B008
    radio_map = scenario.radio_map
    stride = round(np.bincount(radio_map.beam_station).max() / _BEAMS_A_STRIDE)
    if scenario.budget > _FEW_PROBES:
        stride //= 2
    if len(scenario.conditions.probe_set):  # that skips beams already
        stride = 1
    return Tracker(
        tuning=tuning,
        stride=max(1, stride),
        budget=scenario.budget,
        probe_age=scenario.conditions.probe_age,
        scale=Scale.of(radio_map.level_edges, in_db=radio_map.in_db),
    )


TRACKER = Reference(
    "tracker",
    "probes around the beam that it holds, and more widely when the power drops",
    "#999933",
    make_tracker,
    (RecordedDrives,),
    where=with_a_budget,
)
