"""The paper's reference policies."""

from typing import NamedTuple

import numpy as np

from plql.jit import inline, wide
from plql.policies.policy import ALL
from plql.road import draws
from plql.road.coverage import is_handover
from plql.road.radio_map import NULL
from plql.road.trip import Road, delivered_level, vehicle_epoch
from plql.road.world import Probes, VehicleState


class MaxRate(NamedTuple):
    """The strongest probe. Among equals, any on a map, and the first on a recorded drive."""

    random_ties: bool

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        return ALL

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        best, choice = -np.inf, held_or_first(vehicle)
        for entry in range(count):
            score = probes.value[entry] + self.random_ties * tie_break(vehicle, probes.beam[entry])
            if score > best:
                best, choice = score, probes.beam[entry]
        return choice


class LeastBlocked(NamedTuple):
    """`blockage_aware`, and with foresight `upper_bound`. By definition they read the map."""

    road: Road
    foresees: bool

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        road = self.road
        link = _least_blocked(road, vehicle, True)
        stay = _least_blocked(road, vehicle, False) if self.foresees else -1
        if stay >= 0 and _data_gbit(road, vehicle, link) <= _data_gbit(road, vehicle, stay):
            link = stay
        return road.coverage.link_beam[link]


@inline
def tie_break(vehicle: VehicleState, beam: int) -> float:
    return draws.uniform(vehicle.key, draws.PICK, vehicle.zone, beam)


@inline
def held_or_first(vehicle: VehicleState) -> int:
    """For a sample in which nothing was heard. A drive has no way back to the null beam."""
    return NULL + 1 if vehicle.beam == NULL else wide(vehicle.beam)


@inline
def _least_blocked(road: Road, vehicle: VehicleState, may_hand_over: bool) -> int:
    """The link with the lowest blockage, or -1 if each would be a forbidden handover."""
    coverage = road.coverage
    best, choice = np.inf, -1
    for link in range(coverage.first_link[vehicle.zone], coverage.first_link[vehicle.zone + 1]):
        beam = coverage.link_beam[link]
        if may_hand_over or not is_handover(coverage, vehicle.beam, beam):
            score = road.probabilities[link, 0] + 1e-12 * tie_break(vehicle, beam)
            if score < best:
                best, choice = score, link
    return choice


@inline
def _data_gbit(road: Road, vehicle: VehicleState, link: int) -> float:
    """The data that this epoch would really bring on `link`."""
    epoch = vehicle_epoch(road, vehicle, link)
    return epoch.airtime_s * road.rates_gbps[delivered_level(road, vehicle, epoch)]
