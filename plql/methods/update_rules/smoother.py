"""Each link's mean rate, pooled with its neighbours' as far as the data allow.

Along a beam, a link's mean rate less the prior's, x in Gbit/s, is modelled as a Gauss-Markov
process. The evidence y measures it with noise:

    x[k] = c x[k - 1] + Normal(0, (1 - c^2) prior variance)
    y[k] = x[k] + Normal(0, 1 / precision[k])

The correlation c is chosen by marginal likelihood. At 1 a beam's zones pool all their evidence,
and at 0 each stands alone. A Kalman filter from each end gives the posterior in linear time.

Where a station has many narrow beams, the next beam is more alike than the next zone. The same
model then runs across the beams of each zone, unless the data show them to be unlike.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.road.coverage import NO_LINK, Coverage

_CORRELATIONS = (1.0, 0.99, 0.96, 0.9, 0.8, 0.6, 0.3, 0.0)
# To pool across beams, a station needs this many in a zone on average, and this correlation.
_MANY_BEAMS = 8
_LEAST_CORRELATION = 0.6
_FORWARD, _BACKWARD = range(2)


class Evidence(NamedTuple):
    """What the draws say of each link by itself."""

    deviation: np.ndarray  # [links] its mean rate less the prior's
    precision: np.ndarray  # [links] 1 / the variance of that figure; 0 without a draw


class _Chain(NamedTuple):
    """A sequence of links. Neighbours in one group are correlated."""

    link: np.ndarray  # NO_LINK leaves a gap
    group: np.ndarray
    correlation: float


def smooth(
    coverage: Coverage, evidence: Evidence, prior_variance: float, *, across_beams: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """[links] the posterior deviation, and [links] its variance."""
    predicted = np.empty((2, 2, len(coverage.link_beam)))  # [direction, mean or variance, links]

    def log_likelihood(chain: _Chain) -> float:
        return _filter(chain, evidence, prior_variance, _FORWARD, predicted[_FORWARD])

    best = None
    if across_beams:
        best = max(_chains_across_beams(coverage), key=log_likelihood, default=None)
    if best is None or best.correlation < _LEAST_CORRELATION:
        best = max(_chains_along_beams(coverage), key=log_likelihood)
    for direction in (_FORWARD, _BACKWARD):
        _filter(best, evidence, prior_variance, direction, predicted[direction])

    # Multiply the two predictions and the link's own evidence. Both predictions include the prior,
    # so it is taken out once.
    means = predicted[:, 0]
    variances = predicted[:, 1]
    precision = (1 / variances).sum(axis=0) - 1 / prior_variance + evidence.precision
    weighted = (means / variances).sum(axis=0) + evidence.deviation * evidence.precision
    return weighted / precision, 1 / precision


def _chains_along_beams(coverage: Coverage) -> list[_Chain]:
    """For each correlation, the chain whose groups are the zones of one beam."""
    return [_Chain(coverage.place_link, coverage.place_beam, each) for each in _CORRELATIONS]


def _chains_across_beams(coverage: Coverage) -> list[_Chain]:
    """The chains whose groups are one station's beams in one zone, if those are many."""
    begins_group = np.diff(coverage.beam_station[coverage.link_beam], prepend=0) != 0
    begins_group[coverage.first_link[:-1]] = True
    links = len(begins_group)
    if links < _MANY_BEAMS * begins_group.sum():
        return []
    link = np.arange(links, dtype=np.int32)
    group = begins_group.cumsum(dtype=np.int32)
    # Never 1: one poor beam would end the search among all of its station's.
    return [_Chain(link, group, each) for each in _CORRELATIONS[1:]]


@kernel
def _filter(
    chain: _Chain, evidence: Evidence, prior_variance: float, direction: int, predicted: np.ndarray
) -> float:
    """Run a Kalman filter along the chain, and return the log-likelihood of the evidence.

    `predicted` is [2, links]. It receives each link's mean and variance, given the links before it.
    """
    length = len(chain.link)
    log_likelihood = 0.0
    group = -1
    mean = 0.0
    variance = prior_variance
    for index in range(length):
        position = length - 1 - index if direction == _BACKWARD else index
        correlation = chain.correlation if chain.group[position] == group else 0.0
        group = chain.group[position]
        mean = correlation * mean
        variance = correlation**2 * variance + (1 - correlation**2) * prior_variance

        link = chain.link[position]
        if link == NO_LINK:
            continue
        predicted[0, link] = mean
        predicted[1, link] = variance
        if evidence.precision[link] > 0:
            noise = 1 / evidence.precision[link]
            innovation = evidence.deviation[link] - mean
            total = variance + noise
            log_likelihood -= 0.5 * (math.log(total) + innovation**2 / total)
            mean += variance / total * innovation
            variance *= noise / total
    return log_likelihood
