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
_CELL_BYTES = 200  # a run holds each cell's value and count several times over


class Layout(NamedTuple):
    """The index of a Q-table.

    A *row* is the places of one zone and direction that an agent cannot tell apart, and a
    *choice* is a row with one of the zone's links.

    A choice owns one cell for each speed, or for each level and speed. Choices with the same
    key own the same cells. Rows are in the order in which trips pass them.
    """

    cells: int
    speeds: int  # how many are told apart: all, or 1
    level_stride: int  # 0 where the last level is ignored
    first_choice: np.ndarray  # [places, direction] UNREACHABLE where no trip leads
    first_cell: np.ndarray  # [choices]
    # [places, direction] the first of the cells for keeping the beam, or -1 if it has none.
    # Empty for an agent that does not tell keeping apart.
    kept_cell: np.ndarray
    row_direction: np.ndarray  # [rows]
    first_member: np.ndarray  # [rows + 1] a row's members run up to the next row's first
    members: np.ndarray  # places


class _Rows(NamedTuple):
    """The fields of a `Layout` that do not depend on its cells."""

    first_choice: np.ndarray
    row_direction: np.ndarray
    first_member: np.ndarray
    members: np.ndarray


def build_layout(coverage: Coverage, rule: StateRule) -> Layout:
    """Give each distinct key a block of cells, in the order of the keys."""
    rows, choices = _list_choices(coverage, rule)
    kept = _kept_choices(coverage, rule)
    choice_count = len(choices.zone)
    keys, block = np.unique(cell_keys(rule, choices, kept), return_inverse=True)

    by_level = np.full(len(keys), rule.by_level)
    by_level[block[choice_count:]] = True  # a kept beam's cells are always by level
    speeds = coverage.speeds if rule.by_speed else 1
    sizes = np.where(by_level, LEVELS, 1) * speeds
    cells = int(sizes.sum())
    if cells > most_cells():
        raise _too_large(f"{cells:,} cells", rule)

    block_start = sizes.cumsum() - sizes
    first_cell, first_kept = np.split(block_start[block], [choice_count])
    places = len(coverage.place_beam) if rule.keeps else 0
    kept_cell = np.full((places, 2), -1, np.int32)
    kept_cell[coverage.place_offset[kept.beam] + kept.zone, kept.direction] = first_kept
    return Layout(
        cells=cells,
        speeds=speeds,
        level_stride=speeds if rule.by_level else 0,
        first_choice=rows.first_choice,
        first_cell=first_cell.astype(np.int32),
        kept_cell=kept_cell,
        row_direction=rows.row_direction,
        first_member=rows.first_member,
        members=rows.members,
    )


def _kept_choices(coverage: Coverage, rule: StateRule) -> StateActions:
    """Every way to keep a beam that has cells of its own, in the order of `kept_cell`."""
    covers = (coverage.place_link != NO_LINK)[:, None]
    place, direction = np.nonzero(_reachable(coverage) & covers & rule.keeps)
    beam = coverage.place_beam[place].astype(np.int64)
    return StateActions(
        direction=direction,
        zone=coverage.place_zone[place].astype(np.int64),
        beam=beam,
        station=coverage.beam_station[beam],
        action=beam,
        handover=np.zeros(len(place), bool),
    )


def _list_choices(coverage: Coverage, rule: StateRule) -> tuple[_Rows, StateActions]:
    """The rows, and every choice that a trip can meet."""
    place, direction = np.nonzero(_reachable(coverage))
    zone = coverage.place_zone[place].astype(np.int64)
    beam = coverage.place_beam[place].astype(np.int64)

    # Group the places into rows: by direction, then by the zones passed, then by what is held.
    passed = np.where(direction, coverage.zones - 1 - zone, zone)
    held = beam if rule.by_beam else coverage.beam_station[beam]
    row_key = (direction << 16 | passed) << 16 | held
    _, first, row, member_counts = np.unique(
        row_key, return_index=True, return_inverse=True, return_counts=True
    )
    row_direction = direction[first]
    row_zone = zone[first]
    row_beam = beam[first]
    actions = np.diff(coverage.first_link)[row_zone].astype(np.int64)
    _check_size(coverage, rule, row_direction, row_beam, actions)

    starts = actions.cumsum() - actions
    first_choice = np.full((len(coverage.place_beam), 2), UNREACHABLE, np.int32)
    first_choice[place, direction] = starts[row]
    rows = _Rows(
        first_choice=first_choice,
        row_direction=row_direction.astype(np.int32),
        first_member=np.r_[0, member_counts.cumsum()].astype(np.int32),
        members=place[row.argsort(kind="stable")].astype(np.int32),
    )

    link = np.arange(actions.sum()) + np.repeat(coverage.first_link[row_zone] - starts, actions)
    action = coverage.link_beam[link]
    held_beam = np.repeat(row_beam, actions)
    choices = StateActions(
        direction=np.repeat(row_direction, actions),
        zone=np.repeat(row_zone, actions),
        beam=held_beam,
        station=coverage.beam_station[held_beam],
        action=action,
        handover=is_handover(coverage, held_beam, action),
    )
    return rows, choices


def _check_size(
    coverage: Coverage,
    rule: StateRule,
    direction: np.ndarray,
    beam: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Refuse a table that is surely too large, before the long work of listing its choices.

    The arrays are [rows].
    """
    if actions.sum() > MAX_CHOICES:
        raise _too_large(f"{actions.sum():,} choices", rule)
    if not rule.by_beam:
        return
    # A held beam needs cells for the actions of its widest row at least.
    widest = np.zeros((2, len(coverage.beam_station)), np.int64)
    np.maximum.at(widest, (direction, beam), actions)
    if "direction" not in rule.facts:
        widest = widest.max(axis=0)
    levels = LEVELS if rule.by_level else 1
    speeds = coverage.speeds if rule.by_speed else 1
    cells = widest.sum() * levels * speeds
    if cells > most_cells():
        raise _too_large(f"{cells:,} cells or more", rule)


class Blocks(NamedTuple):
    """The table's blocks, in order: runs of cells that differ only in the level and the speed."""

    choices: StateActions  # for each block, one of the choices that own it
    keys: np.ndarray  # [blocks]
    kept: np.ndarray  # [blocks] whether it is for keeping the beam
    first_cell: np.ndarray  # [blocks]
    levels: np.ndarray  # [blocks] how many are told apart


def blocks_of(
    coverage: Coverage,
    layout: Layout,
    rule: StateRule,
    renamed: Callable[[StateActions], StateActions] = lambda choices: choices,
) -> Blocks:
    """The blocks of a layout. `renamed` may give the choices another road's zones and beams."""
    _, choices = _list_choices(coverage, rule)
    choices = renamed(choices)
    kept = renamed(_kept_choices(coverage, rule))
    starts = np.concatenate([layout.first_cell, layout.kept_cell[layout.kept_cell >= 0]])
    first_cell, owner = np.unique(starts, return_index=True)
    facts = (np.concatenate(both)[owner] for both in zip(choices, kept, strict=True))
    return Blocks(
        choices=StateActions(*facts),
        keys=cell_keys(rule, choices, kept)[owner],
        kept=owner >= len(choices.zone),
        first_cell=first_cell,
        levels=np.diff(first_cell, append=layout.cells) // layout.speeds,
    )


def visited(coverage: Coverage, layout: Layout, visits: np.ndarray) -> np.ndarray:
    """[zones, direction] whether a cell of any choice there has been visited."""
    visited_before = np.r_[0, np.cumsum(visits > 0)]
    choice_cells = layout.level_stride * LEVELS if layout.level_stride else layout.speeds
    ends = np.minimum(layout.first_cell + choice_cells, layout.cells)
    choice_visited = visited_before[ends] > visited_before[layout.first_cell]

    place = layout.members[layout.first_member[:-1]]  # one of each row
    direction = layout.row_direction
    row_visited = np.logical_or.reduceat(choice_visited, layout.first_choice[place, direction])
    result = np.zeros((coverage.zones, 2), bool)
    result[coverage.place_zone[place[row_visited]], direction[row_visited]] = True
    return result


def _reachable(coverage: Coverage) -> np.ndarray:
    """[places, direction] whether the place's beam covers a zone at most one epoch back."""
    beam = coverage.place_beam
    place = np.arange(len(beam))
    covered_before = np.concatenate([[0], np.cumsum(coverage.place_link != NO_LINK)])
    reachable = np.empty((len(place), 2), bool)
    for direction in (0, 1):
        # The places of the last epoch lie between these two bounds.
        near = place + direction
        far = near - heading(direction) * coverage.reach
        far = np.clip(far, coverage.first_place[beam], coverage.first_place[beam + 1])
        reachable[:, direction] = covered_before[far] != covered_before[near]
    reachable[beam == NULL] = True  # a run starts its learners anywhere
    return reachable


def most_cells() -> int:
    """The size of the largest table that fits this machine's memory and a 32-bit index."""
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
