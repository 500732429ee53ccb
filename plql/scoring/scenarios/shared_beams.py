"""Vehicles that share beams. Their trips overlap, so intervals come from independent streams."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plql.core.config import Settings
from plql.methods.controllers.load_aware import no_load
from plql.road.draws import seed_sequence
from plql.road.radio_map import RadioMap
from plql.road.simulated.stream import Arrivals, open_stream, poisson_arrivals, trip_times_s
from plql.scoring.scenarios.episodes import Episodes, Estimate
from plql.scoring.scenarios.rollout import AnyPolicy, drive_stream
from plql.scoring.scenarios.scenario import Scenario, Scoring

STREAMS = 10


@dataclass(frozen=True)
class SharedEpisodes(Episodes):
    served: np.ndarray  # [links] how many vehicles are being served there, on average

    @property
    def stream(self) -> np.ndarray:
        """[trips] the number of each one's stream."""
        return np.arange(self.units).repeat(len(self.time_s) // self.units)

    def statistic(self, function: Callable[..., float], *columns: np.ndarray) -> Estimate:
        """Any smooth function of the columns. Its errors are by leaving out each stream in turn."""
        stream = self.stream
        without = [function(*(c[stream != out] for c in columns)) for out in range(self.units)]
        errors = (self.units - 1) * (np.mean(without) - np.array(without))  # the jackknife's
        return Estimate(float(function(*columns)), errors, simulated_trips=len(stream))

    def time_mean(self, integral: np.ndarray) -> Estimate:
        return self.statistic(lambda part, time_s: part.sum() / time_s.sum(), integral, self.time_s)


class SharedBeams(Scenario):
    over = "streams"

    def __init__(self, radio_map: RadioMap, settings: Settings) -> None:
        super().__init__(radio_map, settings)
        self.learning = self.alone
        coverage = self.alone.world.coverage
        self.facts = {"sharing": settings.network.sharing, "vehicles": settings.traffic.vehicles}
        self.load = no_load(coverage, settings.network.sharing)
        self.conditions = self.conditions._replace(load=self.load, **self.facts)
        self.trips_per_s = settings.traffic.vehicles / trip_times_s(coverage).mean()

    @cached_property
    def arrivals(self) -> list[Arrivals]:
        evaluation = self.settings.evaluation
        vehicles = self.settings.traffic.vehicles
        trips = math.ceil(max(evaluation.trips / STREAMS, 2 * vehicles))
        rng = np.random.default_rng(seed_sequence(evaluation.seed, "arrivals"))
        coverage = self.alone.world.coverage
        return [poisson_arrivals(coverage, vehicles, trips, rng) for _ in range(STREAMS)]

    def rollout(self, policy: AnyPolicy) -> SharedEpisodes:
        totals = []
        served_s = np.zeros(len(self.radio_map.link_beam))
        for arrivals in self.arrivals:
            stream = open_stream(self.alone.world, arrivals, *self.load)
            drive_stream(stream, policy)
            totals.append(stream.totals[slice(*arrivals.scored)])
            served_s += stream.served_s
        data_gbit, time_s, handovers, connected_s = np.concatenate(totals).T
        served = served_s / len(time_s) * self.trips_per_s
        return SharedEpisodes(data_gbit, time_s, handovers, connected_s, STREAMS, served)

    def summary(self, score: Scoring) -> dict[str, Any]:
        return score(self) | {"alone": score(self.alone)["policies"]}
