"""The paper's Blockage Aware and Upper Bound."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline
from plql.road.coverage import is_handover
from plql.road.simulated.trip import Road, delivered_level, vehicle_epoch
from plql.road.world import Probes, VehicleState
from plql.scoring.references.reference import Reference, tie_break
from plql.scoring.scenarios import SIMULATED


class LeastBlocked(NamedTuple):
    """`blockage_aware`, and with foresight `upper_bound`. By definition they read the map."""

    road: Road
    foresees: bool

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        road = self.road
        link = _least_blocked(road, vehicle, may_hand_over=True)
        if self.foresees:  # it hands over only if that will bring more data
            stay = _least_blocked(road, vehicle, may_hand_over=False)
            if stay >= 0 and _data_gbit(road, vehicle, link) <= _data_gbit(road, vehicle, stay):
                link = stay
        return road.coverage.link_beam[link]


@inline
def _least_blocked(road: Road, vehicle: VehicleState, may_hand_over: bool) -> int:
    """The link with the lowest blockage, or -1 if each would be a forbidden handover."""
    coverage = road.coverage
    best = np.inf
    choice = -1
    for link in range(coverage.first_link[vehicle.zone], coverage.first_link[vehicle.zone + 1]):
        beam = coverage.link_beam[link]
        if may_hand_over or not is_handover(coverage, vehicle.beam, beam):
            score = road.probabilities[link, 0] + 1e-12 * tie_break(vehicle, beam)
            if score < best:
                best = score
                choice = link
    return choice


@inline
def _data_gbit(road: Road, vehicle: VehicleState, link: int) -> float:
    """The data that this epoch would really bring on `link`."""
    epoch = vehicle_epoch(road, vehicle, link)
    return epoch.airtime_s * road.rates_gbps[delivered_level(road, vehicle, epoch)]


BLOCKAGE_AWARE = Reference(
    "blockage_aware",
    "takes the least blocked beam; it is given the map, so it can beat a learner",
    "#E69F00",
    lambda scenario: LeastBlocked(scenario.alone.world, foresees=False),
    SIMULATED,
)
UPPER_BOUND = Reference(
    "upper_bound",
    "the paper's name for that plus a look at the coming draw; not a true bound",
    "#8C8C8C",
    lambda scenario: LeastBlocked(scenario.alone.world, foresees=True),
    SIMULATED,
    dashes=":",
)
