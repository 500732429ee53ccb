"""The rules of a trip on a radio map. Vehicles, reference policies and solvers all call these."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plql.core.jit import inline, unsigned
from plql.road import draws, world
from plql.road.coverage import (
    NO_LINK,
    Coverage,
    coverage_of,
    entry_zone,
    heading,
    is_handover,
    link_of,
    list_beams,
    zone_time_s,
)
from plql.road.draws import uniform
from plql.road.radio_map import LEVELS, NULL, RadioMap
from plql.road.world import Probes, Totals, Transition, VehicleState, write_arrival, write_departure

if TYPE_CHECKING:
    from plql.core.config import Settings


class Road(NamedTuple):
    """A radio map under given traffic, network and channel settings."""

    coverage: Coverage
    handover_s: float
    persistence: float
    probe_accuracy: float
    rates_gbps: np.ndarray  # [LEVELS]
    probabilities: np.ndarray  # [links, LEVELS]
    cumulative: np.ndarray  # [links, LEVELS]

    def start_random_trip(self, vehicle: VehicleState, zones_in: int) -> None:
        vehicle.key = draws.next_key(vehicle.key)
        vehicle.direction = uniform(vehicle.key, draws.DIRECTION, 0, 0) < self.coverage.down_share
        vehicle.beam = NULL
        vehicle.level = 0
        vehicle.on_road = True
        zone = entry_zone(self.coverage, vehicle.direction) + zones_in * heading(vehicle.direction)
        _arrive(self.coverage, vehicle, zone)

    def step(self, vehicle: VehicleState, beam: int, transition: Transition) -> Totals:
        link = link_of(self.coverage, vehicle.zone, beam)
        action: Any = np.uint16(beam)  # unsigned, which is quicker to index with
        epoch = _epoch(
            self, vehicle.zone, vehicle.direction, vehicle.speed_mps, vehicle.beam, action, link
        )
        level = delivered_level(self, vehicle, epoch)
        write_departure(vehicle, transition)
        vehicle.beam = beam
        vehicle.level = level
        if epoch.done:
            vehicle.on_road = False
        else:
            _arrive(self.coverage, vehicle, epoch.next_zone)
        totals = epoch_totals(self, epoch, level)
        write_arrival(vehicle, totals, transition)
        return totals

    def measure(self, vehicle: VehicleState, probes: Probes, count: int) -> None:
        for entry in range(count):
            link = link_of(self.coverage, vehicle.zone, probes.beam[entry])
            probes.value[entry] = probes.level[entry] = probed_level(self, vehicle, link)

    @property
    def beam_station(self) -> np.ndarray:
        return self.coverage.beam_station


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


def build_road(radio_map: RadioMap, settings: "Settings", least_reach: int = 1) -> Road:
    traffic = settings.traffic
    handover_s = settings.network.handover_s
    top_mps = traffic.speeds_mps[-1] + traffic.speed_shift_mps
    reach = max(least_reach, handover_zones(handover_s, radio_map.zone_m / top_mps))
    cumulative = radio_map.probabilities.cumsum(axis=1)
    cumulative /= cumulative[:, -1:]  # it ends at exactly 1, so no impossible level is drawn
    return Road(
        coverage=coverage_of(radio_map, traffic, reach),
        handover_s=handover_s,
        persistence=settings.channel.persistence,
        probe_accuracy=settings.channel.probe_accuracy,
        rates_gbps=radio_map.rates_gbps,
        probabilities=radio_map.probabilities,
        cumulative=cumulative,
    )


@inline
def measure_all(road: Road, vehicle: VehicleState, probes: Probes) -> int:
    """Probe every beam that covers the vehicle's zone. Returns their count."""
    count = list_beams(road.coverage, vehicle.zone, probes.beam)
    world.measure(road, vehicle, probes, count)
    return count


@inline
def handover_zones(handover_s: float, zone_s: float) -> int:
    """k = ceil(h / j), at least 1. The margin keeps rounding from adding a zone."""
    return max(1, math.ceil(handover_s / zone_s - 1e-9))


@inline
def after_handover_s(handover_s: float, zone_s: float) -> float:
    """k j - h: the airtime that a handover leaves of its epoch."""
    return handover_zones(handover_s, zone_s) * zone_s - handover_s


@inline
def epoch_of(road: Road, zone: int, direction: int, speed_mps: int, beam: int, link: int) -> Epoch:
    """The epoch of a vehicle that holds `beam` and takes `link`, one of its zone's."""
    action = road.coverage.link_beam[unsigned(link)]
    return _epoch(road, zone, direction, speed_mps, beam, action, link)


@inline
def _epoch(
    road: Road, zone: int, direction: int, speed_mps: int, beam: int, action: int, link: int
) -> Epoch:
    """`epoch_of`, for a caller that already has the link's beam: `action`.

    The epoch's data is airtime x rate: (k j - h) x rate after a handover, else j x rate, where
    j = zone_m / speed. With k = 1 this is equation 5 of the paper.
    """
    coverage = road.coverage
    handover = is_handover(coverage, beam, action)
    zone_s = zone_time_s(coverage, speed_mps)
    zones = 1
    airtime_s = zone_s - handover * road.handover_s
    zones_left = zone + 1 if direction else coverage.zones - zone
    if airtime_s < 1e-9 * zone_s:
        zones = handover_zones(road.handover_s, zone_s)
        airtime_s = after_handover_s(road.handover_s, zone_s)
        if zones > zones_left:
            zones = zones_left
            link = NO_LINK
        else:
            link = link_of(coverage, zone + (zones - 1) * heading(direction), action)
        if link == NO_LINK or airtime_s < 1e-9 * zone_s:
            airtime_s = 0.0
    # Multiplied, not branched on: the processor could not predict whether the beam is kept.
    persistence = road.persistence * ((action == beam) & (road.persistence > 0))
    next_zone = zone + zones * heading(direction)
    done = zones == zones_left
    return Epoch(action, handover, zones * zone_s, airtime_s, link, persistence, next_zone, done)


@inline
def vehicle_epoch(road: Road, vehicle: VehicleState, link: int) -> Epoch:
    return epoch_of(road, vehicle.zone, vehicle.direction, vehicle.speed_mps, vehicle.beam, link)


@inline
def level_probability(road: Road, epoch: Epoch, last_level: int, level: int) -> float:
    """The probability that the epoch brings `level`. With a `last_level` of -1: anew."""
    if epoch.link == NO_LINK:
        return 1.0 if level == 0 else 0.0
    anew = (1 - epoch.persistence) * road.probabilities[epoch.link, level]
    return anew + epoch.persistence * (level == last_level)


@inline
def _level_at(road: Road, link: int, draw: float) -> int:
    level = 0
    for below in range(LEVELS - 1):
        level += draw >= road.cumulative[unsigned(link), below]
    return level


@inline
def drawn_level(road: Road, key: np.uint64, zone: int, beam: int, link: int) -> int:
    """The level that a beam's link draws on the trip of `key`."""
    return _level_at(road, link, uniform(key, draws.LEVEL, zone, beam))


@inline
def delivered_level(road: Road, vehicle: VehicleState, epoch: Epoch) -> int:
    """The level that the epoch brings on this trip."""
    if epoch.link == NO_LINK:
        return 0
    key = vehicle.key
    if road.persistence > 0 and uniform(key, draws.PERSIST, vehicle.zone, 0) < epoch.persistence:
        return int(np.int64(vehicle.level))
    last_zone = epoch.next_zone - heading(vehicle.direction)
    return drawn_level(road, key, last_zone, epoch.beam, epoch.link)


@inline
def probed_level(road: Road, vehicle: VehicleState, link: int) -> int:
    """What a probe of `link` shows: the coming level, or else an independent draw."""
    beam = road.coverage.link_beam[link]
    if uniform(vehicle.key, draws.PROBE, vehicle.zone, beam) < road.probe_accuracy:
        return delivered_level(road, vehicle, vehicle_epoch(road, vehicle, link))
    return _level_at(road, link, uniform(vehicle.key, draws.STALE, vehicle.zone, beam))


@inline
def _arrive(coverage: Coverage, vehicle: VehicleState, zone: int) -> None:
    vehicle.zone = zone
    faster = int(uniform(vehicle.key, draws.SPEED, zone, 0) * coverage.speeds)
    vehicle.speed_mps = coverage.min_speed_mps + faster


@inline
def epoch_totals(road: Road, epoch: Epoch, level: int) -> Totals:
    """What an epoch brings that draws `level`."""
    rate_gbps = road.rates_gbps[unsigned(level)]
    connected_s = epoch.airtime_s * (rate_gbps > 0)
    return Totals(epoch.airtime_s * rate_gbps, epoch.duration_s, 1.0 * epoch.handover, connected_s)
