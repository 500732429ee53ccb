"""Beam tracking without a map: a local search, which widens when the power drops."""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type
from plql.methods.controllers.survey import Scale, above_floor_db
from plql.road.radio_map import NULL
from plql.road.world import Moment, Probes, VehicleState
from plql.scoring.references.reference import Reference, held_or_first, with_a_budget
from plql.scoring.scenarios import RecordedDrives

# A station of 64 has beams so alike that a few probes do best to skip every second one.
_BEAMS_A_STRIDE, _FEW_PROBES = 32, 5
_GOLDEN = 0.618  # steps of this share of all beams spread evenly, however many are made


class Tuning(NamedTuple):
    """The best of a grid on training drives: see benchmarks/tuning.py."""

    lead: float = 0.5  # how many decisions ahead it aims, by the recent drift of the best beam
    drop_db: float = 1.0  # this far below the recent peak, the search widens
    fade_db: float = 0.3  # by which that peak falls at each decision
    margin_db: float = 3.5  # less than this above an average beam, it may have lost the best


class Memory(Protocol):
    beam: Annotated[int, "<i8"]
    value: Annotated[float, "<f8"]  # that beam's latest, in dB
    peak: Annotated[float, "<f8"]
    average: Annotated[float, "<f8"]  # of all beams at the initial access
    drift: Annotated[float, "<f8"]  # in beams for each decision
    turn: Annotated[int, "<i8"]


class Tracker(NamedTuple):
    tuning: Tuning
    beam_station: np.ndarray
    stride: int  # between probes
    budget: int
    probe_age: int
    scale: Scale
    memory: np.ndarray  # [1]

    def begin_drive(self, probes: Probes, count: int) -> None:
        memory = self.memory[0]
        memory.beam, memory.value, memory.drift, memory.turn = NULL, -np.inf, 0, 0
        _take_strongest(self, probes, count)
        memory.peak, memory.average = memory.value, 0.0
        for entry in range(count):
            memory.average += above_floor_db(self.scale, probes.value[entry]) / count

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        if vehicle.beam != NULL:
            self.memory[0].value = above_floor_db(self.scale, moment.last_value)

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        """Around its beam. After a drop they lie further apart, and some lie anywhere."""
        tuning, memory, beams = self.tuning, self.memory[0], len(self.beam_station) - 1
        free = memory.beam if self.probe_age and vehicle.beam != NULL else NULL
        dropped = memory.value < memory.peak - tuning.drop_db
        near = self.budget - (dropped and (self.budget > 3 or memory.turn % 2 == 1))
        if memory.value < memory.average + tuning.margin_db:
            near = 0 if memory.beam == NULL else min(near, (self.budget + 1) // 2)
        centre, count = round(memory.beam + tuning.lead * memory.drift), 0
        side = 1 if memory.drift > 0 or (memory.drift == 0 and memory.turn % 2 == 0) else -1
        for step in range(2 * beams):
            if count == near:
                break
            away = (self.stride + dropped) * ((step + 1) // 2)
            beam = centre + away * (side if step % 2 else -side)
            if NULL < beam <= beams and beam != free:
                probes.beam[count], count = beam, count + 1
        return _anywhere(beams, memory.turn, free, probes, count, self.budget)

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        memory = self.memory[0]
        before, own = memory.beam, memory.value
        memory.value = own if self.probe_age or count == 1 else -np.inf  # else it is out of date
        _take_strongest(self, probes, count)
        if before != NULL and self.beam_station[before] == self.beam_station[memory.beam]:
            memory.drift += 0.3 * (min(max(memory.beam - before, -4), 4) - memory.drift)
        memory.peak = max(memory.value, memory.peak - self.tuning.fade_db)
        memory.turn += 1
        return held_or_first(vehicle) if memory.beam == NULL else memory.beam


@inline
def _take_strongest(tracker: Tracker, probes: Probes, count: int) -> None:
    memory = tracker.memory[0]
    for entry in range(count):
        db = above_floor_db(tracker.scale, probes.value[entry])
        if db > memory.value:
            memory.beam, memory.value = probes.beam[entry], db


@inline
def _anywhere(beams: int, turn: int, free: int, probes: Probes, count: int, budget: int) -> int:
    """Spend the rest of the budget on evenly spaced beams, which shift with each turn."""
    left = min(budget, beams) - count
    for step in range(left):
        beam = NULL + 1 + int(((turn + 1) * _GOLDEN + step) / left % 1 * beams)
        taken = beam == free
        for other in probes.beam[:count]:
            taken |= beam == other
        if not taken:
            probes.beam[count], count = beam, count + 1
    return count


def make_tracker(scenario: RecordedDrives, tuning: Tuning = Tuning()) -> Tracker:  # noqa: B008
    station, radio_map = scenario.world.beam_station, scenario.radio_map
    stride = round(np.bincount(station).max() / _BEAMS_A_STRIDE)
    stride = max(1, stride if scenario.budget <= _FEW_PROBES else stride // 2)
    scale = Scale.of(radio_map.level_edges, in_db=radio_map.in_db)
    rules = stride, scenario.budget, scenario.world.probe_age, scale
    return Tracker(tuning, station, *rules, np.zeros(1, record_type(Memory)))


TRACKER = Reference(
    "tracker",
    "probes around the beam that it holds, and more widely when the power drops",
    "#999933",
    make_tracker,
    (RecordedDrives,),
    where=with_a_budget,
)
