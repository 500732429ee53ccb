"""The expected maximum over independent actions, and how often each outcome is that maximum.

Each action has exactly one of its outcomes, by chance. Going down from the best outcome, one is
the maximum if it occurs and no better one did. That is the product of distribution functions. It
can stop once some outcome has certainly occurred, so a heap sorts them only as far as needed.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type, routine

_NEGLIGIBLE = 1e-16


class Outcome(Protocol):
    """An action, with one level that its probe may show."""

    worth: Annotated[float, "<f8"]
    chance: Annotated[float, "<f8"]
    trust: Annotated[float, "<f8"]  # the chance that the probed level is the one delivered
    chosen: Annotated[float, "<f8"]  # the probability that a trip takes the action after this probe
    action: Annotated[int, "<i4"]
    level: Annotated[int, "<i4"]


class Heap(NamedTuple):
    outcomes: np.ndarray
    order: np.ndarray  # the heap, followed by the outcomes taken off it, the best last
    sizes: np.ndarray  # [2] of all that, and of the heap
    left: np.ndarray  # [actions] the chance of those of its outcomes that are still on the heap


def empty_heap(actions: int, size: int) -> Heap:
    outcomes = np.zeros(size, record_type(Outcome))
    return Heap(outcomes, np.zeros(size, int), np.zeros(2, int), np.ones(actions))


@inline
def add(heap: Heap, action: int, level: int, worth: float, chance: float, trust: float) -> None:
    size = heap.sizes[0]
    new = heap.outcomes[size]
    new.action, new.level, new.worth = action, level, worth
    new.chance, new.trust, new.chosen = chance, trust, 0
    heap.order[size], heap.left[action], heap.sizes[0] = size, 1, size + 1


@inline
def heapify(heap: Heap) -> None:
    """Call once all outcomes are in."""
    heap.sizes[1] = heap.sizes[0]
    for root in range(heap.sizes[0] // 2 - 1, -1, -1):
        _sift(heap, root)


@inline
def _beats(a: Outcome, b: Outcome) -> bool:
    return a.worth > b.worth or (a.worth == b.worth and a.action < b.action)


@routine
def _sift(heap: Heap, root: int) -> None:
    outcomes, order, size = heap.outcomes, heap.order, heap.sizes[1]
    while 2 * root + 1 < size:
        child = 2 * root + 1
        child += child + 1 < size and _beats(outcomes[order[child + 1]], outcomes[order[child]])
        if not _beats(outcomes[order[child]], outcomes[order[root]]):
            break
        order[root], order[child], root = order[child], order[root], child


@inline
def _ranked(heap: Heap, rank: int) -> Outcome:
    """The next outcome down. Its `chance` becomes that given none of its action's better ones."""
    order, last = heap.order, heap.sizes[0] - 1 - rank
    if last < heap.sizes[1]:
        order[0], order[last], heap.sizes[1] = order[last], order[0], last
        _sift(heap, 0)
        best = heap.outcomes[order[last]]
        left = max(heap.left[best.action], best.chance)
        heap.left[best.action], best.chance = left - best.chance, best.chance / left
    return heap.outcomes[order[last]]


@routine
def expected_max(heap: Heap, own: Heap, action: int, mass: float) -> float:
    """The best outcome's expected worth, with the outcomes of `action` taken from `own`.

    Each outcome's `chosen` gains `mass` times the chance that it is the best.
    """
    undecided, worth, rank, own_rank = 1.0, 0.0, 0, 0
    while undecided > _NEGLIGIBLE and (rank < heap.sizes[0] or own_rank < own.sizes[0]):
        if rank == heap.sizes[0] or (
            own_rank < own.sizes[0] and _beats(_ranked(own, own_rank), _ranked(heap, rank))
        ):
            outcome, own_rank = _ranked(own, own_rank), own_rank + 1
        else:
            outcome, rank = _ranked(heap, rank), rank + 1
            if outcome.action == action:
                continue
        chance = undecided * outcome.chance
        undecided, worth = undecided - chance, worth + chance * outcome.worth
        outcome.chosen += mass * chance
    return worth
