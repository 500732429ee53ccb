"""The vehicles: they act epsilon-greedily on the table, lines 2 and 3 of Algorithm 1."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plql.jit import Record, inline, kernel, unsigned
from plql.road import draws
from plql.road.coverage import Coverage
from plql.road.draws import uniform, uniform_pair
from plql.road.trip import TRANSITION, VEHICLE, Road, enter, step
from plql.runtime.messages import Batch, Ticket
from plql.yardsticks.layout import Layout, epsilon_greedy, row_of


class Exploration(NamedTuple):
    start: float
    end: float
    transitions: int  # of all learners together, over which epsilon falls


class Traffic(NamedTuple):
    fleets: int
    arrival_probability: float  # 0: a vehicle that leaves starts its next trip at once


@dataclass(frozen=True)
class Itinerary:
    """What every fleet is told about the run."""

    roads: list[Road]  # one for each era
    changes_at: list[int]  # the transition counts at which the later eras begin
    layout: Layout
    exploration: Exploration
    traffic: Traffic
    quotas: list[int]  # each fleet's share of the run's transitions
    batch: int


class Fleet:
    def __init__(self, itinerary: Itinerary, ticket: Ticket) -> None:
        self.itinerary, self.ticket = itinerary, ticket
        self.vehicles = np.frombuffer(ticket.vehicles, VEHICLE).copy()
        self.driven = ticket.applied
        self.quota = itinerary.quotas[ticket.fleet]
        self._buffer = np.empty(min(itinerary.batch, self.quota), TRANSITION)

    def drive(self, q: np.ndarray, read_at: int, into: np.ndarray | None = None) -> Batch:
        """Drive the next batch on the table `q`, which has seen `read_at` updates."""
        plan, (fleet, incarnation, *_) = self.itinerary, self.ticket
        era = bisect_right(plan.changes_at, read_at)
        count = min(plan.batch, self.quota - self.driven)
        if era < len(plan.changes_at):
            count = min(count, plan.changes_at[era] - read_at)
        transitions = (self._buffer if into is None else into)[:count]
        road, policy = plan.roads[era], _Policy(plan.layout, q, plan.exploration, read_at)
        _drive(road, plan.traffic, policy, fleet, self.vehicles, transitions)
        first, self.driven = self.driven, self.driven + count
        view = transitions.view(np.uint8).data.toreadonly()
        return Batch(fleet, incarnation, first, read_at, era, view, self.vehicles.tobytes())


def compile_drive(itinerary: Itinerary, q: np.ndarray) -> None:
    """Compile or load the kernel, by driving no vehicle for no transition."""
    Fleet(itinerary, Ticket(0, 0, itinerary.quotas[0], b"")).drive(q, 0)


class _Policy(NamedTuple):
    layout: Layout
    q: np.ndarray
    exploration: Exploration
    read_at: int


@inline
def epsilon_at(exploration: Exploration, transitions: int) -> float:
    left = max(0.0, 1 - transitions * (1 / exploration.transitions))
    return exploration.end + (exploration.start - exploration.end) * left


@inline
def _choose(coverage: Coverage, policy: _Policy, vehicle: Record, epsilon: float) -> int:
    v = vehicle
    row = row_of(coverage, policy.layout, v.zone, v.direction, v.speed_mps, v.beam, v.level)
    explore, pick = uniform_pair(v.key, draws.EXPLORE, v.zone)
    explores = explore < epsilon
    return coverage.first_link[v.zone] + epsilon_greedy(
        policy.layout, policy.q, row, explores, pick
    )


@inline
def _admit(coverage: Coverage, traffic: Traffic, vehicle: Record, number: int) -> None:
    """Let a vehicle that is off the road enter it, anywhere along it at the run's start.

    With arrivals there are as many vehicles as zones, and each iteration's arrival is
    offered to the next of them in turn. No trip takes more iterations than there are
    zones, so that one is always free, and fleets need not agree on anything.
    """
    if traffic.arrival_probability == 0:
        zones_in = int(uniform(vehicle.key, draws.START, 0, 0) * coverage.zones)
        arrives, zones_in = True, zones_in if vehicle.clock == 0 else 0
    else:
        arrives, zones_in = False, (vehicle.clock + number) % coverage.zones
        if vehicle.clock == 0 or zones_in == 0:
            vehicle.key = draws.next_key(vehicle.key)
            arrives = uniform(vehicle.key, draws.ARRIVAL, 0, 0) < traffic.arrival_probability
    if arrives:
        enter(coverage, vehicle, zones_in)


@kernel
def _drive(
    road: Road,
    traffic: Traffic,
    policy: _Policy,
    fleet: int,
    vehicles: np.ndarray,
    transitions: np.ndarray,
) -> None:
    """Fill `transitions`, giving each vehicle one epoch in turn."""
    turn = filled = 0
    while turn < len(vehicles) and vehicles[turn].clock > vehicles[-1].clock:
        turn += 1  # go on where the last batch stopped
    while filled < len(transitions):
        vehicle, number = vehicles[unsigned(turn)], fleet + turn * traffic.fleets
        if not vehicle.on_road:
            _admit(road.coverage, traffic, vehicle, number)
        if vehicle.on_road:
            epsilon = epsilon_at(policy.exploration, policy.read_at + filled)
            link = _choose(road.coverage, policy, vehicle, epsilon)
            transition = transitions[unsigned(filled)]
            step(road, vehicle, link, transition)
            transition.vehicle = number
            filled += 1
        vehicle.clock += 1
        turn = turn + 1 if turn + 1 < len(vehicles) else 0
