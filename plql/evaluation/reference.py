"""The reference policies, simulated trip by trip on the same draws."""

import numpy as np

from plql.config import A3Settings
from plql.evaluation.a3 import A3, choose_a3, make_a3
from plql.jit import Record, inline, kernel
from plql.road import draws
from plql.road.coverage import is_handover
from plql.road.draws import uniform
from plql.road.trip import (
    TRANSITION,
    VEHICLE,
    Road,
    add_epoch,
    delivered_level,
    enter,
    probed_level,
    step,
    vehicle_epoch,
)

POLICIES = ("max_rate", "blockage_aware", "upper_bound", "a3")
MAX_RATE, BLOCKAGE_AWARE, UPPER_BOUND, EVENT_A3 = range(len(POLICIES))


def simulate(road: Road, policy: str, keys: np.ndarray, a3: A3Settings) -> np.ndarray:
    """[trips, 4] the `Totals` of one trip for each key."""
    vehicles = np.zeros(len(keys), VEHICLE)
    vehicles["key"] = keys
    totals = np.zeros((len(keys), 4))
    memory = make_a3(road.coverage, a3)
    _simulate(road, POLICIES.index(policy), memory, vehicles, np.zeros(1, TRANSITION), totals)
    return totals


@inline
def _tie_break(road: Road, vehicle: Record, link: int) -> float:
    return uniform(vehicle.key, draws.PICK, vehicle.zone, road.coverage.link_beam[link])


@inline
def _max_rate(road: Road, vehicle: Record) -> int:
    first_link = road.coverage.first_link
    best, choice = -1.0, -1
    for link in range(first_link[vehicle.zone], first_link[vehicle.zone + 1]):
        score = probed_level(road, vehicle, link) + _tie_break(road, vehicle, link)
        if score > best:
            best, choice = score, link
    return choice


@inline
def _least_blocked(road: Road, vehicle: Record, may_hand_over: bool) -> int:
    """The link with the lowest blockage, or -1 if each would be a forbidden handover."""
    coverage = road.coverage
    best, choice = np.inf, -1
    for link in range(coverage.first_link[vehicle.zone], coverage.first_link[vehicle.zone + 1]):
        if may_hand_over or not is_handover(coverage, vehicle.beam, coverage.link_beam[link]):
            score = road.probabilities[link, 0] + 1e-12 * _tie_break(road, vehicle, link)
            if score < best:
                best, choice = score, link
    return choice


@inline
def _data_gbit(road: Road, vehicle: Record, link: int) -> float:
    """The data that this epoch would really bring on `link`."""
    epoch = vehicle_epoch(road, vehicle, link)
    return epoch.airtime_s * road.rates_gbps[delivered_level(road, vehicle, epoch)]


@inline
def _upper_bound(road: Road, vehicle: Record) -> int:
    move, stay = _least_blocked(road, vehicle, True), _least_blocked(road, vehicle, False)
    if stay < 0 or _data_gbit(road, vehicle, move) > _data_gbit(road, vehicle, stay):
        return move
    return stay


@kernel
def _simulate(
    road: Road, policy: int, a3: A3, vehicles: np.ndarray, scratch: np.ndarray, totals: np.ndarray
) -> None:
    for trip in range(len(vehicles)):
        vehicle = vehicles[trip]
        enter(road.coverage, vehicle, 0)
        while vehicle.on_road:
            if policy == MAX_RATE:
                link = _max_rate(road, vehicle)
            elif policy == BLOCKAGE_AWARE:
                link = _least_blocked(road, vehicle, True)
            elif policy == UPPER_BOUND:
                link = _upper_bound(road, vehicle)
            else:
                count = (trip + 1) * (road.coverage.zones + 1) + vehicle.transitions
                link = choose_a3(road, a3, vehicle, count, totals[trip, 1])
            epoch = step(road, vehicle, link, scratch[0])
            add_epoch(road, epoch, vehicle.level, 1.0, totals[trip])
