"""How shared beams serve the whole road, and how evenly."""

from functools import partial

import numpy as np

from plql.scoring.metrics.metric import Metric
from plql.scoring.scenarios import SharedBeams
from plql.scoring.scenarios.episodes import Estimate, fifth_percentile
from plql.scoring.scenarios.shared_beams import SharedEpisodes

_LEAST_TRIPS = 100  # for an interval of their spread, so that five lie below the 5th percentile


def _total_rate(episodes: SharedEpisodes, scenario: SharedBeams) -> Estimate:
    return episodes.trip_mean(episodes.data_gbit * scenario.trips_per_s)


def _p5_rate(episodes: SharedEpisodes, scenario: SharedBeams) -> Estimate:
    gbps = episodes.data_gbit / episodes.time_s
    too_few = len(gbps) < _LEAST_TRIPS
    low = fifth_percentile(gbps, np.ones(len(gbps)), episodes.stream, too_few)
    return low._replace(value=float(np.percentile(gbps, 5)))  # interpolated between two trips


def _jains_index(gbps: np.ndarray) -> float:
    """mean(x)^2 / mean(x^2) of the trips' rates: 1 if all are equal, 1/n if one trip gets all."""
    return gbps.mean() ** 2 / np.mean(gbps**2) if gbps.any() else 1.0


def _fairness(episodes: SharedEpisodes, scenario: SharedBeams) -> Estimate:
    gbps = episodes.data_gbit / episodes.time_s
    return episodes.statistic(_jains_index, gbps)._replace(too_few=len(gbps) < _LEAST_TRIPS)


_metric = partial(Metric, scenarios=(SharedBeams,))
TOTAL_RATE = _metric(
    name="total_gbps",
    title="whole road",
    description="Rate of the whole road",
    estimate=_total_rate,
    unit="Gbit/s",
)
P5_RATE = _metric(
    name="p5_rate_gbps",
    title="5th percentile",
    description="5th percentile of trips",
    estimate=_p5_rate,
    unit="Gbit/s",
)
FAIRNESS = _metric(
    name="fairness", title="fairness", description="Jain's fairness", estimate=_fairness
)
