"""The vehicles: they act epsilon-greedily on the model. This is the loop of Algorithm 1."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel, unsigned
from plql.fleet.messages import Batch, JoinReply
from plql.methods.controllers.greedy import epsilon_greedy
from plql.methods.controllers.learned import Behaviour, Model
from plql.road import draws
from plql.road.controller import Controller, choose_probes
from plql.road.coverage import Coverage
from plql.road.draws import uniform
from plql.road.reports import ReportExtras, extras_of, pack, write_extras, write_probes
from plql.road.world import (
    TRANSITION,
    VEHICLE,
    Probes,
    VehicleState,
    World,
    empty_probes,
    measure,
    start_random_trip,
    step,
)


class Exploration(NamedTuple):
    start: float
    end: float
    transitions: int  # of all learners together, over which epsilon falls


class Traffic(NamedTuple):
    fleets: int
    arrival_probability: float  # 0: a vehicle that leaves starts its next trip at once


@dataclass(frozen=True)
class FleetConfig:
    """What every fleet is told about the run."""

    worlds: list[World]  # the road at first, and after each change
    changes_at: list[int]  # the transition counts at which the road changes
    behaviour: Behaviour
    published: tuple[str, ...]  # the names of the model's arrays
    report: np.dtype
    exploration: Exploration
    traffic: Traffic
    quotas: list[int]  # each fleet's share of the run's transitions
    batch: int


class Fleet:
    def __init__(self, config: FleetConfig, joined: JoinReply) -> None:
        self.config = config
        self.joined = joined
        self.vehicles = np.frombuffer(joined.vehicles, VEHICLE).copy()
        self.driven = joined.applied
        self.quota = config.quotas[joined.fleet]
        self.buffer = np.empty(min(config.batch, self.quota), config.report)
        self._probes = empty_probes(len(config.worlds[0].beam_station))

    def drive(self, model: Model, read_at: int, into: np.ndarray | None = None) -> Batch:
        """Drive the next batch on a model that has seen `read_at` updates.

        `into` is where to write it, and may be shorter than a batch.
        """
        config = self.config
        period = bisect_right(config.changes_at, read_at)
        into = self.buffer if into is None else into
        count = min(len(into), self.quota - self.driven)
        if period < len(config.changes_at):
            count = min(count, config.changes_at[period] - read_at)
        reports = transitions = into[:count]
        extras = None
        if config.report != TRANSITION:
            transitions = np.empty(count, TRANSITION)
            extras = extras_of(reports)
        batch = _BatchConfig(
            coverage=config.behaviour.coverage,
            traffic=config.traffic,
            exploration=config.exploration,
            fleet=self.joined.fleet,
            read_at=read_at,
            probes=self._probes,
        )
        controller = config.behaviour.controller(model)
        drive(config.worlds[period], controller, batch, self.vehicles, transitions, extras)
        if extras:
            pack(transitions, extras, reports)
        self.driven += count
        return Batch(
            fleet=self.joined.fleet,
            incarnation=self.joined.incarnation,
            first=self.driven - count,
            end=self.driven,
            read_at=read_at,
            period=period,
            transitions=reports.view(np.uint8).data.toreadonly(),
            vehicles=self.vehicles.tobytes(),
        )


def compile_drive(config: FleetConfig, model: Model) -> None:
    """Compile or load the kernel, by driving no vehicle for no transition."""
    finished = JoinReply(fleet=0, incarnation=0, applied=config.quotas[0], vehicles=b"")
    Fleet(config, finished).drive(model, 0)


class _BatchConfig(NamedTuple):
    coverage: Coverage
    traffic: Traffic
    exploration: Exploration
    fleet: int
    read_at: int
    probes: Probes


@inline
def epsilon_at(exploration: Exploration, transitions: int) -> float:
    left = max(0.0, 1 - transitions * (1 / exploration.transitions))
    return exploration.end + (exploration.start - exploration.end) * left


@inline
def _admit(world: World, batch: _BatchConfig, vehicle: VehicleState, number: int) -> None:
    """Let a vehicle that is off the road enter it, anywhere along it at the run's start.

    With arrivals there are as many vehicles as zones, and each iteration's arrival is
    offered to the next of them in turn. No trip takes more iterations than there are
    zones, so that one is always free, and fleets need not agree on anything.
    """
    zones = batch.coverage.zones
    if batch.traffic.arrival_probability == 0:
        arrives = True
        zones_in = 0
        if vehicle.clock == 0:
            zones_in = int(uniform(vehicle.key, draws.START, 0, 0) * zones)
    else:
        arrives = False
        zones_in = (vehicle.clock + number) % zones
        if vehicle.clock == 0 or zones_in == 0:
            vehicle.key = draws.next_key(vehicle.key)
            arrives = uniform(vehicle.key, draws.ARRIVAL, 0, 0) < batch.traffic.arrival_probability
    if arrives:
        start_random_trip(world, vehicle, zones_in)


@kernel
def drive(
    world: World,
    controller: Controller,
    batch: _BatchConfig,
    vehicles: np.ndarray,
    transitions: np.ndarray,
    extras: ReportExtras | None,
) -> None:
    """Fill `transitions`, giving each vehicle one epoch in turn. The lines are Algorithm 1's."""
    turn = filled = count = 0
    while turn < len(vehicles) and vehicles[turn].clock > vehicles[-1].clock:
        turn += 1  # go on where the last batch stopped
    while filled < len(transitions):  # line 1
        vehicle = vehicles[unsigned(turn)]
        number = batch.fleet + turn * batch.traffic.fleets
        if not vehicle.on_road:
            _admit(world, batch, vehicle, number)
        if vehicle.on_road:
            transition = transitions[unsigned(filled)]
            probes = batch.probes
            if extras is not None:  # settled when it compiles, so plain runs pay nothing
                count = choose_probes(controller, vehicle, probes)
                measure(world, vehicle, probes, count)
            epsilon = epsilon_at(batch.exploration, batch.read_at + filled)
            # line 2
            beam = epsilon_greedy(batch.coverage, controller, vehicle, probes, count, epsilon)
            step(world, vehicle, beam, transition)  # lines 3 and 5
            if extras is not None:
                write_probes(probes, count, extras, filled)
                write_extras(world, vehicle, transition, probes, extras, filled, count)
            transition.vehicle = number
            filled += 1
        vehicle.clock += 1
        turn = turn + 1 if turn + 1 < len(vehicles) else 0
