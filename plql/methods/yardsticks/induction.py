"""Backward and forward induction over a road. A trip never turns back, so one pass is enough.

Backward, `values` is what the rest of the trip is worth. Forward, `masses` is how likely a trip
is to reach a state. Both are [direction, place, level], before the speed is drawn.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plql.core.jit import inline
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import Row, row_of, shared
from plql.road.coverage import NO_LINK, Coverage, entry_zone, place_of
from plql.road.radio_map import LEVELS, NULL
from plql.road.simulated.trip import Epoch, Road, epoch_of, epoch_totals, level_probability
from plql.road.world import Totals, add_totals


class Stage(NamedTuple):
    """A row of the layout, at one speed."""

    direction: int
    zone: int
    speed_mps: int
    first_link: int
    places: np.ndarray


class Flow(NamedTuple):
    """What a forward pass gathers."""

    masses: np.ndarray
    totals: np.ndarray  # laid out as `Totals`
    usage: np.ndarray  # [direction, link] how likely a trip is to take the link


def no_values(coverage: Coverage) -> np.ndarray:
    return np.zeros((2, len(coverage.place_beam), LEVELS))


def forward(road: Road, carry: Callable[[Flow], None]) -> tuple[Totals, np.ndarray]:
    """The expected trip, and [direction, link] how likely such a trip is to take each link."""
    coverage = road.coverage
    shares = np.array([1 - road.coverage.down_share, road.coverage.down_share])
    flow = Flow(no_values(coverage), np.zeros(4), np.zeros((2, len(coverage.link_beam))))
    for direction, share in enumerate(shares):
        flow.masses[direction, place_of(coverage, entry_zone(coverage, direction), NULL), 0] = share
    carry(flow)
    return Totals(*flow.totals.tolist()), flow.usage / np.maximum(shares, 1e-300)[:, None]


def for_rate(
    road: Road, plan: Callable[[float], np.ndarray], totals: Callable[[np.ndarray], Totals]
) -> np.ndarray:
    """The plan with the highest long-run rate, from plans for data minus a charge for time.

    The rate is a ratio, data over time, and long handovers let actions change the time.
    Dinkelbach's iteration charges each second at the best rate so far, until that stops rising.
    """
    rate_gbps = 0.0
    while True:
        q = plan(rate_gbps)
        if road.coverage.reach == 1:  # every epoch is one zone, whatever the action
            return q
        last_gbps, rate_gbps = rate_gbps, totals(q).rate_gbps
        if not rate_gbps > last_gbps * (1 + 1e-12):
            return q


@inline
def stage_of(coverage: Coverage, layout: Layout, row: int, speed: int) -> Stage:
    places = layout.members[layout.first_member[row] : layout.first_member[row + 1]]
    zone, speed_mps = coverage.place_zone[places[0]], coverage.min_speed_mps + speed
    return Stage(layout.row_direction[row], zone, speed_mps, coverage.first_link[zone], places)


@inline
def place_row(coverage: Coverage, layout: Layout, stage: Stage, place: int, level: int) -> Row:
    beam = coverage.place_beam[place]
    return row_of(coverage, layout, stage.zone, stage.direction, stage.speed_mps, beam, level)


@inline
def stage_row(coverage: Coverage, layout: Layout, stage: Stage, level: int) -> Row:
    return shared(place_row(coverage, layout, stage, stage.places[0], level))


@inline
def own_action(coverage: Coverage, stage: Stage, place: int) -> int:
    """The action that keeps the place's beam, or -1."""
    link = coverage.place_link[place]
    return -1 if link == NO_LINK else link - stage.first_link


@inline
def stage_epoch(road: Road, stage: Stage, action: int, keeps: bool) -> Epoch:
    """The epoch of an action, for the place that `keeps` its beam by it, or for the others."""
    beam, link = road.coverage.place_beam[stage.places[0]], stage.first_link + action
    e = epoch_of(road, stage.zone, stage.direction, stage.speed_mps, beam, link)
    kept = road.persistence * keeps
    return Epoch(e.beam, e.handover, e.duration_s, e.airtime_s, e.link, kept, e.next_zone, e.done)


@inline
def outcome(road: Road, epoch: Epoch, level: int, values: np.ndarray) -> float:
    """The epoch's data and the rest of the trip, if it draws `level`. `values` is one way's."""
    data_gbit = epoch.airtime_s * road.rates_gbps[level]
    if epoch.done:
        return data_gbit
    return data_gbit + values[place_of(road.coverage, epoch.next_zone, epoch.beam), level]


@inline
def worth_of(
    road: Road, epoch: Epoch, last_level: int, charge_gbps: float, values: np.ndarray
) -> float:
    """The expected outcome, less the charge for the epoch's time."""
    fresh = -charge_gbps * epoch.duration_s
    for level in range(LEVELS):
        fresh += level_probability(road, epoch, -1, level) * outcome(road, epoch, level, values)
    return fresh + epoch.persistence * outcome(road, epoch, last_level, values)


@inline
def arrive(road: Road, stage: Stage, epoch: Epoch, level: int, mass: float, flow: Flow) -> None:
    """Add an epoch that draws `level`, and has the probability `mass`, to the flow."""
    add_totals(epoch_totals(road, epoch, level), mass, flow.totals)
    if not epoch.done:
        place = place_of(road.coverage, epoch.next_zone, epoch.beam)
        flow.masses[stage.direction, place, level] += mass


@inline
def spread(road: Road, stage: Stage, epoch: Epoch, last: int, mass: float, flow: Flow) -> None:
    """`arrive`, for every level by its probability. `last` is the level that it had."""
    for level in range(LEVELS):
        arrive(road, stage, epoch, level, mass * level_probability(road, epoch, last, level), flow)


@inline
def stage_mass(stage: Stage, first_level: int, levels: int, flow: Flow) -> float:
    mass = 0.0
    for place in stage.places:
        for level in range(first_level, first_level + levels):
            mass += flow.masses[stage.direction, place, level]
    return mass
