"""Where each state's actions lie in the table. This is data, so one kernel serves every agent."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from plql.errors import InputError
from plql.jit import Record, inline, unsigned
from plql.machine import memory_bytes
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
_CELL_BYTES = 200
_KEPT = 2  # the last digit of a kept beam's key, in base 3


class Layout(NamedTuple):
    """A *row* is the places of one zone and direction that an agent cannot tell apart, and a
    *choice* is a row with one of the zone's links.

    A choice owns one cell for each speed, or for each level and speed. Choices with the same
    key own the same cells. Rows are in the order in which trips pass them.
    """

    cells: int
    speeds: int  # how many are told apart: all, or 1
    level_stride: int  # 0 where the last level is ignored
    first_choice: np.ndarray  # [places, 2] UNREACHABLE where no trip leads
    first_cell: np.ndarray  # [choices]
    kept_cell: np.ndarray  # [places, 2] or empty: keeping the beam has these cells, by level
    row_direction: np.ndarray  # [rows]
    first_member: np.ndarray  # [rows + 1] a row's members run up to the next row's first
    members: np.ndarray  # places


class Choices(NamedTuple):
    """The facts of every choice that can occur, each as a [choices] array."""

    direction: np.ndarray
    zone: np.ndarray
    beam: np.ndarray  # the one held; where a row has several, any of them
    station: np.ndarray  # that beam's
    action: np.ndarray
    handover: np.ndarray


class Row(NamedTuple):
    """One state's view of the table: an action for each link of its zone."""

    first_choice: int
    actions: int
    offset: int  # of the speed and the level within a choice's cells
    kept: int  # the action that has a cell of its own, or -1
    kept_cell: int


class StateRule(NamedTuple):
    """What an agent tells apart."""

    key: Callable[[Choices], np.ndarray]  # equal where choices share their cells
    by_beam: bool  # the key needs the held beam, which makes the layout quadratic in the beams
    by_level: bool
    keeps: bool = False  # keeping the beam is told apart, by the last level
    by_speed: bool = True
    facts: Collection[str] = ("direction", "zone", "handover")  # those that the key reads


def rule_of(facts: Collection[str]) -> StateRule:
    """A cell for each action and each combination of those facts."""
    held = {"beam"} if "beam" in facts else {"station"} & {*facts}  # a beam implies its station
    wanted = {*facts} - {"beam", "station"} | held | {"action"}

    def key(choices: Choices) -> np.ndarray:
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

    def key(c: Choices) -> np.ndarray:
        stays_off = levels & (c.beam == NULL) & (c.action == NULL)
        return _link_key(c) + c.handover + _KEPT * stays_off

    return StateRule(key, False, False, levels)


def _link_key(choices: Choices) -> np.ndarray:
    return ((choices.direction << 16 | choices.zone) << 16 | choices.action) * 3


def build_layout(coverage: Coverage, rule: StateRule) -> Layout:
    rows, choices = list_choices(coverage, rule)
    kept = kept_choices(coverage, rule)
    keys, block = np.unique(cell_keys(rule, choices, kept), return_inverse=True)
    by_level = np.full(len(keys), rule.by_level)
    by_level[block[len(choices.zone) :]] = True
    speeds = coverage.speeds if rule.by_speed else 1
    sizes = np.where(by_level, LEVELS, 1) * speeds
    if sizes.sum() > most_cells():
        raise _too_large(f"{sizes.sum():,} cells", rule)
    first_cell, first_kept = np.split((sizes.cumsum() - sizes)[block], [len(choices.zone)])
    kept_cell = np.full((len(coverage.place_beam) * rule.keeps, 2), -1, np.int32)
    kept_cell[coverage.place_offset[kept.beam] + kept.zone, kept.direction] = first_kept
    return rows._replace(
        cells=int(sizes.sum()),
        speeds=speeds,
        level_stride=rule.by_level * speeds,
        first_cell=first_cell.astype(np.int32),
        kept_cell=kept_cell,
    )


def cell_keys(rule: StateRule, choices: Choices, kept: Choices) -> np.ndarray:
    """The key of every choice, and then of every kept beam. Cells lie in the order of keys."""
    return np.concatenate([rule.key(choices), _link_key(kept) + _KEPT])


def kept_choices(coverage: Coverage, rule: StateRule) -> Choices:
    """Every way to keep a beam that has cells of its own, in the order of `kept_cell`."""
    covers = (coverage.place_link != NO_LINK)[:, None]
    place, direction = np.nonzero(_reachable(coverage) & covers & rule.keeps)
    zone, beam = (of[place].astype(np.int64) for of in (coverage.place_zone, coverage.place_beam))
    return Choices(
        direction, zone, beam, coverage.beam_station[beam], beam, np.zeros(len(place), bool)
    )


def list_choices(coverage: Coverage, rule: StateRule) -> tuple[Layout, Choices]:
    """A layout that has its rows but no cells yet, and every choice that a trip can meet."""
    place, direction = np.nonzero(_reachable(coverage))
    zone, beam = (of[place].astype(np.int64) for of in (coverage.place_zone, coverage.place_beam))
    passed = np.where(direction, coverage.zones - 1 - zone, zone)
    held = beam if rule.by_beam else coverage.beam_station[beam]
    _, first, row, members = np.unique(
        (direction << 16 | passed) << 16 | held, True, True, return_counts=True
    )
    actions = np.diff(coverage.first_link)[zone[first]].astype(np.int64)
    if actions.sum() > MAX_CHOICES:
        raise _too_large(f"{actions.sum():,} choices", rule)
    if rule.by_beam:  # listing the choices takes long, so refuse before that if possible
        widest = np.zeros((2, len(coverage.beam_station)), np.int64)
        np.maximum.at(widest, (direction[first], beam[first]), actions)
        cells = widest.max(axis=0).sum() * (LEVELS if rule.by_level else 1)
        if (cells := cells * (coverage.speeds if rule.by_speed else 1)) > most_cells():
            raise _too_large(f"{cells:,} cells or more", rule)
    starts = actions.cumsum() - actions
    first_choice = np.full((len(coverage.place_beam), 2), UNREACHABLE, np.int32)
    first_choice[place, direction] = starts[row]
    order = direction[first], np.r_[0, members.cumsum()], place[row.argsort(kind="stable")]
    rows = Layout(0, 0, 0, first_choice, starts, starts, *(a.astype(np.int32) for a in order))

    link = np.arange(actions.sum()) + np.repeat(coverage.first_link[zone[first]] - starts, actions)
    direction, zone, beam = (np.repeat(fact[first], actions) for fact in (direction, zone, beam))
    action = coverage.link_beam[link]
    handover = is_handover(coverage, beam, action)
    return rows, Choices(direction, zone, beam, coverage.beam_station[beam], action, handover)


class Blocks(NamedTuple):
    """The table in order: runs of cells that differ only in the level and the speed."""

    choices: Choices  # one that owns each block
    keys: np.ndarray
    kept: np.ndarray
    first_cell: np.ndarray
    levels: np.ndarray  # how many are told apart


def blocks_of(
    coverage: Coverage,
    layout: Layout,
    rule: StateRule,
    renamed: Callable[[Choices], Choices] = lambda choices: choices,
) -> Blocks:
    choices, kept = renamed(list_choices(coverage, rule)[1]), renamed(kept_choices(coverage, rule))
    first = np.concatenate([layout.first_cell, layout.kept_cell[layout.kept_cell >= 0]])
    first, one = np.unique(first, return_index=True)
    owners = Choices(*(np.concatenate(facts)[one] for facts in zip(choices, kept, strict=True)))
    levels = np.diff(first, append=layout.cells) // layout.speeds
    keys = cell_keys(rule, choices, kept)[one]
    return Blocks(owners, keys, one >= len(choices.zone), first, levels)


def visited(coverage: Coverage, layout: Layout, visits: np.ndarray) -> np.ndarray:
    """[zones, 2] whether a cell of any choice there has been visited."""
    place, direction = layout.members[layout.first_member[:-1]], layout.row_direction
    before, size = np.r_[0, np.cumsum(visits > 0)], layout.level_stride * LEVELS or layout.speeds
    ends = np.minimum(layout.first_cell + size, layout.cells)
    chosen = before[ends] > before[layout.first_cell]
    rows = np.logical_or.reduceat(chosen, layout.first_choice[place, direction])
    result = np.zeros((coverage.zones, 2), bool)
    result[coverage.place_zone[place[rows]], direction[rows]] = True
    return result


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


def most_cells() -> int:
    """What fits this machine: a run holds each cell's value and count several times over."""
    return min(2**31 - 1, int(memory_bytes() / _CELL_BYTES))


def _too_large(size: str, rule: StateRule) -> InputError:
    if rule.by_beam:
        return InputError(
            f"this agent's state includes the beam, so its table grows with the square of a "
            f"zone's beams, here to {size}: use --agent planner or --agent zoned, or fewer beams "
            "(road.stations, road.beams_per_station)"
        )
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
    place, first_link = (
        unsigned(place_of(coverage, zone, beam)),
        coverage.first_link[unsigned(zone)],
    )
    way = unsigned(direction)
    speed, kept, kept_cell = min(speed_mps - coverage.min_speed_mps, layout.speeds - 1), -1, 0
    if len(layout.kept_cell) and layout.kept_cell[place, way] >= 0:
        kept = coverage.place_link[place] - first_link
        kept_cell = layout.kept_cell[place, way] + coverage.speeds * level + speed
    actions, offset = (
        coverage.first_link[unsigned(zone + 1)] - first_link,
        layout.level_stride * level,
    )
    return Row(layout.first_choice[place, way], actions, offset + speed, kept, kept_cell)


@inline
def shared(row: Row) -> Row:
    """The row as all of its places see it: with no cell of its own for the kept beam."""
    return Row(row.first_choice, row.actions, row.offset, -1, 0)


@inline
def cell_of(layout: Layout, row: Row, action: int) -> int:
    """The cell of the row's `action`-th link."""
    cell = layout.first_cell[unsigned(row.first_choice + action)] + row.offset
    return row.kept_cell if action == row.kept else cell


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
def greedy(layout: Layout, q: np.ndarray, row: Row, draw: float) -> int:
    """The row's best action. `draw`, from [0, 1), picks among equals."""
    # No branch on a value, since the processor could not predict it.
    best, choice, ties = value_of(layout, q, row, 0), 0, 1
    for action in range(1, row.actions):
        value = value_of(layout, q, row, action)
        choice = action if value >= best else choice
        ties, best = ties * (value <= best) + (value >= best), max(best, value)
    if ties > 1 and draw * ties >= 1:
        skip = int(draw * ties)
        for action in range(choice - 1, -1, -1):
            skip -= value_of(layout, q, row, action) == best
            if skip == 0:
                return action
    return choice  # also where the eNodeB changed the row while we were looking
