"""How shared beams serve the whole road, and how evenly."""

from functools import partial

import numpy as np

from plql.metrics.metric import Metric
from plql.scenarios import SharedBeams


def _jains_index(gbps: np.ndarray) -> float:
    return gbps.mean() ** 2 / np.mean(gbps**2) if gbps.any() else 1.0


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
    lambda e, _: e.statistic(partial(np.percentile, q=5), e.data_gbit / e.time_s),
    unit="Gbit/s",
)
FAIRNESS = _metric(
    "fairness",
    "fairness",
    "Jain's fairness",
    lambda e, _: e.statistic(_jains_index, e.data_gbit / e.time_s),
)
