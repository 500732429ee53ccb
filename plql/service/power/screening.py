"""Whether a report's power was measured, or comes from a receiver that has failed.

Measured power differs from beam to beam, and changes as a vehicle moves. It also has an order: a
beam reads about what it read a moment ago, and often about what the next beam reads. A report is
judged by itself. So this holds for any method, from the first report on, and when a road changes.
"""

import math

import numpy as np
from scipy.stats import rankdata

from plql.road.radio_map import NULL

_LEAST_PAIRS = 10  # with fewer, a report cannot be judged
_LEAST_M = 10.0  # over which power must change
_CLEAR_CORRELATION = 0.4  # a lower one counts only if it is this many standard errors above 0:
_STANDARD_ERRORS = 3.0


def is_measured(readings: np.ndarray) -> bool:
    """False if the power is constant, or random."""
    value = readings["value"]
    same_sample = np.diff(readings["sample"]) == 0
    if same_sample.sum() >= _LEAST_PAIRS and (value[1:] == value[:-1])[same_sample].all():
        return False

    # Ranks, so that neither the unit nor a few wild values matter.
    rank = rankdata(value)
    by_beam = np.argsort(readings["beam"], kind="stable")
    same_beam = np.diff(readings["beam"][by_beam]) == 0
    is_next = np.diff(readings["sample"][by_beam]) == 1
    changes = np.diff(rank[by_beam])[same_beam & is_next]
    if len(changes) < _LEAST_PAIRS:
        return True
    if not changes.any():
        return bool(np.ptp(readings["position_m"]) < _LEAST_M)
    initial = rankdata(value[readings["held"] == NULL])
    return _is_correlated(changes, rank) or _is_correlated(np.diff(initial), initial)


def _is_correlated(differences: np.ndarray, values: np.ndarray) -> bool:
    """Whether pairs of the values, with these differences, are more alike than any two are."""
    if len(differences) < _LEAST_PAIRS or not values.var():
        return False
    correlation = 1 - np.mean(differences**2) / (2 * values.var())
    return bool(
        correlation > min(_CLEAR_CORRELATION, _STANDARD_ERRORS / math.sqrt(len(differences)))
    )
