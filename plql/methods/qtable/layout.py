"""Where each state's actions lie in the table. This is data, so one kernel serves every agent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.core.machine import memory_bytes
from plql.methods.qtable.states import StateActions, StateRule, cell_keys
from plql.road.coverage import NO_LINK, Coverage, heading, is_handover
from plql.road.radio_map import LEVELS, NULL

UNREACHABLE = -1
MAX_CHOICES = 50_000_000
_CELL_BYTES = 200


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


def kept_choices(coverage: Coverage, rule: StateRule) -> StateActions:
    """Every way to keep a beam that has cells of its own, in the order of `kept_cell`."""
    covers = (coverage.place_link != NO_LINK)[:, None]
    place, direction = np.nonzero(_reachable(coverage) & covers & rule.keeps)
    zone, beam = (of[place].astype(np.int64) for of in (coverage.place_zone, coverage.place_beam))
    return StateActions(
        direction, zone, beam, coverage.beam_station[beam], beam, np.zeros(len(place), bool)
    )


def list_choices(coverage: Coverage, rule: StateRule) -> tuple[Layout, StateActions]:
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
        cells = (widest if "direction" in rule.facts else widest.max(axis=0)).sum()
        cells *= (LEVELS if rule.by_level else 1) * (coverage.speeds if rule.by_speed else 1)
        if cells > most_cells():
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
    return rows, StateActions(direction, zone, beam, coverage.beam_station[beam], action, handover)


class Blocks(NamedTuple):
    """The table in order: runs of cells that differ only in the level and the speed."""

    choices: StateActions  # one that owns each block
    keys: np.ndarray
    kept: np.ndarray
    first_cell: np.ndarray
    levels: np.ndarray  # how many are told apart


def blocks_of(
    coverage: Coverage,
    layout: Layout,
    rule: StateRule,
    renamed: Callable[[StateActions], StateActions] = lambda choices: choices,
) -> Blocks:
    choices, kept = renamed(list_choices(coverage, rule)[1]), renamed(kept_choices(coverage, rule))
    first = np.concatenate([layout.first_cell, layout.kept_cell[layout.kept_cell >= 0]])
    first, one = np.unique(first, return_index=True)
    owners = StateActions(
        *(np.concatenate(facts)[one] for facts in zip(choices, kept, strict=True))
    )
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
