"""The exact optimum with probes, and the exact worth of any table that acts on probes.

Such a table has PLANES values for each cell: the action's worth unprobed, how promising it is to
probe, and its worth once a probe has shown each level. Its policy probes the most promising
beams, and takes the action of the highest worth, the first among equals.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel, routine
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import Row, cell_of, shared
from plql.methods.yardsticks import induction
from plql.methods.yardsticks.expected_max import Heap, add, empty_heap, expected_max, heapify
from plql.methods.yardsticks.induction import (
    Flow,
    Stage,
    arrive,
    outcome,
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
from plql.road.simulated.trip import Epoch, Road, level_probability
from plql.road.world import Totals

UNPROBED = -1  # in place of a level
_PROMISE, _LEVEL_0 = 1, 2
PLANES = _LEVEL_0 + LEVELS


class _Work(NamedTuple):
    road: Road
    layout: Layout
    probes: int
    heap: Heap  # the outcomes of a stage's actions
    own: Heap  # those of the beam that one place keeps
    seen: np.ndarray  # [actions]


def _work(road: Road, layout: Layout, probes: int) -> _Work:
    most = int(np.diff(road.coverage.first_link).max())
    heaps = empty_heap(most, most * LEVELS), empty_heap(most, LEVELS)
    return _Work(road, layout, probes, *heaps, np.zeros(most, np.int64))


def solve(road: Road, layout: Layout, probes: int) -> np.ndarray:
    """The best table, laid out by `zoned_rule`. With a probe for every beam it is `informed`."""
    work = _work(road, layout, probes)

    def plan(charge_gbps: float) -> np.ndarray:
        q = np.full(PLANES * layout.cells, np.nan)
        _induct(work, charge_gbps, q, induction.no_values(road.coverage))
        return q

    return induction.for_rate(road, plan, lambda q: follow(road, layout, q, probes)[0])


def follow(road: Road, layout: Layout, q: np.ndarray, probes: int) -> tuple[Totals, np.ndarray]:
    """The expected trip and usage of the policy of `q` with that many probes."""
    # A finite floor, so that a choice which a table has no value for still has an order.
    work, q = _work(road, layout, probes), np.maximum(q, -1e300)
    return induction.forward(road, lambda flow: _follow(work, q, flow))


@inline
def probed_value(layout: Layout, q: np.ndarray, row: Row, action: int, level: int) -> float:
    plane = 0 if level == UNPROBED else _LEVEL_0 + level
    return q[plane * layout.cells + cell_of(layout, row, action)]


@routine
def mark_probes(layout: Layout, q: np.ndarray, row: Row, probes: int, seen: np.ndarray) -> None:
    """Set `seen` to 0 for the most promising actions, and to UNPROBED for the others."""
    seen[: row.actions] = 0 if probes >= row.actions else UNPROBED
    for _ in range(probes if probes < row.actions else 0):
        best, choice = -np.inf, -1
        for action in range(row.actions):
            promise = q[_PROMISE * layout.cells + cell_of(layout, shared(row), action)]
            if seen[action] == UNPROBED and (promise > best or choice < 0):
                best, choice = promise, action
        seen[choice] = 0


@inline
def _probe(road: Road, link: int, epoch: Epoch, last: int, level: int) -> tuple[float, float]:
    """The chance that a probe shows `level`, and the chance that it is then the level to come."""
    true = road.probe_accuracy * level_probability(road, epoch, last, level)
    chance = true + (1 - road.probe_accuracy) * road.probabilities[link, level]
    return chance, true / chance if chance else road.probe_accuracy


@routine
def _fill(
    road: Road, link: int, epoch: Epoch, last: int, charge: float, values: np.ndarray, q: np.ndarray
) -> None:
    """Write one cell's planes to `q`."""
    q[0] = worth = worth_of(road, epoch, last, charge, values)
    variance = 0.0
    for level in range(LEVELS):
        chance, trust = _probe(road, link, epoch, last, level)
        gain = trust * (outcome(road, epoch, level, values) - charge * epoch.duration_s - worth)
        q[_LEVEL_0 + level] = worth + gain
        variance += chance * gain**2
    q[_PROMISE] = worth + math.sqrt(variance)


@routine
def _list(work: _Work, q: np.ndarray, stage: Stage, row: Row, action: int, last: int) -> None:
    """Add an action's outcomes: to `own` if it keeps a beam of level `last`; with -1 to `heap`."""
    road, layout, heap = work.road, work.layout, work.own if last >= 0 else work.heap
    if work.seen[action] == UNPROBED:
        add(heap, action, UNPROBED, probed_value(layout, q, row, action, UNPROBED), 1.0, 0.0)
        return
    epoch = stage_epoch(road, stage, action, last >= 0)
    for level in range(LEVELS):
        chance, trust = _probe(road, stage.first_link + action, epoch, last, level)
        if chance > 0:
            worth = probed_value(layout, q, row, action, level)
            add(heap, action, level, worth, chance, trust)


@routine
def _list_all(work: _Work, q: np.ndarray, stage: Stage) -> None:
    row = stage_row(work.road.coverage, work.layout, stage, 0)
    mark_probes(work.layout, q, row, work.probes, work.seen)
    work.heap.sizes[0] = work.own.sizes[0] = 0
    for action in range(row.actions):
        _list(work, q, stage, row, action, -1)
    heapify(work.heap)


@routine
def _decide(work: _Work, q: np.ndarray, stage: Stage, place: int, last: int, mass: float) -> float:
    """The best action's expected worth for one place and last level, after `_list_all`."""
    coverage, own = work.road.coverage, own_action(work.road.coverage, stage, place)
    work.own.sizes[0] = 0
    if own >= 0:
        _list(work, q, stage, place_row(coverage, work.layout, stage, place, last), own, last)
    heapify(work.own)
    return expected_max(work.heap, work.own, own, mass)


@kernel
def _induct(work: _Work, charge_gbps: float, q: np.ndarray, values: np.ndarray) -> None:
    road, layout, coverage = work.road, work.layout, work.road.coverage
    for number in range(len(layout.row_direction) - 1, -1, -1):
        for speed in range(coverage.speeds):
            stage = stage_of(coverage, layout, number, speed)
            row, worth = stage_row(coverage, layout, stage, 0), values[stage.direction]
            for action in range(row.actions):
                cell = cell_of(layout, row, action)
                if np.isnan(q[cell]):  # rows share cells
                    link, epoch = stage.first_link + action, stage_epoch(road, stage, action, False)
                    _fill(road, link, epoch, 0, charge_gbps, worth, q[cell :: layout.cells])
            _list_all(work, q, stage)
            unkept = expected_max(work.heap, work.own, -1, 0.0)
            for place in stage.places:
                for last in range(LEVELS):
                    row, best = place_row(coverage, layout, stage, place, last), unkept
                    if row.kept >= 0:
                        link = stage.first_link + row.kept
                        epoch, planes = stage_epoch(road, stage, row.kept, True), q[row.kept_cell :]
                        _fill(road, link, epoch, last, charge_gbps, worth, planes[:: layout.cells])
                        best = _decide(work, q, stage, place, last, 0.0)
                    worth[place, last] += best / coverage.speeds


@routine
def _pass_on(road: Road, stage: Stage, heap: Heap, last: int, flow: Flow) -> None:
    """Pass each chosen outcome's probability on to the next state. `last` is as for `_list`."""
    for index in range(heap.sizes[0]):
        each = heap.outcomes[index]
        if each.chosen > 0:
            epoch = stage_epoch(road, stage, each.action, last >= 0)
            arrive(road, stage, epoch, max(each.level, 0), each.chosen * each.trust, flow)
            spread(road, stage, epoch, last, each.chosen * (1 - each.trust), flow)
            flow.usage[stage.direction, stage.first_link + each.action] += each.chosen


@kernel
def _follow(work: _Work, q: np.ndarray, flow: Flow) -> None:
    road, layout, speeds = work.road, work.layout, work.road.coverage.speeds
    for number in range(len(layout.row_direction)):
        for speed in range(speeds):
            stage = stage_of(road.coverage, layout, number, speed)
            mass = stage_mass(stage, 0, LEVELS, flow)
            if not mass:
                continue
            _list_all(work, q, stage)
            if road.persistence or len(layout.kept_cell):
                for place in stage.places:
                    for last in range(LEVELS):
                        mass = flow.masses[stage.direction, place, last]
                        if mass:
                            _decide(work, q, stage, place, last, mass / speeds)
                            _pass_on(road, stage, work.own, last, flow)
            else:  # the beam that is held makes no difference
                expected_max(work.heap, work.own, -1, mass / speeds)
            _pass_on(road, stage, work.heap, -1, flow)
