"""The exact optimum of a road without probes, and the exact worth of any table's greedy policy.

With the Q(s, a) of induction.py,

    V(s) = mean over speeds of max over a of Q(s, a)

The places of a row differ only in the beam that they can keep. So a row's actions are ranked
once, and the cost is linear in the beams.
"""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import Row, cell_of, value_of
from plql.methods.yardsticks import induction
from plql.methods.yardsticks.induction import (
    Flow,
    Stage,
    own_action,
    place_row,
    spread,
    stage_epoch,
    stage_mass,
    stage_of,
    stage_row,
    worth_of,
)
from plql.road.radio_map import LEVELS
from plql.road.simulated.trip import Road
from plql.road.world import Totals


def solve(road: Road, layout: Layout) -> np.ndarray:
    """The table, laid out by `zoned_rule`, whose greedy policy has the highest long-run rate."""

    def plan(charge_gbps: float) -> np.ndarray:
        q = np.full(layout.cells, np.nan)
        _backward(road, layout, charge_gbps, q, induction.no_values(road.coverage))
        return q

    return induction.for_rate(road, plan, lambda q: follow(road, layout, q)[0])


def follow(road: Road, layout: Layout, q: np.ndarray) -> tuple[Totals, np.ndarray]:
    """The expected trip and usage of the greedy policy of `q`, with ties broken at random."""
    excess = np.zeros(len(road.coverage.beam_station))  # kernels cannot allocate
    return induction.forward(road, lambda flow: _forward(road, layout, q, flow, excess))


class _Ranks(NamedTuple):
    """A row's two highest values, and how many actions have each."""

    best: float
    ties: int
    second: float
    second_ties: int


@inline
def _rank(layout: Layout, q: np.ndarray, row: Row) -> _Ranks:
    best = second = -np.inf
    ties = second_ties = 0
    for action in range(row.actions):
        value = value_of(layout, q, row, action)
        if value > best:
            second = best
            second_ties = ties
            best = value
            ties = 1
        elif value == best:
            ties += 1
        elif value >= second:
            second_ties = second_ties + 1 if value == second else 1
            second = value
    return _Ranks(best=best, ties=ties, second=second, second_ties=second_ties)


@inline
def _rivals(layout: Layout, q: np.ndarray, row: Row, ranks: _Ranks, own: int) -> tuple[float, int]:
    """The best value of the actions other than `own`, and how many have it."""
    if own < 0 or value_of(layout, q, row, own) != ranks.best:
        return ranks.best, ranks.ties
    if ranks.ties > 1:
        return ranks.best, ranks.ties - 1
    return ranks.second, ranks.second_ties


@kernel
def _backward(
    road: Road, layout: Layout, charge_gbps: float, q: np.ndarray, values: np.ndarray
) -> None:
    """Fill `q`, which starts as NaN, and `values`, for data minus `charge_gbps` x time."""
    coverage = road.coverage
    for number in range(len(layout.row_direction) - 1, -1, -1):
        for speed in range(coverage.speeds):
            stage = stage_of(coverage, layout, number, speed)
            row = stage_row(coverage, layout, stage, 0)
            worth = values[stage.direction]
            for action in range(row.actions):
                cell = cell_of(layout, row, action)
                if np.isnan(q[cell]):  # rows share cells
                    epoch = stage_epoch(road, stage, action, False)
                    q[cell] = worth_of(road, epoch, 0, charge_gbps, worth)
            ranks = _rank(layout, q, row)
            for place in stage.places:
                own = place_row(coverage, layout, stage, place, 0).kept
                rival, _ = _rivals(layout, q, row, ranks, own)
                for level in range(LEVELS):
                    best = rival
                    if own >= 0:
                        cell = place_row(coverage, layout, stage, place, level).kept_cell
                        epoch = stage_epoch(road, stage, own, True)
                        q[cell] = worth_of(road, epoch, level, charge_gbps, worth)
                        best = max(best, q[cell])
                    worth[place, level] += best / coverage.speeds


@inline
def _carry(
    road: Road,
    layout: Layout,
    q: np.ndarray,
    stage: Stage,
    first_level: int,
    levels: int,
    flow: Flow,
    excess: np.ndarray,
) -> None:
    """Pass on the stage's mass of those last levels, which share their cells."""
    coverage = road.coverage
    row = stage_row(coverage, layout, stage, first_level)
    ranks = _rank(layout, q, row)
    usage = flow.usage[stage.direction, stage.first_link :]
    # Sum, over the places, the mass that goes to each best action and to each second best. A beam
    # is no rival of itself, so `excess` is the part of `to_best` that is not due to an action.
    to_best = to_second = 0.0
    excess[: row.actions] = 0
    for place in stage.places:
        own = own_action(coverage, stage, place)
        rival, rivals = _rivals(layout, q, row, ranks, own)
        for level in range(first_level, first_level + levels):
            mass = flow.masses[stage.direction, place, level] / coverage.speeds
            if mass == 0:
                continue
            if own >= 0:
                kept = value_of(layout, q, place_row(coverage, layout, stage, place, level), own)
                if kept >= rival:
                    tied = rivals if kept == rival else 0
                    mass /= 1 + tied
                    spread(road, stage, stage_epoch(road, stage, own, True), level, mass, flow)
                    usage[own] += mass
                    mass *= tied  # what is left for the rivals
            if mass and rival == ranks.best:
                to_best += mass / rivals
                if own >= 0:
                    excess[own] += mass / rivals
            elif mass:
                to_second += mass / rivals
    for action in range(row.actions):
        value = value_of(layout, q, row, action)
        mass = to_best - excess[action] if value == ranks.best else to_second
        if value >= ranks.second and mass > 0:
            spread(road, stage, stage_epoch(road, stage, action, False), 0, mass, flow)
            usage[action] += mass


@kernel
def _forward(road: Road, layout: Layout, q: np.ndarray, flow: Flow, excess: np.ndarray) -> None:
    """Carry the flow along the road, by the greedy policy of `q`."""
    levels = 1 if layout.level_stride else LEVELS  # how many last levels share their cells
    for number in range(len(layout.row_direction)):
        for speed in range(road.coverage.speeds):
            stage = stage_of(road.coverage, layout, number, speed)
            for level in range(0, LEVELS, levels):
                if stage_mass(stage, level, levels, flow):
                    _carry(road, layout, q, stage, level, levels, flow, excess)
