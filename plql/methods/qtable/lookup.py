"""Finding a state's cells in the table, in compiled code."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, unsigned
from plql.methods.qtable.layout import UNREACHABLE, Layout
from plql.road.coverage import Coverage, link_of, place_of, within_reach
from plql.road.world import Transition


class Row(NamedTuple):
    """One state's view of the table: an action for each link of its zone."""

    first_choice: int
    actions: int  # how many there are
    offset: int  # of the speed and the level within a choice's cells
    kept: int  # the action that keeps the beam, if that has a cell of its own; or -1
    kept_cell: int


@inline
def has_row(coverage: Coverage, layout: Layout, zone: int, direction: int, beam: int) -> bool:
    """Whether the table has a row for a vehicle that holds `beam` there."""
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
    """The row of a state, which must have one."""
    place = unsigned(place_of(coverage, zone, beam))
    first_link = coverage.first_link[unsigned(zone)]
    way = unsigned(direction)
    speed = min(speed_mps - coverage.min_speed_mps, layout.speeds - 1)
    kept = -1
    kept_cell = 0
    if len(layout.kept_cell) and layout.kept_cell[place, way] >= 0:
        kept = coverage.place_link[place] - first_link
        kept_cell = layout.kept_cell[place, way] + coverage.speeds * level + speed
    return Row(
        first_choice=layout.first_choice[place, way],
        actions=coverage.first_link[unsigned(zone + 1)] - first_link,
        offset=layout.level_stride * level + speed,
        kept=kept,
        kept_cell=kept_cell,
    )


@inline
def shared(row: Row) -> Row:
    """The row as all of its places see it: with no cell of its own for the kept beam."""
    return Row(row.first_choice, row.actions, row.offset, kept=-1, kept_cell=0)


@inline
def cell_of(layout: Layout, row: Row, action: int) -> int:
    """The cell of the row's `action`-th link."""
    cell = layout.first_cell[unsigned(row.first_choice + action)] + row.offset
    return row.kept_cell if action == row.kept else cell


@inline
def value_of(layout: Layout, q: np.ndarray, row: Row, action: int) -> float:
    return q[unsigned(cell_of(layout, row, action))]


@inline
def cell_taken(coverage: Coverage, layout: Layout, transition: Transition) -> int:
    """The cell of a transition's (s, a)."""
    t = transition
    row = row_of(coverage, layout, t.zone, t.direction, t.speed_mps, t.beam, t.level)
    action = link_of(coverage, t.zone, t.action) - coverage.first_link[t.zone]
    return cell_of(layout, row, action)


@inline
def next_row(coverage: Coverage, layout: Layout, transition: Transition) -> Row:
    """The row of a transition's s'."""
    t = transition
    return row_of(
        coverage, layout, t.next_zone, t.direction, t.next_speed_mps, t.action, t.next_level
    )


@inline
def best_value(layout: Layout, q: np.ndarray, row: Row) -> float:
    best = value_of(layout, q, row, 0)
    for action in range(1, row.actions):
        best = max(best, value_of(layout, q, row, action))
    return best


@inline
def greedy(layout: Layout, q: np.ndarray, row: Row, draw: float) -> int:
    """The row's best action. `draw`, from [0, 1), picks among equals."""
    # Find the last of the best actions, and count them. The loops do arithmetic on comparisons,
    # since the processor could not predict a branch on a value.
    best = value_of(layout, q, row, 0)
    choice = 0
    ties = 1
    for action in range(1, row.actions):
        value = value_of(layout, q, row, action)
        choice = action if value >= best else choice
        ties = ties * (value <= best) + (value >= best)  # 1 if better, one more if equal
        best = max(best, value)
    # Go back over as many of the equals as the draw says.
    if ties > 1 and draw * ties >= 1:
        skip = int(draw * ties)
        for action in range(choice - 1, -1, -1):
            skip -= value_of(layout, q, row, action) == best
            if skip == 0:
                return action
    return choice  # also where the eNodeB changed the row while we were looking
