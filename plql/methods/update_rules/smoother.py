"""Each link's mean rate, pooled with its neighbours' as far as the data allow.

Along a beam, the mean rate is modelled as a Gauss-Markov process whose correlation from one
zone to the next is chosen by marginal likelihood. At 1 a beam's zones pool all their
evidence, and at 0 each stands alone. A Kalman smoother does this in linear time.

Where a station has many narrow beams, the next beam is more alike than the next zone. The same
model then runs across the beams of each zone, unless the data show them to be unlike.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.road.coverage import NO_LINK, Coverage

_CORRELATIONS = (1.0, 0.99, 0.96, 0.9, 0.8, 0.6, 0.3, 0.0)
_MANY_BEAMS, _ALIKE = 8, 0.6  # of a station in a zone; and the least correlation between them


class Evidence(NamedTuple):
    """Of each link: its mean rate less the prior's, and that figure's precision."""

    deviation: np.ndarray
    precision: np.ndarray


class _Chain(NamedTuple):
    """Links in a row. Neighbours in one group are correlated."""

    link: np.ndarray  # NO_LINK leaves a gap
    group: np.ndarray
    correlation: float


def smooth(
    coverage: Coverage, evidence: Evidence, prior_variance: float, *, across_beams: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior deviation of every link, and its variance."""
    passes = np.empty((2, 2, len(coverage.link_beam)))

    def run(chain: _Chain, direction: int = 0) -> float:
        return _filter(chain, evidence, prior_variance, direction, passes[direction])

    best = max(_across(coverage) if across_beams else [], key=run, default=None)
    if not best or best.correlation < _ALIKE:
        along = (_Chain(coverage.place_link, coverage.place_beam, each) for each in _CORRELATIONS)
        best = max(along, key=run)
    run(best, 0), run(best, 1)
    # Both passes include the prior, so it is taken out once.
    means, variances = passes[:, 0], passes[:, 1]
    precision = (1 / variances).sum(axis=0) - 1 / prior_variance + evidence.precision
    weighted = (means / variances).sum(axis=0) + evidence.deviation * evidence.precision
    return weighted / precision, 1 / precision


def _across(coverage: Coverage) -> list[_Chain]:
    """None unless stations have many beams in a zone."""
    begins = np.diff(coverage.beam_station[coverage.link_beam], prepend=0) != 0
    begins[coverage.first_link[:-1]] = True
    if len(begins) < _MANY_BEAMS * begins.sum():
        return []
    link, group = np.arange(len(begins), dtype=np.int32), begins.cumsum(dtype=np.int32)
    # Never 1: one poor beam would end the search among all of its station's.
    return [_Chain(link, group, each) for each in _CORRELATIONS[1:]]


@kernel
def _filter(
    chain: _Chain, evidence: Evidence, prior_variance: float, direction: int, predicted: np.ndarray
) -> float:
    """Predict each link's mean and variance from those before it; return the log-likelihood."""
    places, likelihood = len(chain.link), 0.0
    group, mean, variance = -1, 0.0, prior_variance
    for index in range(places):
        place = places - 1 - index if direction else index
        kept = chain.correlation if chain.group[place] == group else 0.0
        group, link = chain.group[place], chain.link[place]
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
