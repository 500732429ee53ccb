"""What networks deploy: handover on event A3 of 3GPP TS 38.331, from filtered measurements.

Every beam is measured at every sample, and a station is as good as its best filtered beam.
"""

from typing import NamedTuple

import numpy as np

from plql.errors import InputError
from plql.policies.policy import ALWAYS
from plql.references.reference import Reference, held_or_first
from plql.road.radio_map import NULL
from plql.road.world import Probes, VehicleState
from plql.scenarios import Scenario

# What a vehicle remembers of a beam or a station. `sample` says when it was last heard.
_BEAM = np.dtype([("sample", "<i8"), ("filtered", "<f8")])
_STATION = np.dtype(
    [(name, "<i8") for name in ("sample", "beam")]
    + [(name, "<f8") for name in ("quality", "beam_quality", "better_s")]
)
_CLOCK = np.dtype([("sample", "<i8"), ("key", "<u8"), ("time_s", "<f8")])
# Where the settings are unset: in dB, a usual configuration; in levels, tuned on generated roads.
_IN_DB = {"offset": 2.0, "hysteresis": 1.0, "time_to_trigger_s": 0.32, "filter_period_s": 0.2}
_IN_LEVELS = {"offset": 2.0, "hysteresis": 0.5, "time_to_trigger_s": 0.0, "filter_period_s": 1.0}


class _Rule(NamedTuple):
    in_db: bool
    fresh_beams: bool  # within a station, go by the last sample and not by the filter
    kept: float  # the share of the filtered value that is left after one period
    filter_period_s: float
    margin: float  # offset plus hysteresis
    time_to_trigger_s: float


class A3(NamedTuple):
    rule: _Rule
    beam_station: np.ndarray
    beams: np.ndarray  # the vehicle's memory; after `with_slots`, a row for each vehicle
    stations: np.ndarray
    clock: np.ndarray

    def with_slots(self, slots: int) -> "A3":
        memory = (np.zeros((slots, len(each)), each.dtype) for each in self[2:])
        return A3(self.rule, self.beam_station, *memory)

    def for_slot(self, slot: int) -> "A3":
        memory = self.beams[slot], self.stations[slot], self.clock[slot]
        return A3(self.rule, self.beam_station, *memory)

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        return ALWAYS

    def observe_sample(
        self, vehicle: VehicleState, probes: Probes, count: int, time_s: float
    ) -> None:
        """The layer 3 filter keeps its time constant whatever the gap between samples."""
        rule, clock = self.rule, self.clock[0]
        periods = (time_s - clock.time_s) / rule.filter_period_s if rule.filter_period_s else 1.0
        weight = 1 - rule.kept ** max(periods, 0.0)
        clock.sample += 1 if clock.key == vehicle.key else 2  # a new trip remembers nothing
        clock.key, clock.time_s, now = vehicle.key, time_s, clock.sample
        for entry in range(count):
            number = probes.beam[entry]
            beam, station = self.beams[number], self.stations[self.beam_station[number]]
            value = probes.value[entry] if rule.in_db else probes.level[entry]
            # A first measurement starts the filter.
            beam.filtered += (weight if beam.sample == now - 1 else 1.0) * (value - beam.filtered)
            beam.sample = now
            if station.sample < now - 1:
                station.better_s = np.inf
            if station.sample < now:
                station.sample, station.quality, station.beam_quality = now, -np.inf, -np.inf
            station.quality = max(station.quality, beam.filtered)
            beam_quality = probes.value[entry] if rule.fresh_beams else beam.filtered
            if beam_quality > station.beam_quality:
                station.beam, station.beam_quality = number, beam_quality

        serving = self.stations[self.beam_station[vehicle.beam]]
        for entry in range(count):
            station = self.stations[self.beam_station[probes.beam[entry]]]
            # `better_s` is since when the entering condition, Mn - Hys > Mp + Off, has held.
            better = serving.sample == now and station.quality > serving.quality + rule.margin
            station.better_s = min(station.better_s, time_s) if better else np.inf

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        clock, serving = self.clock[0], self.stations[self.beam_station[vehicle.beam]]
        lost = vehicle.beam == NULL or serving.sample < clock.sample
        best, choice = -np.inf, held_or_first(vehicle) if lost else serving.beam
        for entry in range(count):
            station = self.stations[self.beam_station[probes.beam[entry]]]
            triggered = clock.time_s - station.better_s >= self.rule.time_to_trigger_s - 1e-9
            if (lost or triggered) and station.quality > best:
                best, choice = station.quality, station.beam
        if choice != serving.beam:  # the timers were against the station that is now left
            for entry in range(count):
                self.stations[self.beam_station[probes.beam[entry]]].better_s = np.inf
        return choice


def make_a3(scenario: Scenario) -> A3:
    radio_map, recorded = scenario.radio_map, scenario.conditions.recorded
    step_db = np.ptp(radio_map.level_edges[:2]) if radio_map.measure == "rssi_db" else None
    in_db = recorded and step_db is not None
    values = (_IN_DB if in_db else _IN_LEVELS) | scenario.settings.a3.model_dump(exclude_none=True)
    for name in ("offset", "hysteresis"):
        if (db := values.get(f"{name}_db")) is not None:
            if step_db is None:
                raise InputError(f"a3.{name}_db needs a log of power: set a3.{name}_levels")
            values[name] = db if in_db else db / step_db
        elif (levels := values.get(f"{name}_levels")) is not None:
            values[name] = levels * step_db if in_db else levels
    rule = _Rule(
        in_db,
        recorded,
        1 - 2 ** (-values["filter_coefficient"] / 4),
        float(values["filter_period_s"]),
        float(values["offset"] + values["hysteresis"]),
        float(values["time_to_trigger_s"]),
    )
    stations = radio_map.beam_station
    memory = np.zeros(len(stations), _BEAM), np.zeros(stations.max() + 1, _STATION)
    return A3(rule, stations, *memory, np.zeros(1, _CLOCK))


EVENT_A3 = Reference(
    "a3",
    "as in 5G: measures every beam, and hands over once another station stays better",
    "#CC79A7",
    make_a3,
)
