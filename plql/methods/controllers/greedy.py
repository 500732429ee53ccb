"""Acting on a table of action values, with probes or without."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import generic, inline, unsigned, wide
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import Row, greedy, has_row, row_of
from plql.methods.yardsticks import informed, optimal
from plql.methods.yardsticks.informed import UNPROBED, mark_probes, probed_value
from plql.road import draws
from plql.road.controller import Controller, decide
from plql.road.coverage import Coverage
from plql.road.radio_map import NULL
from plql.road.simulated.trip import Road
from plql.road.world import Probes, Totals, VehicleState

NO_STAND_INS = np.empty((0, 2, 2), np.int64)


class Observation(NamedTuple):
    """A vehicle's state, as the table takes it."""

    zone: int
    direction: int
    speed_mps: int
    beam: int
    level: int


class Greedy(NamedTuple):
    """The best action of the vehicle's state; among equals, any."""

    coverage: Coverage
    layout: Layout
    q: np.ndarray
    # [zones, direction, 2] the zone and the direction whose row is used instead, where the table
    # knows nothing. Empty if the table has a row for every state that can occur.
    stand_in: np.ndarray = NO_STAND_INS

    def observation_in(self, vehicle: VehicleState) -> Observation:
        coverage = self.coverage
        zone = wide(vehicle.zone)
        direction = wide(vehicle.direction)
        speed_mps = wide(vehicle.speed_mps)
        beam = wide(vehicle.beam)
        level = wide(vehicle.level)
        if len(self.stand_in):
            zone, direction = self.stand_in[zone, direction, 0], self.stand_in[zone, direction, 1]
            slowest = coverage.min_speed_mps
            speed_mps = min(max(speed_mps, slowest), slowest + coverage.speeds - 1)
            if not has_row(coverage, self.layout, zone, direction, beam):  # it is far out of range
                beam = _sibling(self, zone, direction, beam)
                level = 0
        return Observation(zone, direction, speed_mps, beam, level)

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        return _greedy(self, vehicle)

    @property
    def table(self) -> "Greedy":
        return self

    def expected_trip(self, road: Road) -> tuple[Totals, np.ndarray]:
        """The exact mean of a trip, and [direction, link] how likely it is to take each link."""
        return optimal.follow(road, self.layout, self.q)


class LearningGreedy(NamedTuple):
    """A `Greedy` that never needs a stand-in, and so compiles to a quicker loop."""

    coverage: Coverage
    layout: Layout
    q: np.ndarray

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        return _greedy(self, vehicle)


class Probing(NamedTuple):
    """A table of yardsticks/informed.py: it says what to probe, and what each answer is worth."""

    table: Greedy
    budget: int
    seen: np.ndarray  # [actions] a buffer for each one's probed level
    spread: int = 0  # of the budget, for beams spread over the zone's whatever they promise

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        table = self.table
        row, first_link = locate(table, vehicle)
        spread = self.spread if self.budget < row.actions else 0
        mark_probes(table.layout, table.q, row, self.budget - spread, self.seen)
        for entry in range(spread):
            self.seen[_spread(vehicle, entry, spread, row.actions)] = 0
        count = 0
        for action in range(row.actions):
            if self.seen[action] != UNPROBED:
                probes.beam[count] = table.coverage.link_beam[first_link + action]
                count += 1
        return count

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        table = self.table
        row, first_link = locate(table, vehicle)
        read_probes(self, row, first_link, probes, count)
        best = -np.inf
        choice = 0
        for action in range(row.actions):
            value = probed_value(table.layout, table.q, row, action, self.seen[action])
            if value > best:
                best = value
                choice = action
        return table.coverage.link_beam[first_link + choice]

    def expected_trip(self, road: Road) -> tuple[Totals, np.ndarray]:
        return informed.follow(road, self.table.layout, self.table.q, self.budget)


class Sampling(NamedTuple):
    """Measures only to report: `count` beams spread over the zone's, or every beam."""

    table: Greedy
    budget: int

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        coverage = self.table.coverage
        if self.budget == len(coverage.beam_station) - 1:
            for entry in range(self.budget):
                probes.beam[entry] = entry + 1
            return self.budget
        row, first_link = locate(self.table, vehicle)
        count = min(self.budget, row.actions)
        for entry in range(count):
            action = _spread(vehicle, entry, count, row.actions)
            probes.beam[entry] = coverage.link_beam[first_link + action]
        return count

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        return _greedy(self.table, vehicle)


def probing(table: Greedy, count: int) -> Probing:
    return Probing(table, count, np.zeros(len(table.coverage.beam_station), np.int64))


def searching(table: Greedy, count: int) -> Probing:
    """For learning among many beams: until the next plan, the most promising stay the same."""
    return probing(table, count)._replace(spread=(count + 1) // 2)


@inline
def _spread(vehicle: VehicleState, entry: int, count: int, actions: int) -> int:
    """One of `count` evenly spaced actions, which begin anywhere."""
    first = int(draws.uniform(vehicle.key, draws.LISTEN, vehicle.zone, 0) * actions)
    return (first + entry * actions // count) % actions


def stand_ins(known: np.ndarray) -> np.ndarray:
    """For each zone and direction the nearest `known` [zones, 2] one, in that direction if any."""
    result = np.empty((len(known), 2, 2), np.int64)
    for direction in (0, 1):
        source = direction if known[:, direction].any() else 1 - direction
        zones = np.flatnonzero(known[:, source])
        nearest = ((zones[:-1] + zones[1:]) / 2).searchsorted(np.arange(len(known)))
        result[:, direction, 0] = zones[nearest]
        result[:, direction, 1] = source
    return result


def no_stand_ins(zones: int) -> np.ndarray:
    """Each zone stands for itself, but an unknown speed or beam is still replaced."""
    return stand_ins(np.ones((zones, 2), bool))


@generic
def observation_in(table: Greedy | LearningGreedy, vehicle: VehicleState) -> Observation:
    """The vehicle's state, with a stand-in for each fact that the table has no row for."""
    return Observation(
        vehicle.zone, vehicle.direction, vehicle.speed_mps, vehicle.beam, vehicle.level
    )


@inline
def _sibling(table: Greedy, zone: int, direction: int, beam: int) -> int:
    """A beam of the same station that has a row here, so that a handover still counts as one."""
    coverage = table.coverage
    for link in range(coverage.first_link[zone], coverage.first_link[zone + 1]):
        other = coverage.link_beam[link]
        same_station = coverage.beam_station[other] == coverage.beam_station[beam]
        if same_station and has_row(coverage, table.layout, zone, direction, other):
            return other
    return NULL


@inline
def locate(table: Greedy | LearningGreedy, vehicle: VehicleState) -> tuple[Row, int]:
    """The vehicle's row, and the link of its first action."""
    zone, direction, speed_mps, beam, level = observation_in(table, vehicle)
    row = row_of(table.coverage, table.layout, zone, direction, speed_mps, beam, level)
    return row, table.coverage.first_link[unsigned(zone)]


@inline
def _greedy(table: Greedy | LearningGreedy, vehicle: VehicleState) -> int:
    row, first_link = locate(table, vehicle)
    _, pick = draws.uniform_pair(vehicle.key, draws.EXPLORE, vehicle.zone)
    return table.coverage.link_beam[unsigned(first_link + greedy(table.layout, table.q, row, pick))]


@inline
def epsilon_greedy(
    coverage: Coverage,
    controller: Controller,
    vehicle: VehicleState,
    probes: Probes,
    count: int,
    epsilon: float,
) -> int:
    """With probability `epsilon` any beam of the zone, and otherwise the controller's."""
    explore, pick = draws.uniform_pair(vehicle.key, draws.EXPLORE, vehicle.zone)
    if explore >= epsilon:
        return decide(controller, vehicle, probes, count)
    first, stop = coverage.first_link[vehicle.zone], coverage.first_link[vehicle.zone + 1]
    return coverage.link_beam[unsigned(first + int(pick * (stop - first)))]


@inline
def read_probes(policy: Probing, row: Row, first_link: int, probes: Probes, count: int) -> None:
    """Set `policy.seen` to each action's probed level."""
    for entry in range(count):
        probes.entry[probes.beam[entry]] = entry
    for action in range(row.actions):
        entry = probes.entry[policy.table.coverage.link_beam[first_link + action]]
        policy.seen[action] = probes.level[entry] if entry >= 0 else UNPROBED
    for entry in range(count):
        probes.entry[probes.beam[entry]] = -1
