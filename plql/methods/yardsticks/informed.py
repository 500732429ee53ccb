"""The exact optimum with probes, and the exact worth of any table that acts on probes.

Such a table has PLANES values for each cell: the action's worth unprobed, how promising it is to
probe, and its worth once a probe has shown each level. Its policy probes the most promising
beams, and takes the action of the highest worth, the first among equals. With the Q(s, a) of
induction.py, and all in Gbit:

    Q(s, a | level) = Q(s, a) + trust x (the worth if the epoch draws that level - Q(s, a))
    promise(s, a)   = Q(s, a) + the standard deviation of Q(s, a | level) over the probe's levels
    V(s)            = mean over speeds of E[max over a of Q(s, a | what was probed)]

`trust` is the chance that the probe shows the level to come, and not an independent draw.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel, routine
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import Row, cell_of, shared
from plql.methods.yardsticks import induction
from plql.methods.yardsticks.expected_max import (
    Heap,
    add,
    clear,
    empty_heap,
    expected_max,
    heapify,
    outcome_count,
)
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
_NOT_KEPT = -1  # in place of a last level or an action, where no beam is kept
_WORTH, _PROMISE, _LEVEL_0 = range(3)  # the planes of a table, which is [PLANES x cells]
PLANES = _LEVEL_0 + LEVELS


class _Workspace(NamedTuple):
    """A problem, with the buffers that the kernels need for it."""

    road: Road
    layout: Layout
    probes: int
    heap: Heap  # the outcomes of a stage's actions
    own: Heap  # the outcomes of the beam that one place keeps
    seen: np.ndarray  # [actions] as `mark_probes` sets it


def _workspace(road: Road, layout: Layout, probes: int) -> _Workspace:
    actions = int(np.diff(road.coverage.first_link).max())
    return _Workspace(
        road=road,
        layout=layout,
        probes=probes,
        heap=empty_heap(actions, actions * LEVELS),
        own=empty_heap(actions, LEVELS),
        seen=np.zeros(actions, np.int64),
    )


def solve(road: Road, layout: Layout, probes: int) -> np.ndarray:
    """The best table, laid out by `zoned_rule`. With a probe for every beam it is `informed`."""
    work = _workspace(road, layout, probes)

    def plan(charge_gbps: float) -> np.ndarray:
        q = np.full(PLANES * layout.cells, np.nan)
        _backward(work, charge_gbps, q, induction.no_values(road.coverage))
        return q

    return induction.for_rate(road, plan, lambda q: follow(road, layout, q, probes)[0])


def follow(road: Road, layout: Layout, q: np.ndarray, probes: int) -> tuple[Totals, np.ndarray]:
    """The expected trip and usage of the policy of `q` with that many probes."""
    work = _workspace(road, layout, probes)
    # A finite floor, so that a choice which a table has no value for still has an order.
    floored = np.maximum(q, -1e300)
    return induction.forward(road, lambda flow: _forward(work, floored, flow))


@inline
def probed_value(layout: Layout, q: np.ndarray, row: Row, action: int, level: int) -> float:
    """The action's worth once its probe has shown `level`, which may be UNPROBED."""
    plane = _WORTH if level == UNPROBED else _LEVEL_0 + level
    return q[plane * layout.cells + cell_of(layout, row, action)]


@routine
def mark_probes(layout: Layout, q: np.ndarray, row: Row, probes: int, seen: np.ndarray) -> None:
    """Set `seen` to 0 for the most promising actions, and to UNPROBED for the others."""
    if probes >= row.actions:
        seen[: row.actions] = 0
        return
    seen[: row.actions] = UNPROBED
    for _ in range(probes):
        best = -np.inf
        choice = -1
        for action in range(row.actions):
            promise = q[_PROMISE * layout.cells + cell_of(layout, shared(row), action)]
            if seen[action] == UNPROBED and (promise > best or choice < 0):
                best = promise
                choice = action
        seen[choice] = 0


@inline
def _probe_chances(
    road: Road, link: int, epoch: Epoch, last_level: int, level: int
) -> tuple[float, float]:
    """The chance that a probe shows `level`, and the chance that it is then the level to come."""
    accurate = road.probe_accuracy * level_probability(road, epoch, last_level, level)
    chance = accurate + (1 - road.probe_accuracy) * road.probabilities[link, level]
    trust = accurate / chance if chance else road.probe_accuracy
    return chance, trust


@routine
def _fill_cell(
    road: Road,
    link: int,
    epoch: Epoch,
    last_level: int,
    charge_gbps: float,
    values: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Write one cell's values to `planes`, which is [PLANES]."""
    worth = worth_of(road, epoch, last_level, charge_gbps, values)
    planes[_WORTH] = worth
    variance = 0.0
    for level in range(LEVELS):
        chance, trust = _probe_chances(road, link, epoch, last_level, level)
        worth_if_drawn = outcome(road, epoch, level, values) - charge_gbps * epoch.duration_s
        gain = trust * (worth_if_drawn - worth)
        planes[_LEVEL_0 + level] = worth + gain
        variance += chance * gain**2
    planes[_PROMISE] = worth + math.sqrt(variance)


@routine
def _add_outcomes(
    work: _Workspace, q: np.ndarray, stage: Stage, row: Row, action: int, last_level: int
) -> None:
    """Add an action's outcomes to `work.own`, or to `work.heap` if `last_level` is _NOT_KEPT."""
    keeps = last_level != _NOT_KEPT
    heap = work.own if keeps else work.heap
    if work.seen[action] == UNPROBED:
        worth = probed_value(work.layout, q, row, action, UNPROBED)
        add(heap, action, UNPROBED, worth, 1.0, 0.0)
        return
    link = stage.first_link + action
    epoch = stage_epoch(work.road, stage, action, keeps)
    for level in range(LEVELS):
        chance, trust = _probe_chances(work.road, link, epoch, last_level, level)
        if chance > 0:
            worth = probed_value(work.layout, q, row, action, level)
            add(heap, action, level, worth, chance, trust)


@routine
def _begin_stage(work: _Workspace, q: np.ndarray, stage: Stage) -> None:
    """Choose the stage's probes, and put the outcomes of all its actions on `work.heap`."""
    row = stage_row(work.road.coverage, work.layout, stage, 0)
    mark_probes(work.layout, q, row, work.probes, work.seen)
    clear(work.heap)
    clear(work.own)
    for action in range(row.actions):
        _add_outcomes(work, q, stage, row, action, _NOT_KEPT)
    heapify(work.heap)


@routine
def _decide(
    work: _Workspace, q: np.ndarray, stage: Stage, place: int, last_level: int, mass: float
) -> float:
    """The best action's expected worth for one place and last level, after `_begin_stage`.

    It also shares `mass` out among the outcomes, as `expected_max` does.
    """
    coverage = work.road.coverage
    own = own_action(coverage, stage, place)
    clear(work.own)
    if own >= 0:
        row = place_row(coverage, work.layout, stage, place, last_level)
        _add_outcomes(work, q, stage, row, own, last_level)
    heapify(work.own)
    return expected_max(work.heap, work.own, own, mass)


@kernel
def _backward(work: _Workspace, charge_gbps: float, q: np.ndarray, values: np.ndarray) -> None:
    """Fill `q`, which starts as NaN, and `values`, for data minus `charge_gbps` x time."""
    road = work.road
    layout = work.layout
    coverage = road.coverage
    for number in range(len(layout.row_direction) - 1, -1, -1):
        for speed in range(coverage.speeds):
            stage = stage_of(coverage, layout, number, speed)
            row = stage_row(coverage, layout, stage, 0)
            worth = values[stage.direction]
            for action in range(row.actions):
                cell = cell_of(layout, row, action)
                if np.isnan(q[cell]):  # rows share cells
                    link = stage.first_link + action
                    epoch = stage_epoch(road, stage, action, False)
                    _fill_cell(road, link, epoch, 0, charge_gbps, worth, q[cell :: layout.cells])
            _begin_stage(work, q, stage)
            best_unkept = expected_max(work.heap, work.own, _NOT_KEPT, 0.0)
            for place in stage.places:
                for last_level in range(LEVELS):
                    row = place_row(coverage, layout, stage, place, last_level)
                    best = best_unkept
                    if row.kept >= 0:
                        link = stage.first_link + row.kept
                        epoch = stage_epoch(road, stage, row.kept, True)
                        planes = q[row.kept_cell :: layout.cells]
                        _fill_cell(road, link, epoch, last_level, charge_gbps, worth, planes)
                        best = _decide(work, q, stage, place, last_level, 0.0)
                    worth[place, last_level] += best / coverage.speeds


@routine
def _pass_on(road: Road, stage: Stage, heap: Heap, last_level: int, flow: Flow) -> None:
    """Pass each chosen outcome's probability on to the next state."""
    for index in range(outcome_count(heap)):
        each = heap.outcomes[index]
        if each.chosen > 0:
            epoch = stage_epoch(road, stage, each.action, last_level != _NOT_KEPT)
            # The probed level is delivered, or else the probe said nothing of the level to come.
            arrive(road, stage, epoch, max(each.level, 0), each.chosen * each.trust, flow)
            spread(road, stage, epoch, last_level, each.chosen * (1 - each.trust), flow)
            flow.usage[stage.direction, stage.first_link + each.action] += each.chosen


@kernel
def _forward(work: _Workspace, q: np.ndarray, flow: Flow) -> None:
    """Carry the flow along the road, by the policy of `q`."""
    road = work.road
    layout = work.layout
    speeds = road.coverage.speeds
    for number in range(len(layout.row_direction)):
        for speed in range(speeds):
            stage = stage_of(road.coverage, layout, number, speed)
            mass = stage_mass(stage, 0, LEVELS, flow)
            if not mass:
                continue
            _begin_stage(work, q, stage)
            if road.persistence or len(layout.kept_cell):
                for place in stage.places:
                    for last_level in range(LEVELS):
                        mass = flow.masses[stage.direction, place, last_level]
                        if mass:
                            _decide(work, q, stage, place, last_level, mass / speeds)
                            _pass_on(road, stage, work.own, last_level, flow)
            else:  # the beam that is held makes no difference
                expected_max(work.heap, work.own, _NOT_KEPT, mass / speeds)
            _pass_on(road, stage, work.heap, _NOT_KEPT, flow)
