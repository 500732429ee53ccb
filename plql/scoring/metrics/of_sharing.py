"""How shared beams serve the whole road, and how evenly."""

from functools import partial

import numpy as np

from plql.scoring.metrics.metric import Metric
from plql.scoring.scenarios import SharedBeams
from plql.scoring.scenarios.episodes import Estimate, fifth_percentile
from plql.scoring.scenarios.shared_beams import SharedEpisodes

_LEAST_TRIPS = 100  # for an interval of their spread, so that five lie below the 5th percentile


def _p5_rate(e: SharedEpisodes, scenario: SharedBeams) -> Estimate:
    gbps = e.data_gbit / e.time_s
    low = fifth_percentile(gbps, np.ones(len(gbps)), e.stream, too_few=len(gbps) < _LEAST_TRIPS)
    return low._replace(value=float(np.percentile(gbps, 5)))  # interpolated between two trips


def _jains_index(gbps: np.ndarray) -> float:
    return gbps.mean() ** 2 / np.mean(gbps**2) if gbps.any() else 1.0


def _fairness(e: SharedEpisodes, scenario: SharedBeams) -> Estimate:
    gbps = e.data_gbit / e.time_s
    return e.statistic(_jains_index, gbps)._replace(too_few=len(gbps) < _LEAST_TRIPS)


_metric = partial(Metric, scenarios=(SharedBeams,))
TOTAL_RATE = _metric(
    "total_gbps",
    "whole road",
    "Rate of the whole road",
    lambda e, scenario: e.trip_mean(e.data_gbit * scenario.trips_per_s),
    unit="Gbit/s",
)
P5_RATE = _metric(
    "p5_rate_gbps",
    "5th percentile",
    "5th percentile of trips",
    _p5_rate,
    unit="Gbit/s",
)
FAIRNESS = _metric("fairness", "fairness", "Jain's fairness", _fairness)
