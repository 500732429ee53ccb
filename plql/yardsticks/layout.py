"""Where each state's actions lie in the table. This is data, so one kernel serves every agent."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plql.errors import InputError
from plql.jit import Record, inline, unsigned
from plql.road.coverage import (
    NO_LINK,
    Coverage,
    heading,
    is_handover,
    link_of,
    place_of,
    within_reach,
)
from plql.road.radio_map import LEVELS, NULL

UNREACHABLE = -1
MAX_CHOICES = 50_000_000


class Layout(NamedTuple):
    """A *choice* is a place, a direction, and one of the links of the place's zone.

    A choice owns one cell for each speed, or for each level and speed. Choices that an agent
    cannot tell apart own the same cells.
    """

    cells: int
    first_choice: np.ndarray  # [places, 2] UNREACHABLE where no trip leads
    first_cell: np.ndarray  # [choices]
    level_stride: np.ndarray  # [choices] 0 where the last level is ignored


class Choices(NamedTuple):
    """The facts of every choice that can occur, each as a [choices] array."""

    direction: np.ndarray
    zone: np.ndarray
    beam: np.ndarray
    action: np.ndarray
    handover: np.ndarray
    keeps: np.ndarray  # the action is the beam that is held


class Row(NamedTuple):
    """One state's view of the table: an action for each link of its zone."""

    first_choice: int
    actions: int
    speed: int
    level: int


# Gives each choice an integer key, equal where cells are shared, and whether the level counts.
StateRule = Callable[[Choices], tuple[np.ndarray, np.ndarray]]


def paper_rule(choices: Choices) -> tuple[np.ndarray, np.ndarray]:
    """The paper's state, (last level, beam, speed, direction), which has no position."""
    key = (choices.direction << 16 | choices.beam) << 16 | choices.action
    return key, np.ones(len(key), bool)


def zoned_rule(*, levels: bool) -> StateRule:
    """The least state that loses nothing.

    A link's worth depends on the direction, the speed, and whether taking it is a handover.
    With `levels`, keeping the beam is told apart too, by the last level.
    """

    def rule(choices: Choices) -> tuple[np.ndarray, np.ndarray]:
        keeps = choices.keeps & levels
        link = (choices.direction << 16 | choices.zone) << 16 | choices.action
        return link * 3 + choices.handover + 2 * keeps, keeps

    return rule


def build_layout(coverage: Coverage, rule: StateRule) -> Layout:
    first_choice, choices = list_choices(coverage)
    key, by_level = rule(choices)
    _, first, block = np.unique(key, return_index=True, return_inverse=True)
    sizes = np.where(by_level[first], LEVELS, 1) * coverage.speeds
    if sizes.sum() >= 2**31:
        raise _too_large(f"{sizes.sum():,} cells")
    return Layout(
        int(sizes.sum()),
        first_choice,
        (sizes.cumsum() - sizes)[block].astype(np.int32),
        (by_level * coverage.speeds).astype(np.uint8),
    )


def list_choices(coverage: Coverage) -> tuple[np.ndarray, Choices]:
    """Every choice that a trip can meet, and where those of each (place, direction) begin."""
    place, direction = np.nonzero(_reachable(coverage))
    zone = coverage.place_zone[place]
    actions = np.diff(coverage.first_link)[zone].astype(np.int64)
    if actions.sum() > MAX_CHOICES:
        raise _too_large(f"{actions.sum():,} choices")
    starts = actions.cumsum() - actions
    first_choice = np.full((len(coverage.place_beam), 2), UNREACHABLE, np.int32)
    first_choice[place, direction] = starts
    link = np.arange(actions.sum()) + np.repeat(coverage.first_link[zone] - starts, actions)
    direction, zone, beam = np.repeat(
        [direction, zone, coverage.place_beam[place]], actions, axis=1
    )
    action = coverage.link_beam[link]
    handover: Any = is_handover(coverage, beam, action)
    return first_choice, Choices(direction, zone, beam, action, handover, beam == action)


def _reachable(coverage: Coverage) -> np.ndarray:
    """[places, 2] whether the place's beam covers a zone at most one epoch back."""
    place, beam = np.arange(len(coverage.place_beam)), coverage.place_beam
    covered_before = np.concatenate([[0], np.cumsum(coverage.place_link != NO_LINK)])
    reachable = np.empty((len(place), 2), bool)
    for direction in (0, 1):
        far = place + direction - heading(direction) * coverage.reach
        far = np.clip(far, coverage.first_place[beam], coverage.first_place[beam + 1])
        reachable[:, direction] = covered_before[far] != covered_before[place + direction]
    reachable[beam == NULL] = True  # a run starts its learners anywhere
    return reachable


def _too_large(size: str) -> InputError:
    return InputError(
        f"this road needs a table of {size}, which is too large: raise road.zone_m, "
        "narrow traffic.speed_spread_mps, or keep fewer beams"
    )


@inline
def has_row(coverage: Coverage, layout: Layout, zone: int, direction: int, beam: int) -> bool:
    if not within_reach(coverage, zone, beam):
        return False
    return layout.first_choice[place_of(coverage, zone, beam), direction] != UNREACHABLE


@inline
def row_of(
    coverage: Coverage,
    layout: Layout,
    zone: int,
    direction: int,
    speed_mps: int,
    beam: int,
    level: int,
) -> Row:
    return Row(
        layout.first_choice[unsigned(place_of(coverage, zone, beam)), direction],
        coverage.first_link[zone + 1] - coverage.first_link[zone],
        speed_mps - coverage.min_speed_mps,
        np.int64(level),  # type: ignore[arg-type]
    )


@inline
def cell_of(layout: Layout, row: Row, action: int) -> int:
    """The cell of the row's `action`-th link."""
    choice = unsigned(row.first_choice + action)
    return layout.first_cell[choice] + layout.level_stride[choice] * row.level + row.speed


@inline
def value_of(layout: Layout, q: np.ndarray, row: Row, action: int) -> float:
    return q[unsigned(cell_of(layout, row, action))]


@inline
def cell_taken(coverage: Coverage, layout: Layout, transition: Record) -> int:
    """The cell of a transition's (s, a)."""
    t = transition
    row = row_of(coverage, layout, t.zone, t.direction, t.speed_mps, t.beam, t.level)
    return cell_of(layout, row, link_of(coverage, t.zone, t.action) - coverage.first_link[t.zone])


@inline
def next_row(coverage: Coverage, layout: Layout, transition: Record) -> Row:
    """The row of a transition's s'."""
    t = transition
    zone, speed_mps = t.next_zone, t.next_speed_mps
    return row_of(coverage, layout, zone, t.direction, speed_mps, t.action, t.next_level)


@inline
def best_value(layout: Layout, q: np.ndarray, row: Row) -> float:
    best = value_of(layout, q, row, 0)
    for action in range(1, row.actions):
        best = max(best, value_of(layout, q, row, action))
    return best


@inline
def epsilon_greedy(layout: Layout, q: np.ndarray, row: Row, explores: bool, draw: float) -> int:
    """Any of the row's actions, or else the best. `draw`, from [0, 1), picks among equals."""
    if explores:
        return int(draw * row.actions)
    # No branch on a value, since the processor could not predict it.
    best, choice, ties = best_value(layout, q, row), 0, 0
    for action in range(row.actions):
        is_best = value_of(layout, q, row, action) == best
        choice = action if is_best else choice
        ties += is_best
    skip = int(draw * ties)
    if skip:
        for action in range(choice - 1, -1, -1):
            skip -= value_of(layout, q, row, action) == best
            if skip == 0:
                return action
    return choice  # also where the eNodeB changed the row while we were looking
