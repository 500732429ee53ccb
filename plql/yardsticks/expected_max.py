"""The best of independent offers: how often each one wins, and what the winner is worth.

Each action makes exactly one of its offers, by chance. Going down from the best offer, one wins
if it is made and none before it was. That is the product of distribution functions, and it can
stop as soon as some offer has certainly been made. So offers are sorted only as far as needed.
"""

from typing import NamedTuple

import numpy as np

from plql.jit import Record, inline, routine

_OFFER = np.dtype(
    [(name, "<f8") for name in ("worth", "chance", "trust", "won")]
    + [("action", "<i4"), ("level", "<i4")]
)
_NEGLIGIBLE = 1e-16


class Pile(NamedTuple):
    offers: np.ndarray
    order: np.ndarray  # a heap of offers, followed by those taken off it, the best last
    sizes: np.ndarray  # [2] of all that, and of the heap
    left: np.ndarray  # [actions] the chance of those of its offers that are still on the heap


def empty_pile(actions: int, offers: int) -> Pile:
    return Pile(np.zeros(offers, _OFFER), np.zeros(offers, int), np.zeros(2, int), np.ones(actions))


@inline
def add_offer(
    pile: Pile, action: int, level: int, worth: float, chance: float, trust: float
) -> None:
    size = pile.sizes[0]
    offer = pile.offers[size]
    offer.action, offer.level, offer.worth = action, level, worth
    offer.chance, offer.trust, offer.won = chance, trust, 0
    pile.order[size], pile.left[action], pile.sizes[0] = size, 1, size + 1


@inline
def close(pile: Pile) -> None:
    """Call once all offers are in."""
    pile.sizes[1] = pile.sizes[0]
    for root in range(pile.sizes[0] // 2 - 1, -1, -1):
        _sift(pile, root)


@inline
def _beats(a: Record, b: Record) -> bool:
    return a.worth > b.worth or (a.worth == b.worth and a.action < b.action)


@routine
def _sift(pile: Pile, root: int) -> None:
    offers, order, size = pile.offers, pile.order, pile.sizes[1]
    while 2 * root + 1 < size:
        child = 2 * root + 1
        child += child + 1 < size and _beats(offers[order[child + 1]], offers[order[child]])
        if not _beats(offers[order[child]], offers[order[root]]):
            break
        order[root], order[child], root = order[child], order[root], child


@inline
def _ranked(pile: Pile, rank: int) -> Record:
    """The next offer down. Its `chance` becomes that given none of its action's better ones."""
    order, last = pile.order, pile.sizes[0] - 1 - rank
    if last < pile.sizes[1]:
        order[0], order[last], pile.sizes[1] = order[last], order[0], last
        _sift(pile, 0)
        offer = pile.offers[order[last]]
        left = max(pile.left[offer.action], offer.chance)
        pile.left[offer.action], offer.chance = left - offer.chance, offer.chance / left
    return pile.offers[order[last]]


@routine
def contest(pile: Pile, own: Pile, action: int, mass: float) -> float:
    """The winner's expected worth, with the offers of `action` taken from `own`.

    Each offer's `won` gains its share of `mass`.
    """
    undecided, worth, rank, own_rank = 1.0, 0.0, 0, 0
    while undecided > _NEGLIGIBLE and (rank < pile.sizes[0] or own_rank < own.sizes[0]):
        if rank == pile.sizes[0] or (
            own_rank < own.sizes[0] and _beats(_ranked(own, own_rank), _ranked(pile, rank))
        ):
            offer, own_rank = _ranked(own, own_rank), own_rank + 1
        else:
            offer, rank = _ranked(pile, rank), rank + 1
            if offer.action == action:
                continue
        wins = undecided * offer.chance
        undecided, worth = undecided - wins, worth + wins * offer.worth
        offer.won += mass * wins
    return worth
