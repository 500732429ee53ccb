"""What networks deploy: handover on event A3 of 3GPP TS 38.331, from filtered probes.

Every covering beam is probed once an epoch, and measured in levels. A station is as good as
its best beam.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plql.jit import Record, inline
from plql.road.coverage import Coverage
from plql.road.radio_map import NULL
from plql.road.trip import Road, probed_level

if TYPE_CHECKING:
    from plql.config import A3Settings

# What a vehicle remembers of a beam or a station. `epoch` says when it was last measured.
_BEAM = np.dtype([("epoch", "<i8"), ("filtered", "<f8")])
_STATION = np.dtype([("epoch", "<i8"), ("link", "<i8"), ("quality", "<f8"), ("better_s", "<f8")])


class A3(NamedTuple):
    weight: float  # of a new probe in the layer 3 filter
    margin: float  # offset plus hysteresis
    time_to_trigger_s: float
    beams: np.ndarray
    stations: np.ndarray


def make_a3(coverage: Coverage, settings: "A3Settings") -> A3:
    return A3(
        2 ** (-settings.filter_coefficient / 4),
        settings.offset_levels + settings.hysteresis_levels,
        settings.time_to_trigger_s,
        np.zeros(len(coverage.beam_station), _BEAM),
        np.zeros(coverage.beam_station.max() + 1, _STATION),
    )


@inline
def _measure(road: Road, a3: A3, vehicle: Record, epoch: int) -> None:
    coverage = road.coverage
    for link in range(coverage.first_link[vehicle.zone], coverage.first_link[vehicle.zone + 1]):
        beam = a3.beams[coverage.link_beam[link]]
        weight = a3.weight if beam.epoch == epoch - 1 else 1.0  # a first probe starts the filter
        beam.filtered += weight * (probed_level(road, vehicle, link) - beam.filtered)
        beam.epoch = epoch
        station = a3.stations[coverage.beam_station[coverage.link_beam[link]]]
        if station.epoch < epoch - 1:
            station.better_s = np.inf
        if station.epoch < epoch or beam.filtered > station.quality:
            station.epoch, station.link, station.quality = epoch, link, beam.filtered


@inline
def choose_a3(road: Road, a3: A3, vehicle: Record, epoch: int, now_s: float) -> int:
    """`epoch` counts up by one within a trip, and by more between trips."""
    coverage = road.coverage
    _measure(road, a3, vehicle, epoch)
    serving = a3.stations[coverage.beam_station[vehicle.beam]]
    lost = vehicle.beam == NULL or serving.epoch < epoch
    best, choice = -np.inf, serving.link
    for link in range(coverage.first_link[vehicle.zone], coverage.first_link[vehicle.zone + 1]):
        station = a3.stations[coverage.beam_station[coverage.link_beam[link]]]
        # `better_s` is since when the entering condition, Mn - Hys > Mp + Off, has held.
        better = not lost and station.quality > serving.quality + a3.margin
        station.better_s = min(station.better_s, now_s) if better else np.inf
        triggered = now_s - station.better_s >= a3.time_to_trigger_s - 1e-9
        if (lost or triggered) and station.quality > best:
            best, choice = station.quality, station.link
    if choice != serving.link:  # the timers were against the station that is now left
        for link in range(coverage.first_link[vehicle.zone], coverage.first_link[vehicle.zone + 1]):
            a3.stations[coverage.beam_station[coverage.link_beam[link]]].better_s = np.inf
    return choice
