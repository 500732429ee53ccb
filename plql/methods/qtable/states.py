"""What an agent tells apart, as a rule that gives each possible choice a key."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from plql.road.radio_map import NULL

_KEPT = 2  # the last digit of a kept beam's key, in base 3


class StateActions(NamedTuple):
    """The facts of every choice that can occur, each as a [choices] array."""

    direction: np.ndarray
    zone: np.ndarray
    beam: np.ndarray  # the one held; where a row has several, any of them
    station: np.ndarray  # that beam's
    action: np.ndarray
    handover: np.ndarray


class StateRule(NamedTuple):
    """What an agent tells apart."""

    key: Callable[[StateActions], np.ndarray]  # equal where choices share their cells
    by_beam: bool  # the key needs the held beam, which makes the layout quadratic in the beams
    by_level: bool
    keeps: bool = False  # keeping the beam is told apart, by the last level
    by_speed: bool = True
    facts: Collection[str] = ("direction", "zone", "handover")  # those that the key reads


def rule_of(facts: Collection[str]) -> StateRule:
    """A cell for each action and each combination of those facts."""
    held = {"beam"} if "beam" in facts else {"station"} & {*facts}  # a beam implies its station
    wanted = {*facts} - {"beam", "station"} | held | {"action"}

    def key(choices: StateActions) -> np.ndarray:
        keys = np.zeros(len(choices.zone), np.int64)
        for name in ("direction", "zone", "beam", "station", "action", "handover"):
            if name in wanted:
                keys = keys << (1 if name == "handover" else 16) | getattr(choices, name)
        return keys

    return StateRule(
        key, "beam" in facts, "level" in facts, by_speed="speed" in facts, facts=wanted
    )


paper_rule = rule_of(("level", "beam", "speed", "direction"))  # it has no position


def zoned_rule(*, levels: bool) -> StateRule:
    """The least state that loses nothing.

    A link's worth depends on the direction, the speed, and whether taking it is a handover.
    With `levels`, keeping the beam is told apart too, by the last level.
    """

    def key(c: StateActions) -> np.ndarray:
        stays_off = levels & (c.beam == NULL) & (c.action == NULL)
        return _link_key(c) + c.handover + _KEPT * stays_off

    return StateRule(key, False, False, levels)


def _link_key(choices: StateActions) -> np.ndarray:
    return ((choices.direction << 16 | choices.zone) << 16 | choices.action) * 3


def cell_keys(rule: StateRule, choices: StateActions, kept: StateActions) -> np.ndarray:
    """The key of every choice, and then of every kept beam. Cells lie in the order of keys."""
    return np.concatenate([rule.key(choices), _link_key(kept) + _KEPT])
