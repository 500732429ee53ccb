"""What an agent tells apart, as a rule that gives each possible choice a key."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from plql.road.radio_map import NULL

# The last digit of a zoned key, in base 3, is 0 without a handover, 1 with one, or this.
_KEPT = 2


class StateActions(NamedTuple):
    """The facts of every choice that can occur, each as a [choices] array."""

    direction: np.ndarray
    zone: np.ndarray
    beam: np.ndarray  # the one held; where a row has several, any of them
    station: np.ndarray  # of that beam
    action: np.ndarray  # the beam that is taken
    handover: np.ndarray  # whether taking it is a handover


class StateRule(NamedTuple):
    """What an agent tells apart."""

    key: Callable[[StateActions], np.ndarray]  # equal where choices share their cells
    by_beam: bool  # the key needs the held beam, which makes the layout quadratic in the beams
    by_level: bool
    keeps: bool = False  # keeping the beam is told apart, by the last level
    by_speed: bool = True
    facts: Collection[str] = ("direction", "zone", "handover")  # those that the key reads


def rule_of(facts: Collection[str]) -> StateRule:
    """The rule that gives a cell to each action and each combination of those facts."""
    wanted = {*facts, "action"}
    if "beam" in wanted:
        wanted.discard("station")  # a beam implies its station

    def key(choices: StateActions) -> np.ndarray:
        keys = np.zeros(len(choices.zone), np.int64)
        for name in ("direction", "zone", "beam", "station", "action", "handover"):
            if name in wanted:
                bits = 1 if name == "handover" else 16
                keys = keys << bits | getattr(choices, name)
        return keys

    return StateRule(
        key=key,
        by_beam="beam" in facts,
        by_level="level" in facts,
        by_speed="speed" in facts,
        facts=wanted,
    )


paper_rule = rule_of(("level", "beam", "speed", "direction"))  # it has no position


def zoned_rule(*, levels: bool) -> StateRule:
    """The rule of the smallest state on which a policy can be optimal.

    A link's worth depends on the direction, the speed, and whether taking it is a handover.
    With `levels`, keeping the beam is told apart too, by the last level.
    """

    def key(choices: StateActions) -> np.ndarray:
        keys = _link_key(choices) + choices.handover
        if levels:  # staying on the null beam is keeping it
            keys[(choices.beam == NULL) & (choices.action == NULL)] += _KEPT
        return keys

    return StateRule(key=key, by_beam=False, by_level=False, keeps=levels)


def _link_key(choices: StateActions) -> np.ndarray:
    """A key for the direction and the link that is taken, whose last digit in base 3 is 0."""
    return ((choices.direction << 16 | choices.zone) << 16 | choices.action) * 3


def cell_keys(rule: StateRule, choices: StateActions, kept: StateActions) -> np.ndarray:
    """The key of every choice, and then of every kept beam. Cells lie in the order of keys."""
    return np.concatenate([rule.key(choices), _link_key(kept) + _KEPT])
