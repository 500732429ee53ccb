"""The tracker without a camera of Kang, Bordallo López, Nguyen, Kim and Kim (arXiv:2610.20196).

It carries the strongest beam on at its recent speed, and probes a window around that, as wide as
its doubt. While the doubt is small it probes nothing. The constants are the published ones.
"""

import math
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type
from plql.road.radio_map import NULL
from plql.road.world import Moment, Probes, VehicleState
from plql.scoring.references.reference import Reference, rank_by_nearness, with_a_budget
from plql.scoring.scenarios import RecordedDrives, Scenario

_FIRST_SCATTER = 1.5  # beams for each sample
_LEAST_SCATTER = 0.2
_ADDED_SCATTER = 0.1
_GAIN = 0.3  # of a new speed, and of a new scatter
_SURE_BEAMS = 0.4  # with no more doubt it does not probe,
_MOST_UNPROBED = 16  # unless it has not for this many samples
_WIDEST = 10  # beams on either side
_MOST_WIDENING = 8
_HELD_DROP_DB = 2.0  # an unprobed beam that is further below the last power raises the alarm,
_PROBED_DROP_DB = 4.0  # and so does a window's strongest that is this far below
_RESWEEP_DECISION = 2  # from 0


class Memory(Protocol):
    """Samples are counted by the vehicle's epochs. The paper's letters are in brackets."""

    beam: Annotated[int, "<i8"]  # [b] the strongest when it last probed
    power_db: Annotated[float, "<f8"]  # [p] of that
    sample: Annotated[int, "<i8"]  # which those probes showed
    speed: Annotated[float, "<f8"]  # [v] in beams for each sample
    scatter: Annotated[float, "<f8"]  # [s] likewise
    widening: Annotated[int, "<i8"]  # [e]
    alarm: Annotated[bool, "?"]
    decisions: Annotated[int, "<i8"]  # so far
    sweep_sample: Annotated[int, "<i8"]  # that of the second sweep, once it has been ordered
    last_sample: Annotated[int, "<i8"]  # the one that `last_db` is of
    last_db: Annotated[float, "<f8"]  # of the beam that it held
    has_probed: Annotated[bool, "?"]  # for the last decision


class WindowTracker(NamedTuple):
    budget: int
    probe_age: int
    resweep: bool

    def controller(self, beam_station: np.ndarray) -> "WindowController":
        return WindowController(self, len(beam_station) - 1, np.zeros(1, record_type(Memory)))


class WindowController(NamedTuple):
    policy: WindowTracker
    beams: int
    memory: np.ndarray  # [1]

    def begin_drive(self, probes: Probes, count: int) -> None:
        memory = self.memory[0]
        memory.beam = NULL + 1
        memory.decisions = 0
        memory.has_probed = True
        _start(memory, probes, count)

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        memory = self.memory[0]
        memory.last_sample = vehicle.epoch - moment.last_age
        memory.last_db = moment.last_value
        if memory.decisions == 0:
            memory.sample = memory.sweep_sample = memory.last_sample
        if not (self.policy.probe_age or memory.has_probed):
            _check_held(memory)

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        memory = self.memory[0]
        decision = memory.decisions - min(self.policy.probe_age, 1)  # in the present sample
        if decision < 0:  # these would show the initial access again
            return 0
        samples = vehicle.epoch - memory.sample
        doubt = max(memory.scatter, _LEAST_SCATTER) * samples
        half = min(math.ceil(doubt) * memory.widening, _WIDEST)
        if self.policy.resweep and decision == _RESWEEP_DECISION:
            memory.sweep_sample = vehicle.epoch
            half = self.beams
        elif not memory.alarm and doubt <= _SURE_BEAMS and samples < _MOST_UNPROBED:
            return 0
        centre = _expected(self, vehicle.epoch)
        first = max(centre - half, NULL + 1)
        stop = min(centre + half, self.beams) + 1
        count = min(stop - first, self.policy.budget)
        first = min(max(centre - count // 2, first), stop - count)
        for entry in range(count):
            probes.beam[entry] = first + entry
        return count

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        """With older probes than the paper's, it takes the beam that it expects by now."""
        memory = self.memory[0]
        shown = memory.last_sample if self.policy.probe_age else vehicle.epoch
        if count and shown == memory.sweep_sample:
            _start(memory, probes, count)
        elif count:
            _follow(self, shown, probes, count)
        elif self.policy.probe_age:
            _check_held(memory)
        if count:
            memory.sample = shown
        memory.has_probed = count > 0
        memory.decisions += 1
        return _expected(self, vehicle.epoch)

    def rank_beams(
        self, vehicle: VehicleState, probes: Probes, count: int, worths: np.ndarray
    ) -> None:
        rank_by_nearness(_expected(self, vehicle.epoch), worths)


@inline
def _expected(tracker: WindowController, sample: int) -> int:
    """[c] Halves are rounded to the even beam, as counted from 0."""
    memory = tracker.memory[0]
    from_0 = round(memory.beam - (NULL + 1) + memory.speed * (sample - memory.sample))
    return NULL + 1 + min(max(from_0, 0), tracker.beams - 1)


@inline
def _take_strongest(memory: Memory, probes: Probes, count: int) -> None:
    memory.power_db = -np.inf
    for entry in range(count):
        if probes.value[entry] > memory.power_db:
            memory.beam = probes.beam[entry]
            memory.power_db = probes.value[entry]


@inline
def _start(memory: Memory, probes: Probes, count: int) -> None:
    _take_strongest(memory, probes, count)
    memory.speed = 0.0
    memory.scatter = _FIRST_SCATTER
    memory.widening = 1
    memory.alarm = False


@inline
def _check_held(memory: Memory) -> None:
    memory.alarm |= memory.last_db < memory.power_db - _HELD_DROP_DB


@inline
def _follow(tracker: WindowController, sample: int, probes: Probes, count: int) -> None:
    """Go on from the strongest of that sample's window."""
    memory = tracker.memory[0]
    expected = _expected(tracker, sample)
    before = memory.beam
    before_db = memory.power_db
    _take_strongest(memory, probes, count)
    samples = sample - memory.sample
    scatter = abs(memory.beam - expected) / samples + _ADDED_SCATTER
    memory.scatter = (1 - _GAIN) * memory.scatter + _GAIN * scatter
    memory.speed = (1 - _GAIN) * memory.speed + _GAIN * (memory.beam - before) / samples
    memory.alarm = memory.power_db <= before_db - _PROBED_DROP_DB
    memory.widening = min(2 * memory.widening, _MOST_WIDENING) if memory.alarm else 1


def _make(scenario: RecordedDrives) -> WindowTracker:
    resweep = scenario.settings.window_tracker.resweep
    return WindowTracker(scenario.budget, scenario.conditions.probe_age, resweep)


def _where_its_rule_holds(scenario: RecordedDrives) -> Scenario | None:
    """It counts in samples and in dB, and must be free to probe any beam."""
    conditions = scenario.conditions
    holds = conditions.by_sample and scenario.radio_map.in_db and not len(conditions.probe_set)
    return with_a_budget(scenario) if holds else None


WINDOW_TRACKER = Reference(
    "window_tracker",
    "a published tracker: probes a window around the beam that it expects, as wide as its doubt",
    "#332288",
    _make,
    (RecordedDrives,),
    where=_where_its_rule_holds,
)
