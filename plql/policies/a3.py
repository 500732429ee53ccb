"""What networks deploy: handover on event A3 of 3GPP TS 38.331, from filtered measurements.

Every beam is measured at every sample, and a station is as good as its best filtered beam.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plql.errors import InputError
from plql.jit import Record
from plql.policies.policy import ALWAYS, choose_probes, decide, for_slot, listen
from plql.policies.reference import held_or_first
from plql.road.radio_map import NULL, RadioMap
from plql.road.world import Probes

if TYPE_CHECKING:
    from plql.config import A3Settings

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


class A3(NamedTuple):
    in_db: bool
    fresh_beams: bool  # within a station, go by the last sample and not by the filter
    kept: float  # the share of the filtered value that is left after one period
    filter_period_s: float
    margin: float  # offset plus hysteresis
    time_to_trigger_s: float
    beam_station: np.ndarray
    beams: np.ndarray
    stations: np.ndarray
    clock: np.ndarray


def make_a3(radio_map: RadioMap, settings: "A3Settings", *, recorded: bool) -> A3:
    step_db = np.ptp(radio_map.level_edges[:2]) if radio_map.measure == "rssi_db" else None
    in_db = recorded and step_db is not None
    values = (_IN_DB if in_db else _IN_LEVELS) | settings.model_dump(exclude_none=True)
    for name in ("offset", "hysteresis"):
        if (db := values.get(f"{name}_db")) is not None:
            if step_db is None:
                raise InputError(f"a3.{name}_db needs a log of power: set a3.{name}_levels")
            values[name] = db if in_db else db / step_db
        elif (levels := values.get(f"{name}_levels")) is not None:
            values[name] = levels * step_db if in_db else levels
    stations = radio_map.beam_station
    return A3(
        in_db,
        recorded,
        1 - 2 ** (-values["filter_coefficient"] / 4),
        float(values["filter_period_s"]),
        float(values["offset"] + values["hysteresis"]),
        float(values["time_to_trigger_s"]),
        stations,
        np.zeros(len(stations), _BEAM),
        np.zeros(stations.max() + 1, _STATION),
        np.zeros(1, _CLOCK),
    )


class A3s(NamedTuple):
    """A memory for each vehicle on the road."""

    a3: A3
    beams: np.ndarray
    stations: np.ndarray
    clock: np.ndarray


def for_slots(a3: A3, slots: int) -> A3s:
    return A3s(a3, *(np.zeros((slots, len(memory)), memory.dtype) for memory in a3[-3:]))


@for_slot.register(A3s)
def _own_memory(policy: A3s, slot: int) -> A3:
    a = policy.a3
    return A3(
        a.in_db,
        a.fresh_beams,
        a.kept,
        a.filter_period_s,
        a.margin,
        a.time_to_trigger_s,
        a.beam_station,
        policy.beams[slot],
        policy.stations[slot],
        policy.clock[slot],
    )


@choose_probes.register(A3)
def _every_sample(a3: A3, vehicle: Record, probes: Probes) -> int:
    return ALWAYS


@listen.register(A3)
def _filter(a3: A3, vehicle: Record, probes: Probes, count: int, time_s: float) -> None:
    """The layer 3 filter keeps its time constant whatever the gap between samples."""
    clock = a3.clock[0]
    periods = (time_s - clock.time_s) / a3.filter_period_s if a3.filter_period_s else 1.0
    weight = 1 - a3.kept ** max(periods, 0.0)
    clock.sample += 1 if clock.key == vehicle.key else 2  # a new trip remembers nothing
    clock.key, clock.time_s, now = vehicle.key, time_s, clock.sample
    for entry in range(count):
        number = probes.beam[entry]
        beam, station = a3.beams[number], a3.stations[a3.beam_station[number]]
        value = probes.value[entry] if a3.in_db else probes.level[entry]
        # A first measurement starts the filter.
        beam.filtered += (weight if beam.sample == now - 1 else 1.0) * (value - beam.filtered)
        beam.sample = now
        if station.sample < now - 1:
            station.better_s = np.inf
        if station.sample < now:
            station.sample, station.quality, station.beam_quality = now, -np.inf, -np.inf
        station.quality = max(station.quality, beam.filtered)
        beam_quality = probes.value[entry] if a3.fresh_beams else beam.filtered
        if beam_quality > station.beam_quality:
            station.beam, station.beam_quality = number, beam_quality

    serving = a3.stations[a3.beam_station[vehicle.beam]]
    for entry in range(count):
        station = a3.stations[a3.beam_station[probes.beam[entry]]]
        # `better_s` is since when the entering condition, Mn - Hys > Mp + Off, has held.
        better = serving.sample == now and station.quality > serving.quality + a3.margin
        station.better_s = min(station.better_s, time_s) if better else np.inf


@decide.register(A3)
def _hand_over(a3: A3, vehicle: Record, probes: Probes, count: int) -> int:
    clock, serving = a3.clock[0], a3.stations[a3.beam_station[vehicle.beam]]
    lost = vehicle.beam == NULL or serving.sample < clock.sample
    best, choice = -np.inf, held_or_first(vehicle) if lost else serving.beam
    for entry in range(count):
        station = a3.stations[a3.beam_station[probes.beam[entry]]]
        triggered = clock.time_s - station.better_s >= a3.time_to_trigger_s - 1e-9
        if (lost or triggered) and station.quality > best:
            best, choice = station.quality, station.beam
    if choice != serving.beam:  # the timers were against the station that is now left
        for entry in range(count):
            a3.stations[a3.beam_station[probes.beam[entry]]].better_s = np.inf
    return choice
