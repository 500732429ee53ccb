"""Policies where vehicles share beams. Trips that overlap are not independent, so intervals come
from several streams that are."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plql.config import Settings
from plql.evaluation.intervals import half_width, ratio_errors, students_t
from plql.evaluation.scores import Scorer
from plql.jit import kernel
from plql.policies.policy import Policy, decide, for_slot, take_probes, with_slots
from plql.policies.sharing import LeastLoaded, no_load
from plql.road import draws
from plql.road.stream import (
    OVER,
    Stream,
    next_turn,
    open_stream,
    poisson_arrivals,
    take_turn,
    trip_times_s,
)
from plql.road.world import Probes, empty_probes

STREAMS = 10


class Outcome(NamedTuple):
    trips: np.ndarray  # [STREAMS, trips, 4] laid out as `Totals`
    served: np.ndarray  # [links] how many vehicles are being served there, on average


class Crowd:
    """Scores policies on one radio map, each in the same streams of vehicles."""

    def __init__(self, scorer: Scorer, settings: Settings) -> None:
        self.scorer = scorer
        self.vehicles = settings.traffic.vehicles
        coverage = scorer.road.coverage
        self.load = no_load(coverage, settings.network.sharing)
        self._per_s = self.vehicles / trip_times_s(coverage).mean()
        trips = math.ceil(max(settings.evaluation.trips / STREAMS, 2 * self.vehicles))
        rng = np.random.default_rng(draws.seed_sequence(settings.evaluation.seed, "arrivals"))
        self.arrivals = [
            poisson_arrivals(coverage, self.vehicles, trips, rng) for _ in range(STREAMS)
        ]

    @cached_property
    def references(self) -> dict[str, Outcome]:
        scorer = self.scorer
        outcomes = {
            "least_loaded": self.drive(
                LeastLoaded(scorer.road, scorer.radio_map.mean_gbps, self.load)
            ),
            "optimal": self.drive(scorer.optimal_policy),
        }
        telling = scorer.road.probe_accuracy
        outcomes["informed"] = (
            self.drive(scorer.informed_policy) if telling else outcomes["optimal"]
        )
        return outcomes | {name: self.drive(policy) for name, policy in scorer.policies.items()}

    def drive(self, policy: Policy) -> Outcome:
        probes = empty_probes(len(self.load.resource))

        def run(stream: Stream) -> None:
            _drive(stream, with_slots(policy, len(stream.slots)), probes)

        return self.run(run)

    def run(self, to_the_end: Callable[[Stream], None]) -> Outcome:
        trips, served_s = [], np.zeros(len(self.scorer.road.coverage.link_beam))
        for arrivals in self.arrivals:
            to_the_end(stream := open_stream(self.scorer.road, arrivals, *self.load))
            trips.append(stream.totals[slice(*arrivals.scored)])
            served_s += stream.served_s
        return Outcome(np.array(trips), served_s / (STREAMS * len(trips[0])) * self._per_s)

    def scores(self, ours: dict[str, Outcome]) -> dict[str, dict[str, Any]]:
        return {name: self.score(outcome) for name, outcome in (ours | self.references).items()}

    def score(self, outcome: Outcome) -> dict[str, Any]:
        """No exact optimum is known here, so there is no share of one."""
        streams = [self._metrics(trips) for trips in outcome.trips]
        errors = {key: np.array([each[key] for each in streams]) for key in streams[0]}
        errors["rate_gbps"] = ratio_errors(*outcome.trips.sum(axis=1).T[:2])
        ci95 = {key: half_width(each, students_t(STREAMS)) for key, each in errors.items()}
        shares = dict.fromkeys(("share_of_optimal", "share_of_informed"))
        return self._metrics(outcome.trips.reshape(-1, 4)) | shares | {"ci95": ci95 | shares}

    def _metrics(self, trips: np.ndarray) -> dict[str, Any]:
        data_gbit, time_s, handovers, connected_s = trips.T
        gbps = data_gbit / time_s
        metrics = {
            "rate_gbps": data_gbit.sum() / time_s.sum(),
            "total_gbps": data_gbit.mean() * self._per_s,
            "p5_rate_gbps": np.percentile(gbps, 5),
            "fairness": gbps.mean() ** 2 / np.mean(gbps**2) if gbps.any() else 1,  # Jain's index
            "handovers": handovers.mean(),
            "disconnection": max(0, 1 - connected_s.sum() / time_s.sum()),
        }
        return {key: float(value) for key, value in metrics.items()}


@kernel
def _drive(stream: Stream, policies: Policy, probes: Probes) -> None:
    slot = next_turn(stream)
    while slot != OVER:
        vehicle, policy, beam = stream.vehicles[slot], for_slot(policies, slot), 0
        if vehicle.on_road:
            count = take_probes(stream.road, policy, vehicle, probes, stream.slots[slot].due_s)
            beam = decide(policy, vehicle, probes, count)
        take_turn(stream, beam)
        slot = next_turn(stream)
