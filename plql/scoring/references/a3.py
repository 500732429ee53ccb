"""What networks deploy: handover on event A3 of 3GPP TS 38.331, from filtered measurements.

Every beam is measured at every sample. A station's result is its strongest beam, and that result
is what the layer 3 filter smooths:

    F = (1 - a) F + a x result,  a = 2^(-filter_coefficient / 4)

A neighbour takes over once its F has stayed above the serving station's by offset + hysteresis, for
the time to trigger.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np

from plql.core.config.learning import A3Settings
from plql.core.errors import InputError
from plql.core.jit import inline, record_type
from plql.road.controller import ALWAYS
from plql.road.drives.loop import held_or_first
from plql.road.radio_map import NULL
from plql.road.world import Probes, VehicleState
from plql.scoring.references.reference import Reference
from plql.scoring.scenarios import RecordedDrives, Scenario

# Where the settings are unset: in dB, a usual configuration; in levels, tuned on generated roads.
_IN_DB = {"offset": 2.0, "hysteresis": 1.0, "time_to_trigger_s": 0.32, "filter_period_s": 0.2}
_IN_LEVELS = {"offset": 2.0, "hysteresis": 0.5, "time_to_trigger_s": 0.0, "filter_period_s": 1.0}


class Rule(Protocol):
    """The settings of `a3`, with offset and hysteresis in the unit that it works in."""

    offset: Annotated[float, "<f8"]
    hysteresis: Annotated[float, "<f8"]
    time_to_trigger_s: Annotated[float, "<f8"]
    filter_coefficient: Annotated[float, "<f8"]
    filter_period_s: Annotated[float, "<f8"]
    missed_samples: Annotated[int, "<i8"]
    filter_beams: Annotated[bool, "?"]


class _Filter(Protocol):
    """Of a beam, or of a station."""

    sample: Annotated[int, "<i8"]  # in which it was last heard
    time_s: Annotated[float, "<f8"]
    value: Annotated[float, "<f8"]


class _Station(Protocol):
    sample: Annotated[int, "<i8"]  # that the next three are from
    result: Annotated[float, "<f8"]  # before the filter
    beam: Annotated[int, "<i8"]  # the one to take
    beam_value: Annotated[float, "<f8"]
    against: Annotated[int, "<i8"]  # the serving station that the next two are about
    better_s: Annotated[float, "<f8"]  # since when the entering condition has held
    triggered: Annotated[bool, "?"]


class _Clock(Protocol):
    sample: Annotated[int, "<i8"]
    key: Annotated[np.uint64, "<u8"]  # of the trip


class A3(NamedTuple):
    in_db: bool
    fresh_beams: bool  # within a station, go by the last sample and not by filtered beams
    rules: np.ndarray  # `Rule` records
    rule_of: np.ndarray  # [epochs of recorded drives, or 1] which of those is used

    def controller(self, beam_station: np.ndarray) -> "A3Controller":
        stations = beam_station.max() + 1
        return A3Controller(
            self,
            beam_station,
            beam_filters=np.zeros(len(beam_station), record_type(_Filter)),
            station_filters=np.zeros(stations, record_type(_Filter)),
            stations=np.zeros(stations, record_type(_Station)),
            clock=np.zeros(1, record_type(_Clock)),
        )


class A3Controller(NamedTuple):
    policy: A3
    beam_station: np.ndarray
    # The vehicle's memory. After `with_slots`, each array has a row for each vehicle.
    beam_filters: np.ndarray
    station_filters: np.ndarray
    stations: np.ndarray
    clock: np.ndarray

    def with_slots(self, slots: int) -> "A3Controller":
        rows = slots, 1
        return self._replace(
            beam_filters=np.tile(self.beam_filters, rows),
            station_filters=np.tile(self.station_filters, rows),
            stations=np.tile(self.stations, rows),
            clock=np.tile(self.clock, rows),
        )

    def for_slot(self, slot: int) -> "A3Controller":
        return A3Controller(
            policy=self.policy,
            beam_station=self.beam_station,
            beam_filters=self.beam_filters[slot],
            station_filters=self.station_filters[slot],
            stations=self.stations[slot],
            clock=self.clock[slot],
        )

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        return ALWAYS

    def observe_sample(
        self, vehicle: VehicleState, probes: Probes, count: int, time_s: float
    ) -> None:
        policy = self.policy
        rule = policy.rules[policy.rule_of[vehicle.epoch]]
        clock = self.clock[0]
        # A new trip remembers nothing.
        clock.sample += 1 if clock.key == vehicle.key else 2 + rule.missed_samples
        clock.key = vehicle.key
        for entry in range(count):
            value = probes.value[entry]
            result = value if policy.in_db else probes.level[entry]
            _note_beam(self, rule, probes.beam[entry], value, result, time_s)
        for beam in probes.beam[:count]:
            number = self.beam_station[beam]
            station = self.stations[number]
            if beam == station.beam:
                _filtered(rule, self.station_filters[number], station.result, clock.sample, time_s)
                if rule.filter_beams and not policy.fresh_beams:
                    self.station_filters[number].value = station.beam_value
        for beam in probes.beam[:count]:
            if beam == self.stations[self.beam_station[beam]].beam:
                _check_event(self, rule, self.beam_station[beam], self.beam_station[vehicle.beam])

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        rule = self.policy.rules[self.policy.rule_of[vehicle.epoch]]
        strongest = triggered = NULL
        for beam in probes.beam[:count]:
            number = self.beam_station[beam]
            if _is_better(self, number, strongest):
                strongest = number
            if self.stations[number].triggered and _is_better(self, number, triggered):
                triggered = number
        serving = self.beam_station[vehicle.beam]
        ours = self.station_filters[serving]
        missed = self.clock[0].sample - ours.sample
        # A station that was missed is kept only if it would win the vehicle straight back.
        leads = ours.value > self.station_filters[strongest].value + rule.offset + rule.hysteresis
        if missed > rule.missed_samples or (missed and not leads):
            return self.stations[strongest].beam if count else held_or_first(vehicle)
        return self.stations[serving if triggered == NULL else triggered].beam


@inline
def _note_beam(
    a3: A3Controller, rule: Rule, beam: int, value: float, result: float, time_s: float
) -> None:
    """Count a beam toward its station's `result` in this sample, and its choice of beam."""
    now = a3.clock[0].sample
    if not a3.policy.fresh_beams:
        value = _filtered(rule, a3.beam_filters[beam], result, now, time_s)
    station = a3.stations[a3.beam_station[beam]]
    if station.sample < now:
        if now - station.sample > 1 + rule.missed_samples:
            station.against = -1
        station.sample = now
        station.result = -np.inf
        station.beam_value = -np.inf
    station.result = max(station.result, result)
    if value > station.beam_value:
        station.beam = beam
        station.beam_value = value


@inline
def _filtered(rule: Rule, old: _Filter, value: float, sample: int, time_s: float) -> float:
    """The layer 3 filter. It keeps its time constant whatever the gap between samples."""
    kept = 0.0  # a first measurement starts it
    if sample - old.sample <= 1 + rule.missed_samples:
        periods = (time_s - old.time_s) / rule.filter_period_s if rule.filter_period_s else 1.0
        kept = (1 - 2 ** (-rule.filter_coefficient / 4)) ** max(periods, 0.0)
    old.sample = sample
    old.time_s = time_s
    old.value = value + kept * (old.value - value)
    return old.value


@inline
def _check_event(a3: A3Controller, rule: Rule, number: int, serving: int) -> None:
    """It fires once the entering condition has lasted, and stands until the leaving one holds."""
    station = a3.stations[number]
    ours, theirs = a3.station_filters[serving], a3.station_filters[number]
    heard = theirs.sample - ours.sample <= rule.missed_samples
    lead = theirs.value - ours.value - rule.offset
    if station.against != serving or not heard or lead < -rule.hysteresis:
        station.against = serving
        station.better_s = np.inf
        station.triggered = False
    enters = heard and lead > rule.hysteresis
    station.better_s = min(station.better_s, theirs.time_s) if enters else np.inf
    station.triggered |= theirs.time_s - station.better_s >= rule.time_to_trigger_s - 1e-9


@inline
def _is_better(a3: A3Controller, station: int, than: int) -> bool:
    return than == NULL or a3.station_filters[station].value > a3.station_filters[than].value


def works_in_db(scenario: Scenario) -> bool:
    return scenario.conditions.recorded and scenario.radio_map.in_db


def rule_for(scenario: Scenario, settings: A3Settings) -> tuple[float, ...]:
    """A `Rule`'s fields."""
    radio_map = scenario.radio_map
    in_db = works_in_db(scenario)
    step_db = np.ptp(radio_map.level_edges[:2]) if radio_map.in_db else None
    values: dict[str, Any] = {"missed_samples": int(scenario.conditions.recorded)}
    values |= (_IN_DB if in_db else _IN_LEVELS) | settings.model_dump(exclude_none=True)
    for name in ("offset", "hysteresis"):
        if (db := values.get(f"{name}_db")) is not None:
            if step_db is None:
                raise InputError(f"a3.{name}_db needs a log of power: set a3.{name}_levels")
            values[name] = db if in_db else db / step_db
        elif (levels := values.get(f"{name}_levels")) is not None:
            values[name] = levels * step_db if in_db else levels
    return tuple(values[name] for name in Rule.__annotations__)


def settings_of(a3: A3) -> dict[str, Any]:
    """The settings that give its last rule."""
    unit = "db" if a3.in_db else "levels"
    names = (f"{n}_{unit}" if n in ("offset", "hysteresis") else n for n in Rule.__annotations__)
    settings = {f"a3.{n}": value for n, value in zip(names, a3.rules[-1].tolist(), strict=True)}
    if a3.fresh_beams:
        del settings["a3.filter_beams"]
    return settings


def a3_with(scenario: Scenario, rules: Sequence[tuple[float, ...]]) -> A3:
    """With one rule, or one for each recorded drive."""
    rule_of = np.zeros(1, np.int64)
    if isinstance(scenario, RecordedDrives):
        rule_of = np.minimum(scenario.world.epochs.drive, len(rules) - 1)
    return A3(
        in_db=works_in_db(scenario),
        fresh_beams=scenario.conditions.recorded,
        rules=np.array(rules, record_type(Rule)),
        rule_of=rule_of,
    )


def make_a3(scenario: Scenario) -> A3:
    return a3_with(scenario, [rule_for(scenario, scenario.settings.a3)])


EVENT_A3 = Reference(
    "a3",
    "as in 5G: measures every beam, and hands over once another station stays better",
    "#CC79A7",
    make_a3,
)
