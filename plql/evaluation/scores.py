"""The metrics of a policy, beside those of the optimum and the reference policies."""

from functools import cached_property
from threading import Event
from typing import TypedDict

import numpy as np

from plql.config import Settings
from plql.errors import Interrupted
from plql.evaluation.intervals import half_width, ratio_errors
from plql.policies.a3 import make_a3
from plql.policies.policy import Policy, Trips, drive_trips
from plql.policies.reference import LeastBlocked, MaxRate
from plql.policies.table import Greedy, probing
from plql.qtable.layout import Layout, build_layout
from plql.qtable.states import zoned_rule
from plql.road.draws import trip_keys
from plql.road.radio_map import RadioMap
from plql.road.trip import Road
from plql.road.world import Totals
from plql.yardsticks import informed, optimal

_Z95 = 1.96
_LINKS_AT_ONCE = 20_000_000  # a kernel cannot be interrupted, so it gets a second's work at a time
EXACT = ("optimal", "informed")
SIMULATED = ("max_rate", "blockage_aware", "upper_bound", "a3")


class Metrics(TypedDict):
    rate_gbps: float
    handovers: float
    disconnection: float
    share_of_optimal: float
    share_of_informed: float


class Score(Metrics):
    ci95: Metrics | None  # half-widths of the 95% intervals; None where the score is exact


def follow(road: Road, layout: Layout, q: np.ndarray, probes: int) -> tuple[Totals, np.ndarray]:
    """The expected trip and usage of a table's policy."""
    return informed.follow(road, layout, q, probes) if probes else optimal.follow(road, layout, q)


class Scorer:
    """Scores policies on one radio map."""

    def __init__(self, radio_map: RadioMap, road: Road, settings: Settings) -> None:
        self.radio_map, self.road = radio_map, road
        self.policies: dict[str, Policy] = {
            "max_rate": MaxRate(random_ties=True),
            "blockage_aware": LeastBlocked(road, foresees=False),
            "upper_bound": LeastBlocked(road, foresees=True),
            "a3": make_a3(radio_map, settings.a3, recorded=False),
        }
        self.layout = build_layout(road.coverage, zoned_rule(levels=road.persistence > 0))
        self._references: dict[str, Score] = {}
        self.keys = trip_keys(settings.evaluation.seed, "evaluation", settings.evaluation.trips)

    @cached_property
    def optimal_q(self) -> np.ndarray:
        return optimal.solve(self.road, self.layout)

    @cached_property
    def optimal(self) -> Totals:
        return optimal.follow(self.road, self.layout, self.optimal_q)[0]

    @cached_property
    def informed_q(self) -> np.ndarray:
        return informed.solve(self.road, self.layout, self.radio_map.most_beams())

    @cached_property
    def informed(self) -> Totals:
        if not self.road.probe_accuracy:
            return self.optimal
        return follow(self.road, self.layout, self.informed_q, self.radio_map.most_beams())[0]

    @property
    def optimal_policy(self) -> Greedy:
        return Greedy(self.road.coverage, self.layout, self.optimal_q)

    @property
    def informed_policy(self) -> Policy:
        return probing(self.optimal_policy._replace(q=self.informed_q), self.radio_map.most_beams())

    def exact(self, layout: Layout, q: np.ndarray, probes: int = 0) -> Score:
        """The score of a table's policy."""
        return {**self._metrics(follow(self.road, layout, q, probes)[0]), "ci95": None}

    def sampled(self, trips: np.ndarray) -> Score:
        """The score of [trips, 4] `Totals`."""
        data, time_s, handovers, connected_s = trips.T
        rate_gbps = half_width(ratio_errors(data, time_s), _Z95)
        ci95: Metrics = {
            "rate_gbps": rate_gbps,
            "handovers": half_width(handovers, _Z95),
            "disconnection": half_width(ratio_errors(connected_s, time_s), _Z95),
            "share_of_optimal": rate_gbps / (self.optimal.rate_gbps or 1),
            "share_of_informed": rate_gbps / (self.informed.rate_gbps or 1),
        }
        return {**self._metrics(Totals(*trips.mean(axis=0).tolist())), "ci95": ci95}

    def references(self, stop: Event | None = None) -> dict[str, Score]:
        if not self._references:
            # All trips first: another process may still be compiling the optimum.
            trips = {name: self._trips(name, stop) for name in SIMULATED}
            for name in EXACT:
                self._references[name] = {**self._metrics(getattr(self, name)), "ci95": None}
            self._references |= {name: self.sampled(each) for name, each in trips.items()}
        return self._references

    def simulated(self, name: str) -> Score:
        return self.sampled(self._trips(name, None))

    def _trips(self, name: str, stop: Event | None) -> np.ndarray:
        parts, totals = -(-len(self.keys) * len(self.radio_map.link_beam) // _LINKS_AT_ONCE), []
        for keys in np.array_split(self.keys, parts):
            if stop and stop.is_set():
                raise Interrupted("interrupted while scoring the reference policies")
            totals.append(self.drive(self.policies[name], keys).totals)
        return np.concatenate(totals)

    def drive(self, policy: Policy, keys: np.ndarray) -> Trips:
        sizes = {"beams": len(self.radio_map.beam_names), "decisions": self.radio_map.zones}
        return drive_trips(self.road, policy, keys, **sizes)

    def _metrics(self, totals: Totals) -> Metrics:
        def share(best: Totals) -> float:
            """Where nothing can be delivered, every policy is the best."""
            return totals.rate_gbps / best.rate_gbps if best.rate_gbps else 1.0

        return {
            "rate_gbps": totals.rate_gbps,
            "handovers": totals.handovers,
            "disconnection": max(0.0, 1 - totals.connected_s / totals.time_s),
            "share_of_optimal": share(self.optimal),
            "share_of_informed": share(self.informed),
        }
