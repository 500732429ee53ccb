"""A histogram of staleness: the updates between a vehicle's read and its own update."""

import numpy as np

from plql.methods.update_rules.agent import State

# Exact below 64, and within 1% of a bin's middle above.
_EDGES = np.array(sorted({*range(64), *(64 * 2 ** (np.arange(2000) / 40)).astype(int).tolist()}))


def empty() -> np.ndarray:
    return np.zeros(len(_EDGES) - 1, np.int64)


def add(histogram: np.ndarray, least: int, count: int) -> None:
    """Count a batch, each of whose transitions is one update staler than the one before."""
    low, high = _EDGES.searchsorted((least, least + count - 1), side="right")
    edges = _EDGES[low - 1 : high + 1].copy()
    edges[0], edges[-1] = least, least + count
    histogram[low - 1 : high] += edges[1:] - edges[:-1]


def summary(state: State) -> dict[str, int]:
    histogram = state["staleness"]
    middle = histogram.cumsum().searchsorted(histogram.sum() / 2)
    median, most = int(_EDGES[middle] + _EDGES[middle + 1] - 1) // 2, int(state["staleness_max"])
    return {"median": min(median, most), "max": most}
