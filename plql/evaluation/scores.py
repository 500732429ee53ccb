"""The metrics of a policy, beside those of the optimum and the reference policies."""

from typing import TypedDict

import numpy as np

from plql.config import Settings
from plql.evaluation import reference
from plql.road.draws import trip_keys
from plql.road.trip import Road, Totals
from plql.yardsticks.layout import Layout, build_layout, zoned_rule
from plql.yardsticks.solver import expected_totals, solve

_Z95 = 1.96


class Metrics(TypedDict):
    rate_gbps: float
    handovers: float
    disconnection: float
    share_of_optimal: float


class Score(Metrics):
    ci95: Metrics | None  # half-widths of the 95% intervals; None where the score is exact


class Scorer:
    """Scores policies on one road."""

    def __init__(self, road: Road, settings: Settings) -> None:
        self.road, self._a3 = road, settings.a3
        self.layout = build_layout(road.coverage, zoned_rule(levels=road.persistence > 0))
        self.optimal_q = solve(road, self.layout)
        self.optimal = expected_totals(road, self.layout, self.optimal_q)
        self._references: dict[str, Score] = {}
        self.keys = trip_keys(settings.evaluation.seed, "evaluation", settings.evaluation.trips)

    def exact(self, layout: Layout, q: np.ndarray) -> Score:
        """The score of a table's greedy policy."""
        return {**self._metrics(expected_totals(self.road, layout, q)), "ci95": None}

    def sampled(self, trips: np.ndarray) -> Score:
        """The score of [trips, 4] `Totals`. A ratio's interval is by the delta method."""
        mean = Totals(*trips.mean(axis=0).tolist())
        data, time_s, handovers, connected_s = trips.T

        def half_width(values: np.ndarray) -> float:
            return float(_Z95 * values.std(ddof=1) / np.sqrt(len(values)))

        def of_ratio(values: np.ndarray) -> float:
            return half_width(values - values.mean() / mean.time_s * time_s) / mean.time_s

        ci95: Metrics = {
            "rate_gbps": of_ratio(data),
            "handovers": half_width(handovers),
            "disconnection": of_ratio(connected_s),
            "share_of_optimal": of_ratio(data) / (self.optimal.rate_gbps or 1),
        }
        return {**self._metrics(mean), "ci95": ci95}

    def references(self) -> dict[str, Score]:
        if not self._references:
            self._references["optimal"] = {**self._metrics(self.optimal), "ci95": None}
            self._references |= {name: self.simulated(name) for name in reference.POLICIES}
        return self._references

    def simulated(self, policy: str) -> Score:
        return self.sampled(reference.simulate(self.road, policy, self.keys, self._a3))

    def _metrics(self, totals: Totals) -> Metrics:
        best_gbps = self.optimal.rate_gbps
        return {
            "rate_gbps": totals.rate_gbps,
            "handovers": totals.handovers,
            "disconnection": max(0.0, 1 - totals.connected_s / totals.time_s),
            # Where nothing can be delivered, every policy is optimal.
            "share_of_optimal": totals.rate_gbps / best_gbps if best_gbps else 1.0,
        }
