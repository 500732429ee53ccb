"""Backward and forward induction over a road. A trip never turns back, so one pass is enough.

Backward, `values` is V(s), the Gbit that the rest of the trip is worth. Forward, `masses` is P(s),
the probability that a trip reaches s. Both are [direction, place, level], before the speed is
drawn. With a charge for time in Gbit/s, and the level that the epoch draws:

    Q(s, a) = sum over levels of P(level) x (airtime x rate(level) + V(s')) - charge x duration
    P(s')  += P(s) x P(speed) x P(a | s, speed) x P(level)

optimal.py and informed.py differ in how the action is chosen, which gives V from Q.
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

    masses: np.ndarray  # [direction, place, level]
    totals: np.ndarray  # laid out as `Totals`
    usage: np.ndarray  # [direction, link] how likely a trip is to take the link


def no_values(coverage: Coverage) -> np.ndarray:
    """[direction, place, level] zeros."""
    return np.zeros((2, len(coverage.place_beam), LEVELS))


def forward(road: Road, carry: Callable[[Flow], None]) -> tuple[Totals, np.ndarray]:
    """The expected trip, and [direction, link] how likely such a trip is to take each link.

    `carry` is the policy's forward pass. It is given a flow that has only the trips' starts.
    """
    coverage = road.coverage
    shares = np.array([1 - coverage.down_share, coverage.down_share])
    flow = Flow(
        masses=no_values(coverage),
        totals=np.zeros(len(Totals._fields)),
        usage=np.zeros((2, len(coverage.link_beam))),
    )
    for direction, share in enumerate(shares):
        start = place_of(coverage, entry_zone(coverage, direction), NULL)
        flow.masses[direction, start, 0] = share
    carry(flow)
    usage = flow.usage / np.maximum(shares, 1e-300)[:, None]
    return Totals(*flow.totals.tolist()), usage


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
        last_gbps = rate_gbps
        rate_gbps = totals(q).rate_gbps
        if not rate_gbps > last_gbps * (1 + 1e-12):
            return q


@inline
def stage_of(coverage: Coverage, layout: Layout, row: int, speed: int) -> Stage:
    places = layout.members[layout.first_member[row] : layout.first_member[row + 1]]
    zone = coverage.place_zone[places[0]]
    return Stage(
        direction=layout.row_direction[row],
        zone=zone,
        speed_mps=coverage.min_speed_mps + speed,
        first_link=coverage.first_link[zone],
        places=places,
    )


@inline
def place_row(coverage: Coverage, layout: Layout, stage: Stage, place: int, level: int) -> Row:
    """The row of one of the stage's places, after an epoch of that level."""
    beam = coverage.place_beam[place]
    return row_of(coverage, layout, stage.zone, stage.direction, stage.speed_mps, beam, level)


@inline
def stage_row(coverage: Coverage, layout: Layout, stage: Stage, level: int) -> Row:
    """The row that the stage's places share, with no cell for a kept beam."""
    return shared(place_row(coverage, layout, stage, stage.places[0], level))


@inline
def own_action(coverage: Coverage, stage: Stage, place: int) -> int:
    """The action that keeps the place's beam, or -1."""
    link = coverage.place_link[place]
    return -1 if link == NO_LINK else link - stage.first_link


@inline
def stage_epoch(road: Road, stage: Stage, action: int, keeps: bool) -> Epoch:
    """The epoch of an action, for the place that `keeps` its beam by it, or for the others."""
    beam = road.coverage.place_beam[stage.places[0]]
    link = stage.first_link + action
    epoch = epoch_of(road, stage.zone, stage.direction, stage.speed_mps, beam, link)
    return Epoch(
        beam=epoch.beam,
        handover=epoch.handover,
        duration_s=epoch.duration_s,
        airtime_s=epoch.airtime_s,
        link=epoch.link,
        persistence=road.persistence if keeps else 0.0,
        next_zone=epoch.next_zone,
        done=epoch.done,
    )


@inline
def outcome(road: Road, epoch: Epoch, level: int, values: np.ndarray) -> float:
    """airtime x rate(level) + V(s'), in Gbit. `values` is [place, level], for one direction."""
    data_gbit = epoch.airtime_s * road.rates_gbps[level]
    if epoch.done:
        return data_gbit
    return data_gbit + values[place_of(road.coverage, epoch.next_zone, epoch.beam), level]


@inline
def worth_of(
    road: Road, epoch: Epoch, last_level: int, charge_gbps: float, values: np.ndarray
) -> float:
    """Q(s, a): the expected outcome, less the charge for the epoch's time."""
    worth = -charge_gbps * epoch.duration_s
    for level in range(LEVELS):  # the level is drawn anew, or else the last one persists
        worth += level_probability(road, epoch, -1, level) * outcome(road, epoch, level, values)
    return worth + epoch.persistence * outcome(road, epoch, last_level, values)


@inline
def arrive(road: Road, stage: Stage, epoch: Epoch, level: int, mass: float, flow: Flow) -> None:
    """Add an epoch that draws `level`, and has the probability `mass`, to the flow."""
    add_totals(epoch_totals(road, epoch, level), mass, flow.totals)
    if not epoch.done:
        place = place_of(road.coverage, epoch.next_zone, epoch.beam)
        flow.masses[stage.direction, place, level] += mass


@inline
def spread(
    road: Road, stage: Stage, epoch: Epoch, last_level: int, mass: float, flow: Flow
) -> None:
    """Add an epoch of probability `mass` to the flow, split among the levels that it may draw."""
    for level in range(LEVELS):
        chance = level_probability(road, epoch, last_level, level)
        arrive(road, stage, epoch, level, mass * chance, flow)


@inline
def stage_mass(stage: Stage, first_level: int, levels: int, flow: Flow) -> float:
    """The probability that a trip reaches the stage's places with one of those last levels."""
    mass = 0.0
    for place in stage.places:
        for level in range(first_level, first_level + levels):
            mass += flow.masses[stage.direction, place, level]
    return mass
