"""A histogram of staleness: the updates between a vehicle's read and its own update."""

import numpy as np

from plql.methods.update_rules.agent import State

# Below 64 each value has a bin. Above, 40 bins to a doubling keep it within 1% of its bin's middle.
_GEOMETRIC_EDGES = (64 * 2 ** (np.arange(2000) / 40)).astype(int)
_EDGES = np.array(sorted({*range(64), *_GEOMETRIC_EDGES.tolist()}))


def empty() -> np.ndarray:
    return np.zeros(len(_EDGES) - 1, np.int64)


def add(histogram: np.ndarray, least: int, count: int) -> None:
    """Count a batch, each of whose transitions is one update staler than the one before."""
    low, high = _EDGES.searchsorted((least, least + count - 1), side="right")
    edges = _EDGES[low - 1 : high + 1].copy()
    edges[0] = least  # the batch fills only a part of its first bin, and of its last
    edges[-1] = least + count
    histogram[low - 1 : high] += edges[1:] - edges[:-1]


def summary(state: State) -> dict[str, int]:
    histogram = state["staleness"]
    median_bin = histogram.cumsum().searchsorted(histogram.sum() / 2)
    median = int(_EDGES[median_bin] + _EDGES[median_bin + 1] - 1) // 2
    largest = int(state["staleness_max"])
    return {"median": min(median, largest), "max": largest}
