"""The exact optimum of a road without probes, and the exact worth of any table's greedy policy.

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
        _induct(road, layout, charge_gbps, q, induction.no_values(road.coverage))
        return q

    return induction.for_rate(road, plan, lambda q: follow(road, layout, q)[0])


def follow(road: Road, layout: Layout, q: np.ndarray) -> tuple[Totals, np.ndarray]:
    """The expected trip and usage of the greedy policy of `q`, with ties broken at random."""
    spared = np.zeros(len(road.coverage.beam_station))
    return induction.forward(road, lambda flow: _follow(road, layout, q, flow, spared))


class _Ranks(NamedTuple):
    """A row's two highest values, and how many actions have each."""

    best: float
    ties: int
    second: float
    second_ties: int


@inline
def _rank(layout: Layout, q: np.ndarray, row: Row) -> _Ranks:
    best, ties, second, second_ties = -np.inf, 0, -np.inf, 0
    for action in range(row.actions):
        value = value_of(layout, q, row, action)
        if value > best:
            best, ties, second, second_ties = value, 1, best, ties
        elif value == best:
            ties += 1
        elif value >= second:
            second, second_ties = value, 1 + second_ties * (value == second)
    return _Ranks(best, ties, second, second_ties)


@inline
def _rivals(layout: Layout, q: np.ndarray, row: Row, ranks: _Ranks, own: int) -> tuple[float, int]:
    """The best value of the actions other than `own`, and how many have it."""
    if own < 0 or value_of(layout, q, row, own) != ranks.best:
        return ranks.best, ranks.ties
    return (ranks.best, ranks.ties - 1) if ranks.ties > 1 else (ranks.second, ranks.second_ties)


@kernel
def _induct(
    road: Road, layout: Layout, charge_gbps: float, q: np.ndarray, values: np.ndarray
) -> None:
    """Backward induction on data minus `charge_gbps` x time."""
    coverage = road.coverage
    for number in range(len(layout.row_direction) - 1, -1, -1):
        for speed in range(coverage.speeds):
            stage = stage_of(coverage, layout, number, speed)
            row, worth = stage_row(coverage, layout, stage, 0), values[stage.direction]
            for action in range(row.actions):
                cell = cell_of(layout, row, action)
                if np.isnan(q[cell]):  # rows share cells
                    epoch = stage_epoch(road, stage, action, False)
                    q[cell] = worth_of(road, epoch, 0, charge_gbps, worth)
            ranks = _rank(layout, q, row)
            for place in stage.places:
                own = place_row(coverage, layout, stage, place, 0).kept
                rival = _rivals(layout, q, row, ranks, own)[0]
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
    spared: np.ndarray,
) -> None:
    """Pass on the stage's mass of those last levels, which share their cells."""
    coverage, row = road.coverage, stage_row(road.coverage, layout, stage, first_level)
    ranks, usage = _rank(layout, q, row), flow.usage[stage.direction, stage.first_link :]
    # The probability of each best action and each second best. That of a beam which is kept is
    # added apart, so `spared` takes it out here.
    to_best = to_second = 0.0
    spared[: row.actions] = 0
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
                    mass /= 1 + rivals * (kept == rival)
                    spread(road, stage, stage_epoch(road, stage, own, True), level, mass, flow)
                    usage[own] += mass
                    mass *= rivals * (kept == rival)
            if mass and rival == ranks.best:
                to_best += mass / rivals
                if own >= 0:
                    spared[own] += mass / rivals
            elif mass:
                to_second += mass / rivals
    for action in range(row.actions):
        value = value_of(layout, q, row, action)
        mass = to_best - spared[action] if value == ranks.best else to_second
        if value >= ranks.second and mass > 0:
            spread(road, stage, stage_epoch(road, stage, action, False), 0, mass, flow)
            usage[action] += mass


@kernel
def _follow(road: Road, layout: Layout, q: np.ndarray, flow: Flow, spared: np.ndarray) -> None:
    levels = 1 if layout.level_stride else LEVELS
    for number in range(len(layout.row_direction)):
        for speed in range(road.coverage.speeds):
            stage = stage_of(road.coverage, layout, number, speed)
            for level in range(0, LEVELS, levels):
                if stage_mass(stage, level, levels, flow):
                    _carry(road, layout, q, stage, level, levels, flow, spared)
