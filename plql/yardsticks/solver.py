"""The exact optimum of a road, and the exact worth of any table's greedy policy.

A trip never turns back, so one pass over the zones settles either question.
"""

import numpy as np

from plql.jit import inline, kernel
from plql.road.coverage import Coverage, entry_zone, place_of
from plql.road.radio_map import LEVELS, NULL
from plql.road.trip import Epoch, Road, Totals, add_epoch, epoch_of, fresh_probability
from plql.yardsticks.layout import UNREACHABLE, Layout, Row, best_value, cell_of, row_of, value_of


def solve(road: Road, layout: Layout) -> np.ndarray:
    """The table, laid out by `zoned_rule`, whose greedy policy has the highest long-run rate.

    The rate is a ratio, data over time, and long handovers let actions change the time.
    Dinkelbach's iteration charges each second at the best rate so far and maximises
    data minus that charge, until the rate stops rising.
    """
    rate_gbps = 0.0
    while True:
        q = plan(road, layout, rate_gbps)
        if road.coverage.reach == 1:  # every epoch is one zone, whatever the action
            return q
        last_gbps, rate_gbps = rate_gbps, expected_totals(road, layout, q).rate_gbps
        if rate_gbps <= last_gbps * (1 + 1e-12):
            return q


def plan(road: Road, layout: Layout, charge_gbps: float) -> np.ndarray:
    """The action values of data minus `charge_gbps` x time, over the rest of the trip."""
    q = np.full(layout.cells, np.nan)
    values = np.zeros((2, len(road.coverage.place_beam), LEVELS))
    _induct(road, layout, charge_gbps, q, values)
    return q


def expected_totals(road: Road, layout: Layout, q: np.ndarray) -> Totals:
    """The expected trip of the greedy policy of `q`, with ties broken at random."""
    return follow(road, layout, q)[0]


def follow(road: Road, layout: Layout, q: np.ndarray) -> tuple[Totals, np.ndarray]:
    """The expected trip, and [direction, link] how likely such a trip is to take each link."""
    usage = np.zeros((2, len(road.coverage.link_beam)))
    masses, totals = np.zeros((2, len(road.coverage.place_beam), LEVELS)), np.zeros(4)
    _follow(road, layout, q, masses, totals, usage)
    return Totals(*totals.tolist()), 2 * usage


@inline
def _place_in_order(coverage: Coverage, direction: int, index: int) -> int:
    """The `index`-th place that a vehicle driving in `direction` could pass."""
    return coverage.places_by_zone[-1 - index if direction else index]


@inline
def _outcome(road: Road, epoch: Epoch, level: int, values: np.ndarray) -> float:
    data_gbit = epoch.airtime_s * road.rates_gbps[level]
    if epoch.done:
        return data_gbit
    return data_gbit + values[place_of(road.coverage, epoch.next_zone, epoch.beam), level]


@inline
def _fill_choice(
    road: Road, epoch: Epoch, charge_gbps: float, values: np.ndarray, q: np.ndarray, stride: int
) -> None:
    """Write the epoch's worth to q[0], or for each last level to every `stride`-th cell."""
    fresh = -charge_gbps * epoch.duration_s
    for level in range(LEVELS):
        fresh += fresh_probability(road, epoch, level) * _outcome(road, epoch, level, values)
    for level in range(LEVELS if stride else 1):
        q[level * stride] = fresh + epoch.persistence * _outcome(road, epoch, level, values)


@kernel
def _induct(
    road: Road, layout: Layout, charge_gbps: float, q: np.ndarray, values: np.ndarray
) -> None:
    """Backward induction. `values` is [direction, place, level], before the speed is drawn."""
    coverage = road.coverage
    for direction in range(2):
        worth = values[direction]
        for index in range(len(coverage.place_beam)):
            place = _place_in_order(coverage, 1 - direction, index)
            if layout.first_choice[place, direction] == UNREACHABLE:
                continue
            zone, beam = coverage.place_zone[place], coverage.place_beam[place]
            for speed in range(coverage.min_speed_mps, coverage.min_speed_mps + coverage.speeds):
                row = row_of(coverage, layout, zone, direction, speed, beam, 0)
                best, keep, keep_stride = -np.inf, 0, 0
                for action in range(row.actions):
                    cell = cell_of(layout, row, action)
                    stride = layout.level_stride[row.first_choice + action]
                    if np.isnan(q[cell]):  # else another place has filled this shared cell
                        link = coverage.first_link[zone] + action
                        epoch = epoch_of(road, zone, direction, speed, beam, link)
                        _fill_choice(road, epoch, charge_gbps, worth, q[cell:], stride)
                    if stride:
                        keep, keep_stride = cell, stride
                    else:
                        best = max(best, q[cell])
                for level in range(LEVELS):
                    kept = q[keep + level * keep_stride] if keep_stride else -np.inf
                    worth[place, level] += max(best, kept) / coverage.speeds


@inline
def _spread(
    road: Road, epoch: Epoch, last_level: int, mass: float, masses: np.ndarray, totals: np.ndarray
) -> None:
    """Pass `mass` on to the epoch's next states, and add what it brings to `totals`."""
    for level in range(LEVELS):
        share = fresh_probability(road, epoch, level) + epoch.persistence * (level == last_level)
        add_epoch(road, epoch, level, mass * share, totals)
        if not epoch.done:
            masses[place_of(road.coverage, epoch.next_zone, epoch.beam), level] += mass * share


@inline
def _ties(layout: Layout, q: np.ndarray, row: Row, best: float) -> int:
    ties = 0
    for action in range(row.actions):
        ties += value_of(layout, q, row, action) == best
    return ties


@kernel
def _follow(
    road: Road,
    layout: Layout,
    q: np.ndarray,
    masses: np.ndarray,
    totals: np.ndarray,
    usage: np.ndarray,
) -> None:
    """Carry the probability of each [direction, place, level] down the road."""
    coverage = road.coverage
    for direction in range(2):
        masses[direction, place_of(coverage, entry_zone(coverage, direction), NULL), 0] = 0.5
        for index in range(len(coverage.place_beam)):
            place = _place_in_order(coverage, direction, index)
            zone, beam = coverage.place_zone[place], coverage.place_beam[place]
            for state in range(LEVELS * coverage.speeds):
                level, speed = state % LEVELS, coverage.min_speed_mps + state // LEVELS
                if masses[direction, place, level] == 0:
                    continue
                row = row_of(coverage, layout, zone, direction, speed, beam, level)
                best = best_value(layout, q, row)
                mass = masses[direction, place, level] / coverage.speeds
                mass /= _ties(layout, q, row, best)
                for action in range(row.actions):
                    if value_of(layout, q, row, action) == best:
                        link = coverage.first_link[zone] + action
                        epoch = epoch_of(road, zone, direction, speed, beam, link)
                        usage[direction, link] += mass
                        _spread(road, epoch, level, mass, masses[direction], totals)
