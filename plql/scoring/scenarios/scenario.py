"""What every scenario offers, and the paper's own: a lone vehicle on a radio map."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from plql.core.config import Settings
from plql.core.interrupts import raise_if_stopped
from plql.methods.controllers.greedy import Greedy, Probing, probing
from plql.methods.controllers.learned import Conditions
from plql.methods.qtable.layout import build_layout
from plql.methods.qtable.states import zoned_rule
from plql.methods.update_rules.agent import Task
from plql.methods.yardsticks import informed, optimal
from plql.road.controller import Policy
from plql.road.draws import trip_keys
from plql.road.radio_map import MAX_BEAMS, RadioMap
from plql.road.reports import report_type
from plql.road.simulated.trip import Road, build_road
from plql.road.world import World
from plql.scoring.scenarios.episodes import Episodes
from plql.scoring.scenarios.rollout import AnyPolicy, drive_trips

Scoring = Callable[["Scenario"], dict[str, Any]]
_LINKS_AT_ONCE = 20_000_000  # a kernel cannot be interrupted, so it gets a second's work at a time


class Scenario(ABC):
    over: str  # what its intervals are over: trips, streams or drives
    paired = False  # its result gives the differences between policies too
    # Where each vehicle drives by itself:
    world: World
    top_speed_mps: int
    yardstick: str  # the reference that learning vehicles are measured against

    def __init__(self, radio_map: RadioMap, settings: Settings) -> None:
        self.radio_map = radio_map
        self.settings = settings
        self.learning: Scenario = self  # where its vehicles learn
        self.conditions = Conditions(settings.network.probes_of(MAX_BEAMS))
        self.references: dict[str, tuple[Policy, Episodes]] = {}  # those scored so far
        self.facts: dict[str, Any] = {}  # what its result says beside the scores

    @cached_property
    def alone(self) -> "LoneVehicle":
        """A lone vehicle on the same map."""
        return LoneVehicle(self.radio_map, self.settings)

    @property
    def simulated(self) -> "Scenario":
        """Where trips are drawn from its map."""
        return self

    @property
    def yardstick_scenario(self) -> "Scenario":
        """Where `yardstick` drives as learning vehicles do."""
        return self.learning

    @property
    def at_every_sample(self) -> "Scenario | None":
        """The same with more decisions, if it has samples between its own."""
        return None

    @abstractmethod
    def rollout(self, policy: AnyPolicy) -> Episodes:
        """Drive the same trips as under every other policy."""

    def exact(self, policy: AnyPolicy) -> Episodes | None:
        """The expected trip, where it can be computed."""
        return None

    def training(self) -> tuple[World, Task]:
        """What learning vehicles drive through, and what their agent is told of it."""
        road = self.alone.world
        probes = self.settings.network.probes_of(self.radio_map.most_beams())
        return road, Task(road.coverage, probes, report_type(probes))

    def least_transitions(self) -> int:
        """How long a run in it must be, whatever its agent, unless the user says otherwise."""
        return 0

    def defaults(self) -> dict[str, Any]:
        """The settings that it implies for training."""
        return {}

    def summary(self, score: Scoring) -> dict[str, Any]:
        """A run's results in it, given a function that scores the run in any scenario."""
        return score(self)


class LoneVehicle(Scenario):
    over = "trips"
    world: Road

    def __init__(self, radio_map: RadioMap, settings: Settings, least_reach: int = 1) -> None:
        super().__init__(radio_map, settings)
        self.alone = self
        self.world = build_road(radio_map, settings, least_reach)
        self.top_speed_mps = settings.traffic.speeds_mps[-1]
        self.yardstick = "informed" if self.conditions.probes else "optimal"
        self.best_name = "informed" if self.world.probe_accuracy else "optimal"
        self.rule = zoned_rule(levels=self.world.persistence > 0)  # of the optimum's table
        self.keys = trip_keys(settings.evaluation.seed, "evaluation", settings.evaluation.trips)

    @cached_property
    def optimal(self) -> Greedy:
        layout = build_layout(self.world.coverage, self.rule)
        return Greedy(self.world.coverage, layout, optimal.solve(self.world, layout))

    @cached_property
    def informed(self) -> Greedy | Probing:
        if not self.world.probe_accuracy:
            return self.optimal
        beams = self.radio_map.most_beams()
        q = informed.solve(self.world, self.optimal.layout, beams)
        return probing(self.optimal._replace(q=q), beams)

    def rollout(self, policy: AnyPolicy) -> Episodes:
        parts = math.ceil(len(self.keys) * len(self.radio_map.link_beam) / _LINKS_AT_ONCE)
        totals = []
        for keys in np.array_split(self.keys, parts):
            raise_if_stopped()
            totals.append(drive_trips(self.world, policy, keys).totals)
        return Episodes.of(np.concatenate(totals))

    def exact(self, policy: AnyPolicy) -> Episodes | None:
        if isinstance(policy, Greedy | Probing):
            return Episodes.of(np.array([policy.expected_trip(self.world)[0]]))
        return None
