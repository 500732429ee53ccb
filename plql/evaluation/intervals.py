"""95% intervals over trips or drives, as half-widths."""

import numpy as np


def half_width(values: np.ndarray, quantile: float) -> float:
    """Of their mean."""
    return float(quantile * values.std(ddof=1) / np.sqrt(len(values)))


def ratio_errors(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """What each trip adds to the error of sum(above) / sum(below), by the delta method."""
    if not below.any():
        return np.zeros(len(below))
    return (above - above.mean() / below.mean() * below) / below.mean()


def students_t(count: int) -> float:
    """The quantile for a mean of that many."""
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(count - 1, 0.975))
