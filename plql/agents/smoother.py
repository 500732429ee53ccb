"""Each link's mean rate, pooled with its beam's nearby zones as far as the data allow.

Along a beam, the mean rate is modelled as a Gauss-Markov process whose correlation from one
zone to the next is chosen by marginal likelihood. At 1 a beam's zones pool all their
evidence, and at 0 each stands alone. A Kalman smoother does this in linear time.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.jit import kernel
from plql.road.coverage import NO_LINK, Coverage

_CORRELATIONS = (1.0, 0.99, 0.96, 0.9, 0.8, 0.6, 0.3, 0.0)


class Evidence(NamedTuple):
    """Of each link: its mean rate less the prior's, and that figure's precision."""

    deviation: np.ndarray
    precision: np.ndarray


def smooth(
    coverage: Coverage, evidence: Evidence, prior_variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior deviation of every link, and its variance."""
    passes = np.empty((2, 2, len(coverage.link_beam)))

    def run(correlation: float, direction: int = 0) -> float:
        return _filter(
            coverage, evidence, prior_variance, correlation, direction, passes[direction]
        )

    best = max(_CORRELATIONS, key=run)
    run(best, 0), run(best, 1)
    # Both passes include the prior, so it is taken out once.
    means, variances = passes[:, 0], passes[:, 1]
    precision = (1 / variances).sum(axis=0) - 1 / prior_variance + evidence.precision
    weighted = (means / variances).sum(axis=0) + evidence.deviation * evidence.precision
    return weighted / precision, 1 / precision


@kernel
def _filter(
    coverage: Coverage,
    evidence: Evidence,
    prior_variance: float,
    correlation: float,
    direction: int,
    predicted: np.ndarray,
) -> float:
    """Predict each link's mean and variance from the zones before it; return the log-likelihood."""
    places, likelihood = len(coverage.place_beam), 0.0
    beam, mean, variance = -1, 0.0, prior_variance
    for index in range(places):
        place = places - 1 - index if direction else index
        kept = correlation if coverage.place_beam[place] == beam else 0.0
        beam, link = coverage.place_beam[place], coverage.place_link[place]
        mean, variance = kept * mean, kept**2 * variance + (1 - kept**2) * prior_variance
        if link == NO_LINK:
            continue
        predicted[0, link], predicted[1, link] = mean, variance
        if evidence.precision[link] > 0:
            noise, surprise = 1 / evidence.precision[link], evidence.deviation[link] - mean
            likelihood -= 0.5 * (math.log(variance + noise) + surprise**2 / (variance + noise))
            mean += variance / (variance + noise) * surprise
            variance *= noise / (variance + noise)
    return likelihood
