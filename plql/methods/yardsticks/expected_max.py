"""The expected maximum over independent actions, and how often each outcome is that maximum.

Each action has exactly one of its outcomes, by chance. With all outcomes sorted from the best down,

    P(i is the maximum) = p(i) x product over j < i of (1 - p(j))
    E[maximum]          = sum over i of P(i is the maximum) x worth(i)

where p(i) is the chance of outcome i, given that no better outcome of its action occurred. The sum
can stop once some outcome has certainly occurred, so a heap sorts them only as far as needed.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type, routine

_NEGLIGIBLE = 1e-16
_ADDED, _UNSORTED = range(2)  # the entries of `Heap.sizes`


class Outcome(Protocol):
    """An action, with one level that its probe may show."""

    worth: Annotated[float, "<f8"]
    chance: Annotated[float, "<f8"]
    trust: Annotated[float, "<f8"]  # the chance that the probed level is the one delivered
    chosen: Annotated[float, "<f8"]  # the probability that a trip takes the action after this probe
    action: Annotated[int, "<i4"]
    level: Annotated[int, "<i4"]


class Heap(NamedTuple):
    """Outcomes that are sorted on demand, by a heapsort that stops early."""

    outcomes: np.ndarray
    order: np.ndarray  # indices of outcomes: the heap, then those taken off it, the best last
    sizes: np.ndarray  # [2] how many outcomes were added, and how many are still on the heap
    left: np.ndarray  # [actions] the chance of the action's outcomes that are still on the heap


def empty_heap(actions: int, size: int) -> Heap:
    """A heap with room for `size` outcomes."""
    return Heap(
        outcomes=np.zeros(size, record_type(Outcome)),
        order=np.zeros(size, int),
        sizes=np.zeros(2, int),
        left=np.ones(actions),
    )


@inline
def clear(heap: Heap) -> None:
    heap.sizes[_ADDED] = 0


@inline
def outcome_count(heap: Heap) -> int:
    return heap.sizes[_ADDED]


@inline
def add(heap: Heap, action: int, level: int, worth: float, chance: float, trust: float) -> None:
    index = outcome_count(heap)
    outcome = heap.outcomes[index]
    outcome.action = action
    outcome.level = level
    outcome.worth = worth
    outcome.chance = chance
    outcome.trust = trust
    outcome.chosen = 0
    heap.order[index] = index
    heap.left[action] = 1
    heap.sizes[_ADDED] = index + 1


@inline
def heapify(heap: Heap) -> None:
    """Put the outcomes in heap order. Call it once all have been added."""
    heap.sizes[_UNSORTED] = outcome_count(heap)
    for root in range(outcome_count(heap) // 2 - 1, -1, -1):
        _sift_down(heap, root)


@inline
def _beats(a: Outcome, b: Outcome) -> bool:
    return a.worth > b.worth or (a.worth == b.worth and a.action < b.action)


@routine
def _sift_down(heap: Heap, root: int) -> None:
    outcomes = heap.outcomes
    order = heap.order
    size = heap.sizes[_UNSORTED]
    while 2 * root + 1 < size:
        child = 2 * root + 1
        if child + 1 < size:
            # Added, not branched on: the processor could not predict which child is better.
            child += _beats(outcomes[order[child + 1]], outcomes[order[child]])
        if not _beats(outcomes[order[child]], outcomes[order[root]]):
            break
        order[root], order[child] = order[child], order[root]
        root = child


@inline
def _ranked(heap: Heap, rank: int) -> Outcome:
    """The outcome of that rank, 0 being the best. Ranks must be asked for without skipping one.

    When an outcome leaves the heap, its `chance` becomes the p(i) of the equation above.
    """
    order = heap.order
    position = outcome_count(heap) - 1 - rank
    if position < heap.sizes[_UNSORTED]:
        order[0], order[position] = order[position], order[0]
        heap.sizes[_UNSORTED] = position
        _sift_down(heap, 0)
        best = heap.outcomes[order[position]]
        left = max(heap.left[best.action], best.chance)
        heap.left[best.action] = left - best.chance
        best.chance = best.chance / left
    return heap.outcomes[order[position]]


@routine
def expected_max(heap: Heap, own: Heap, action: int, mass: float) -> float:
    """The best outcome's expected worth, with the outcomes of `action` taken from `own`.

    Each outcome's `chosen` gains `mass` times the chance that it is the best.
    """
    undecided = 1.0  # the chance that none of the outcomes so far occurred
    worth = 0.0
    rank = 0
    own_rank = 0
    while undecided > _NEGLIGIBLE:
        heap_has_more = rank < outcome_count(heap)
        own_has_more = own_rank < outcome_count(own)
        if own_has_more and (
            not heap_has_more or _beats(_ranked(own, own_rank), _ranked(heap, rank))
        ):
            outcome = _ranked(own, own_rank)
            own_rank += 1
        elif heap_has_more:
            outcome = _ranked(heap, rank)
            rank += 1
            if outcome.action == action:
                continue
        else:
            break
        chance = undecided * outcome.chance
        undecided -= chance
        worth += chance * outcome.worth
        outcome.chosen += mass * chance
    return worth
