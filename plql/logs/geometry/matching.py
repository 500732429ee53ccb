"""Following tracks along a route that may bend, cross itself, or use a street twice.

This is map matching by the Viterbi algorithm. A fix may be near several stretches of the route.
Of all the ways to choose among those, it takes the one that stays closest to the fixes, and
whose steps along the route best match the distances between them. The rest of the track thus picks
the stretch, but the place on that stretch comes from the fix alone.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel, routine
from plql.logs.geometry.axis import OFF_ROAD_M, distances_m, is_loop, points_at
from plql.logs.geometry.fixes import Fixes, apart_m

_CELL_M = 50.0  # the least side of a square of the grid
_MOST_CELLS = 100_000  # along the route
_MOST_CANDIDATES = 8  # for one fix
# Costs, in metres of mismatch.
_TURN_COST_M = 50.0
_DOWN_COST = (
    0.3  # for each metre against the route's direction, so that a street driven back is "up"
)
OVERHANG = 0.05  # of a loop: a drive may begin this far before its start, or end this far past it


class Legs(NamedTuple):
    """The straight legs of a route, and a grid that finds the legs near a point."""

    start: np.ndarray  # [legs, 2]
    direction: np.ndarray  # [legs, 2] of length 1
    along_m: np.ndarray  # [legs + 1]
    loop_m: float  # 0 for a route with ends, whose first and last legs are taken to run on
    cell_m: float
    # Pairs of a square of the grid and a leg near it, sorted by square.
    cell: np.ndarray
    cell_leg: np.ndarray


class _Candidates(NamedTuple):
    """The places on the route that are nearer to a fix than the route is on either side of them."""

    first: np.ndarray  # [fixes + 1]
    along_m: np.ndarray
    aside_m: np.ndarray


class _Trellis(NamedTuple):
    """The Viterbi algorithm's working memory."""

    came_from: np.ndarray  # [2 * candidates] for each state, the best state of the fix before
    costs: np.ndarray  # [2, states] the least cost of each state, at even fixes and at odd ones


def matched(fixes: Fixes, legs: Legs) -> np.ndarray:
    """[2, fixes] each fix's metres along the route, and from it."""
    count = len(fixes.begins)
    # Memory that is never written to costs nothing, and most fixes have one candidate.
    found = _Candidates(
        first=np.zeros(count + 1, np.int64),
        along_m=np.empty(count * _MOST_CANDIDATES),
        aside_m=np.empty(count * _MOST_CANDIDATES),
    )
    cells = _cell_of(fixes.points_m // legs.cell_m)
    changes = np.flatnonzero(np.diff(cells, prepend=-1) != 0)
    near = legs.cell.searchsorted(cells[changes, None] + np.arange(2))
    _find_candidates(legs, fixes.points_m, near.repeat(np.diff(changes, append=count), 0), found)
    trellis = _Trellis(
        came_from=np.zeros(2 * found.first[-1], np.int8),
        costs=np.zeros((2, 2 * _MOST_CANDIDATES)),
    )
    chosen = np.zeros(count, np.int64)
    _viterbi(fixes.points_m, fixes.begins, legs.loop_m, found, trellis, chosen)
    return np.array([found.along_m[chosen], found.aside_m[chosen]])


def cut_into_laps(along_m: np.ndarray, begins: np.ndarray, loop_m: float) -> np.ndarray:
    """[fixes] where a further lap begins. `along_m` is changed to run on through each lap."""
    new_lap = np.zeros(len(along_m), bool)
    starts = np.flatnonzero(begins)
    for start, stop in zip(starts, [*starts[1:], len(begins)], strict=True):
        if stop - start == 1:
            continue
        laps = np.unwrap(along_m[start:stop] / loop_m, period=1)
        inside = np.flatnonzero(np.abs(laps - laps.round()) > OVERHANG)
        lap = np.full(len(laps), np.floor(laps[inside[0]]) if len(inside) else laps[0].round())
        for change in np.flatnonzero(np.diff(np.floor(laps[inside]))):
            before, after = inside[change : change + 2]
            crossed = before + 1 + np.flatnonzero(np.diff(np.floor(laps[before : after + 1])))[-1]
            lap[crossed:] = np.floor(laps[after])
            new_lap[start + crossed] = True
        along_m[start:stop] += (np.floor(laps - along_m[start:stop] / loop_m + 0.5) - lap) * loop_m
    return new_lap


def legs_of(corners_m: np.ndarray) -> Legs:
    along_m = distances_m(corners_m)
    cell_m = max(_CELL_M, along_m[-1] / _MOST_CELLS)
    direction = np.diff(corners_m, axis=0) / np.diff(along_m)[:, None]
    # Take each leg's ends, and points half a cell apart between them.
    between_m = np.arange(0, along_m[-1], cell_m / 2)
    points_m = np.r_[corners_m[:-1], corners_m[1:], points_at(corners_m, between_m)]
    numbers = np.arange(len(direction))
    leg_of_point = np.r_[numbers, numbers, along_m.searchsorted(between_m, "right") - 1]
    # List the leg, once, under the nine squares around each of its points.
    around = np.mgrid[-1:2, -1:2].reshape(2, 9).T
    cell = _cell_of((points_m // cell_m)[:, None] + around).ravel()
    leg = leg_of_point.repeat(len(around))
    order = np.lexsort((leg, cell))
    order = order[(np.diff(cell[order], prepend=-1) != 0) | (np.diff(leg[order], prepend=-1) != 0)]
    return Legs(
        start=corners_m[:-1],
        direction=direction,
        along_m=along_m,
        loop_m=along_m[-1] if is_loop(corners_m) else 0.0,
        cell_m=cell_m,
        cell=cell[order],
        cell_leg=leg[order],
    )


def _cell_of(squares: np.ndarray) -> np.ndarray:
    """Pack a square's two indices into one. Distant squares may share it, which only costs time."""
    squares = squares.astype(np.int64) & (2**30 - 1)
    return squares[..., 0] << 30 | squares[..., 1]


@inline
def _ahead_m(legs: Legs, leg: int, x: float, y: float) -> float:
    """How far the point lies past the leg's start."""
    x -= legs.start[leg, 0]
    y -= legs.start[leg, 1]
    return x * legs.direction[leg, 0] + y * legs.direction[leg, 1]


@routine
def _add_candidate(legs: Legs, leg: int, x: float, y: float, found: _Candidates, fix: int) -> float:
    """Add the leg's nearest point if it is a candidate. Returns its distance, or infinity."""
    ahead_m = _ahead_m(legs, leg, x, y)
    length_m = legs.along_m[leg + 1] - legs.along_m[leg]
    if ahead_m < 0 and (leg > 0 or legs.loop_m):
        return np.inf
    if ahead_m > length_m and (leg + 1 < len(legs.direction) or legs.loop_m):
        if _ahead_m(legs, (leg + 1) % len(legs.direction), x, y) >= 0:
            return np.inf
        ahead_m = length_m  # outside a corner
    x -= legs.start[leg, 0] + ahead_m * legs.direction[leg, 0]
    y -= legs.start[leg, 1] + ahead_m * legs.direction[leg, 1]
    aside_m = math.sqrt(x * x + y * y)
    first = found.first[fix]
    place = found.first[fix + 1]
    if place - first < _MOST_CANDIDATES:
        found.first[fix + 1] += 1
    else:  # in place of the furthest
        place = first
        for other in range(first, first + _MOST_CANDIDATES):
            if found.aside_m[other] > found.aside_m[place]:
                place = other
        if found.aside_m[place] <= aside_m:
            return aside_m
    found.along_m[place] = legs.along_m[leg] + ahead_m
    found.aside_m[place] = aside_m
    return aside_m


@kernel
def _find_candidates(
    legs: Legs, points_m: np.ndarray, near: np.ndarray, found: _Candidates
) -> None:
    """Fill `found`, with one candidate a fix at least. `near` is each fix's range in `cell_leg`."""
    for fix in range(len(points_m)):
        x = points_m[fix, 0]
        y = points_m[fix, 1]
        nearest_m = np.inf
        found.first[fix + 1] = found.first[fix]
        for index in range(near[fix, 0], near[fix, 1]):
            nearest_m = min(nearest_m, _add_candidate(legs, legs.cell_leg[index], x, y, found, fix))
        if nearest_m > 0.7 * legs.cell_m:  # the grid lists only the legs that are nearer
            found.first[fix + 1] = found.first[fix]
            for leg in range(len(legs.direction)):
                _add_candidate(legs, leg, x, y, found, fix)


@inline
def _cheapest_state(costs: np.ndarray, count: int) -> int:
    best = 0
    for state in range(count):
        if costs[state] < costs[best]:
            best = state
    return best


@kernel
def _viterbi(
    points_m: np.ndarray,
    begins: np.ndarray,
    loop_m: float,
    found: _Candidates,
    trellis: _Trellis,
    chosen: np.ndarray,
) -> None:
    """Write to `chosen`, [fixes], the candidates on each track's cheapest path.

    A state is twice a candidate's place among those of its fix, plus 1 for driving down the route.
    With d the metres between two fixes, and s the step along the route in the state's direction,
    going from one state to the next costs

        |s - d| + min(d / OFF_ROAD_M, 1) * (the candidate's distance from its fix),

    plus _TURN_COST_M for a change of direction, and _DOWN_COST * d for driving down.
    """
    first = found.first
    for fix in range(len(begins)):
        costs_before = trellis.costs[1 - fix % 2]
        costs = trellis.costs[fix % 2]
        states = 2 * (first[fix + 1] - first[fix])
        states_before = 0 if begins[fix] else 2 * (first[fix] - first[fix - 1])
        moved_m = 0.0 if begins[fix] else apart_m(points_m, fix, fix - 1)
        # By distance and not by fix, so that a halt does not outweigh the driving.
        weight = 1.0 if begins[fix] else min(moved_m / OFF_ROAD_M, 1.0)
        for state in range(states):
            here = first[fix] + state // 2
            down = state % 2
            least = np.inf
            for last in range(states_before):
                step_m = found.along_m[here] - found.along_m[first[fix - 1] + last // 2]
                if loop_m and abs(step_m) > loop_m / 2:
                    step_m -= math.copysign(loop_m, step_m)
                cost = costs_before[last] + abs((-step_m if down else step_m) - moved_m)
                if last % 2 != down:
                    cost += _TURN_COST_M
                if cost < least:
                    least = cost
                    trellis.came_from[2 * first[fix] + state] = last
            costs[state] = weight * found.aside_m[here] + _DOWN_COST * down * moved_m
            if not begins[fix]:
                costs[state] += least
        chosen[fix] = _cheapest_state(costs, states)

    # Trace each track back from its cheapest last state.
    state = 0
    for fix in range(len(begins) - 1, -1, -1):
        if fix + 1 == len(begins) or begins[fix + 1]:
            state = chosen[fix]
        chosen[fix] = first[fix] + state // 2
        state = trellis.came_from[2 * first[fix] + state]
