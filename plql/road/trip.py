"""The rules of a trip. Vehicles, reference policies and the solver all call these."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plql.jit import Record, inline, unsigned
from plql.road import draws
from plql.road.coverage import (
    NO_LINK,
    Coverage,
    coverage_of,
    entry_zone,
    heading,
    is_handover,
    link_of,
)
from plql.road.draws import uniform
from plql.road.radio_map import LEVELS, NULL, RadioMap

if TYPE_CHECKING:
    from plql.config import Settings

VEHICLE = np.dtype(
    [
        ("key", "<u8"),  # of this trip's draws
        ("transitions", "<i8"),  # reported so far
        ("clock", "<i8"),  # iterations so far, those spent off the road included
        ("zone", "<u2"),
        ("beam", "<u2"),
        ("level", "u1"),
        ("speed_mps", "u1"),
        ("direction", "u1"),
        ("on_road", "u1"),
    ]
)

# What a vehicle reports of one epoch: (s, a, r, s'). The next state's beam is the action.
TRANSITION = np.dtype(
    [
        ("reward_gbit", "<f4"),
        ("duration_s", "<f4"),
        ("number", "<u4"),  # counts the vehicle's transitions, modulo 2^32
        ("vehicle", "<u2"),
        ("zone", "<u2"),
        ("beam", "<u2"),
        ("action", "<u2"),
        ("next_zone", "<u2"),
        ("direction", "u1"),
        ("speed_mps", "u1"),
        ("level", "u1"),
        ("next_speed_mps", "u1"),
        ("next_level", "u1"),
        ("done", "u1"),
    ]
)


class Road(NamedTuple):
    """A radio map under given traffic, network and channel settings."""

    coverage: Coverage
    handover_s: float
    persistence: float
    probe_accuracy: float
    rates_gbps: np.ndarray  # [LEVELS]
    probabilities: np.ndarray  # [links, LEVELS]
    cumulative: np.ndarray  # [links, LEVELS]


class Epoch(NamedTuple):
    """What an action leads to, apart from the level that is drawn."""

    beam: int
    handover: bool
    duration_s: float
    airtime_s: float  # the part of the duration that can carry data
    link: int  # whose level is drawn; NO_LINK gives level 0
    persistence: float  # the probability of keeping the last level instead
    next_zone: int
    done: bool


class Totals(NamedTuple):
    """What one trip brings, or is expected to."""

    data_gbit: float
    time_s: float
    handovers: float
    connected_s: float

    @property
    def rate_gbps(self) -> float:
        return self.data_gbit / self.time_s


def build_road(radio_map: RadioMap, settings: "Settings") -> Road:
    speeds, handover_s = settings.traffic.speeds_mps, settings.network.handover_s
    reach = handover_zones(handover_s, radio_map.zone_m / speeds[-1])
    cumulative = radio_map.probabilities.cumsum(axis=1)
    return Road(
        coverage_of(radio_map, speeds, reach),
        handover_s,
        settings.channel.persistence,
        settings.channel.probe_accuracy,
        radio_map.rates_gbps,
        radio_map.probabilities,
        cumulative / cumulative[:, -1:],  # ends at exactly 1, so no impossible level is drawn
    )


@inline
def handover_zones(handover_s: float, zone_s: float) -> int:
    """k = ceil(h / j), at least 1. The margin keeps rounding from adding a zone."""
    return max(1, math.ceil(handover_s / zone_s - 1e-9))


@inline
def epoch_of(road: Road, zone: int, direction: int, speed_mps: int, beam: int, link: int) -> Epoch:
    """The epoch of a vehicle that holds `beam` and takes `link`, one of its zone's.

    Its data is airtime x rate: (k j - h) x rate after a handover, else j x rate, where
    j = zone_m / speed. With k = 1 this is equation 5 of the paper.
    """
    coverage = road.coverage
    action = coverage.link_beam[unsigned(link)]
    handover = is_handover(coverage, beam, action)
    zone_s = coverage.zone_m / speed_mps
    zones, airtime_s = 1, zone_s - handover * road.handover_s
    zones_left = zone + 1 if direction else coverage.zones - zone
    if airtime_s < 1e-9 * zone_s:
        zones = handover_zones(road.handover_s, zone_s)
        airtime_s = zones * zone_s - road.handover_s
        if zones > zones_left:
            zones, link = zones_left, NO_LINK
        else:
            link = link_of(coverage, zone + (zones - 1) * heading(direction), action)
        if link == NO_LINK or airtime_s < 1e-9 * zone_s:
            airtime_s = 0.0
    persistence = road.persistence * (action == beam)
    next_zone = zone + zones * heading(direction)
    done = zones == zones_left
    return Epoch(action, handover, zones * zone_s, airtime_s, link, persistence, next_zone, done)


@inline
def vehicle_epoch(road: Road, vehicle: Record, link: int) -> Epoch:
    return epoch_of(road, vehicle.zone, vehicle.direction, vehicle.speed_mps, vehicle.beam, link)


@inline
def fresh_probability(road: Road, epoch: Epoch, level: int) -> float:
    """The probability that the epoch draws `level` anew. The rest keeps the last level."""
    if epoch.link == NO_LINK:
        return 1.0 if level == 0 else 0.0
    return (1 - epoch.persistence) * road.probabilities[epoch.link, level]


@inline
def _level_at(road: Road, link: int, draw: float) -> int:
    level = 0
    for below in range(LEVELS - 1):
        level += draw >= road.cumulative[unsigned(link), below]
    return level


@inline
def delivered_level(road: Road, vehicle: Record, epoch: Epoch) -> int:
    """The level that the epoch brings on this trip."""
    if epoch.link == NO_LINK:
        return 0
    key, zone = vehicle.key, vehicle.zone
    if road.persistence > 0 and uniform(key, draws.PERSIST, zone, 0) < epoch.persistence:
        return int(np.int64(vehicle.level))
    last_zone = epoch.next_zone - heading(vehicle.direction)
    return _level_at(road, epoch.link, uniform(key, draws.LEVEL, last_zone, epoch.beam))


@inline
def probed_level(road: Road, vehicle: Record, link: int) -> int:
    """What a probe of `link` shows: the coming level, or else an independent draw."""
    key, zone, beam = vehicle.key, vehicle.zone, road.coverage.link_beam[link]
    if uniform(key, draws.PROBE, zone, beam) < road.probe_accuracy:
        return delivered_level(road, vehicle, vehicle_epoch(road, vehicle, link))
    return _level_at(road, link, uniform(key, draws.STALE, zone, beam))


@inline
def _arrive(coverage: Coverage, vehicle: Record, zone: int) -> None:
    vehicle.zone = zone
    faster = int(uniform(vehicle.key, draws.SPEED, zone, 0) * coverage.speeds)
    vehicle.speed_mps = coverage.min_speed_mps + faster


@inline
def enter(coverage: Coverage, vehicle: Record, zones_in: int) -> None:
    """Start the vehicle's next trip on the null beam, `zones_in` zones from either end."""
    vehicle.key = draws.next_key(vehicle.key)
    vehicle.direction = uniform(vehicle.key, draws.DIRECTION, 0, 0) < 0.5
    vehicle.beam, vehicle.level, vehicle.on_road = NULL, 0, True
    zone = entry_zone(coverage, vehicle.direction) + zones_in * heading(vehicle.direction)
    _arrive(coverage, vehicle, zone)


@inline
def step(road: Road, vehicle: Record, link: int, transition: Record) -> Epoch:
    """Drive one epoch on `link`: move the vehicle, and write what it saw to `transition`."""
    epoch = vehicle_epoch(road, vehicle, link)
    level = delivered_level(road, vehicle, epoch)
    transition.zone, transition.direction = vehicle.zone, vehicle.direction
    transition.beam, transition.level = vehicle.beam, vehicle.level
    transition.speed_mps, transition.number = vehicle.speed_mps, vehicle.transitions

    vehicle.beam, vehicle.level = epoch.beam, level
    vehicle.transitions += 1
    if epoch.done:
        vehicle.on_road = False
    else:
        _arrive(road.coverage, vehicle, epoch.next_zone)

    transition.action, transition.done = epoch.beam, epoch.done
    transition.reward_gbit = epoch.airtime_s * road.rates_gbps[unsigned(level)]
    transition.duration_s = epoch.duration_s
    transition.next_zone, transition.next_level = vehicle.zone, level
    transition.next_speed_mps = vehicle.speed_mps
    return epoch


@inline
def add_epoch(road: Road, epoch: Epoch, level: int, weight: float, totals: np.ndarray) -> None:
    """Add an epoch that drew `level` to an array laid out as `Totals`."""
    rate_gbps = road.rates_gbps[level]
    totals[0] += weight * epoch.airtime_s * rate_gbps
    totals[1] += weight * epoch.duration_s
    totals[2] += weight * epoch.handover
    totals[3] += weight * epoch.airtime_s * (rate_gbps > 0)
