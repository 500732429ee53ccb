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

_CELL_M, _MOST_CELLS = 50.0, 100_000
_MOST_CANDIDATES = 8  # for one fix
# Costs, in metres of mismatch.
_TURN_M = 50.0
_DOWN = 0.3  # for each metre against the route's direction, so that a street driven back is "up"
OVERHANG = 0.05  # of a loop: a drive may begin this far before its start, or end this far past it


class Legs(NamedTuple):
    start: np.ndarray  # [legs, 2]
    way: np.ndarray  # [legs, 2] of length 1
    along_m: np.ndarray  # [legs + 1]
    loop_m: float  # 0 for a route with ends, which run on
    cell_m: float
    cell: np.ndarray  # the squares of a grid near each leg, rising
    cell_leg: np.ndarray  # and that leg


class _Candidates(NamedTuple):
    """The places on the route that are nearer to a fix than the route is on either side of them."""

    first: np.ndarray  # [fixes + 1]
    along_m: np.ndarray
    aside_m: np.ndarray


def matched(fixes: Fixes, legs: Legs) -> np.ndarray:
    """[2, fixes] the distance along the route, and the distance from it."""
    count = len(fixes.begins)
    # Memory that is never written to costs nothing, and most fixes have one candidate.
    found = _Candidates(np.zeros(count + 1, np.int64), *np.empty((2, count * _MOST_CANDIDATES)))
    cells = _cell_of(fixes.points_m // legs.cell_m)
    changes = np.flatnonzero(np.diff(cells, prepend=-1) != 0)
    near = legs.cell.searchsorted(cells[changes, None] + np.arange(2))
    _find_candidates(legs, fixes.points_m, near.repeat(np.diff(changes, append=count), 0), found)
    came_from, costs = np.zeros(2 * found.first[-1], np.int8), np.zeros((2, 2 * _MOST_CANDIDATES))
    chosen = np.zeros(count, np.int64)
    _choose(fixes.points_m, fixes.begins, legs.loop_m, found, (came_from, costs), chosen)
    return np.array([found.along_m[chosen], found.aside_m[chosen]])


def cut_into_laps(along_m: np.ndarray, begins: np.ndarray, loop_m: float) -> np.ndarray:
    """[fixes] where a further lap begins. `along_m` is changed to run on through each lap."""
    new_lap, starts = np.zeros(len(along_m), bool), np.flatnonzero(begins)
    for start, stop in zip(starts, [*starts[1:], len(begins)], strict=True):
        if stop - start == 1:
            continue
        laps = np.unwrap(along_m[start:stop] / loop_m, period=1)
        inside = np.flatnonzero(np.abs(laps - laps.round()) > OVERHANG)
        lap = np.full(len(laps), np.floor(laps[inside[0]]) if len(inside) else laps[0].round())
        for change in np.flatnonzero(np.diff(np.floor(laps[inside]))):
            before, after = inside[change : change + 2]
            crossed = before + 1 + np.flatnonzero(np.diff(np.floor(laps[before : after + 1])))[-1]
            lap[crossed:], new_lap[start + crossed] = np.floor(laps[after]), True
        along_m[start:stop] += (np.floor(laps - along_m[start:stop] / loop_m + 0.5) - lap) * loop_m
    return new_lap


def legs_of(corners_m: np.ndarray) -> Legs:
    along_m = distances_m(corners_m)
    cell_m = max(_CELL_M, along_m[-1] / _MOST_CELLS)
    way = np.diff(corners_m, axis=0) / np.diff(along_m)[:, None]
    # Each leg's ends, and points half a cell apart between them, with the cells around those.
    between_m, numbers = np.arange(0, along_m[-1], cell_m / 2), np.arange(len(way))
    points_m = np.r_[corners_m[:-1], corners_m[1:], points_at(corners_m, between_m)]
    leg = np.r_[numbers, numbers, along_m.searchsorted(between_m, "right") - 1].repeat(9)
    cell = _cell_of((points_m // cell_m)[:, None] + np.mgrid[-1:2, -1:2].reshape(2, 9).T).ravel()
    order = np.lexsort((leg, cell))
    order = order[(np.diff(cell[order], prepend=-1) != 0) | (np.diff(leg[order], prepend=-1) != 0)]
    loop_m = along_m[-1] * is_loop(corners_m)
    return Legs(corners_m[:-1], way, along_m, loop_m, cell_m, cell[order], leg[order])


def _cell_of(squares: np.ndarray) -> np.ndarray:
    """One number for a square's two. Squares far apart may share it, which only costs time."""
    squares = squares.astype(np.int64) & (2**30 - 1)
    return squares[..., 0] << 30 | squares[..., 1]


@inline
def _ahead_m(legs: Legs, leg: int, x: float, y: float) -> float:
    """How far the point lies past the leg's start."""
    return (x - legs.start[leg, 0]) * legs.way[leg, 0] + (y - legs.start[leg, 1]) * legs.way[leg, 1]


@routine
def _consider(legs: Legs, leg: int, x: float, y: float, found: _Candidates, fix: int) -> float:
    """Add the leg's nearest point if it is a candidate. Returns its distance, or infinity."""
    ahead_m, length_m = _ahead_m(legs, leg, x, y), legs.along_m[leg + 1] - legs.along_m[leg]
    if ahead_m < 0 and (leg > 0 or legs.loop_m):
        return np.inf
    if ahead_m > length_m and (leg + 1 < len(legs.way) or legs.loop_m):
        if _ahead_m(legs, (leg + 1) % len(legs.way), x, y) >= 0:
            return np.inf
        ahead_m = length_m  # outside a corner
    x -= legs.start[leg, 0] + ahead_m * legs.way[leg, 0]
    y -= legs.start[leg, 1] + ahead_m * legs.way[leg, 1]
    aside_m, first, place = math.sqrt(x * x + y * y), found.first[fix], found.first[fix + 1]
    if place - first < _MOST_CANDIDATES:
        found.first[fix + 1] += 1
    else:  # in place of the furthest
        place = first
        for other in range(first, first + _MOST_CANDIDATES):
            place = other if found.aside_m[other] > found.aside_m[place] else place
        if found.aside_m[place] <= aside_m:
            return aside_m
    found.along_m[place], found.aside_m[place] = legs.along_m[leg] + ahead_m, aside_m
    return aside_m


@kernel
def _find_candidates(
    legs: Legs, points_m: np.ndarray, near: np.ndarray, found: _Candidates
) -> None:
    """`near` is each fix's range in `cell_leg`. Every fix gets one candidate at least."""
    for fix in range(len(points_m)):
        x, y, nearest_m = points_m[fix, 0], points_m[fix, 1], np.inf
        found.first[fix + 1] = found.first[fix]
        for index in range(near[fix, 0], near[fix, 1]):
            nearest_m = min(nearest_m, _consider(legs, legs.cell_leg[index], x, y, found, fix))
        if nearest_m > 0.7 * legs.cell_m:  # the grid lists only the legs that are nearer
            found.first[fix + 1] = found.first[fix]
            for leg in range(len(legs.way)):
                _consider(legs, leg, x, y, found, fix)


@inline
def _least(costs: np.ndarray, count: int) -> int:
    best = 0
    for state in range(count):
        best = state if costs[state] < costs[best] else best
    return best


@kernel
def _choose(
    points_m: np.ndarray,
    begins: np.ndarray,
    loop_m: float,
    found: _Candidates,
    work: tuple[np.ndarray, np.ndarray],
    chosen: np.ndarray,
) -> None:
    """A state is twice a candidate's place among those of its fix, plus 1 for driving down."""
    (came_from, both), first = work, found.first
    for fix in range(len(begins)):
        before, costs = both[1 - fix % 2], both[fix % 2]
        moved_m = 0.0 if begins[fix] else apart_m(points_m, fix, fix - 1)
        for state in range(2 * (first[fix + 1] - first[fix])):
            here, down, least = first[fix] + state // 2, state % 2, np.inf
            for last in range(0 if begins[fix] else 2 * (first[fix] - first[fix - 1])):
                step_m = found.along_m[here] - found.along_m[first[fix - 1] + last // 2]
                if loop_m and abs(step_m) > loop_m / 2:
                    step_m -= math.copysign(loop_m, step_m)
                cost = before[last] + abs((-step_m if down else step_m) - moved_m)
                cost += _TURN_M * (last % 2 != down)
                if cost < least:
                    least, came_from[2 * first[fix] + state] = cost, last
            # By distance and not by fix, so that a halt does not outweigh the driving.
            weight = 1.0 if begins[fix] else min(moved_m / OFF_ROAD_M, 1.0)
            costs[state] = weight * found.aside_m[here] + _DOWN * down * moved_m
            costs[state] += 0.0 if begins[fix] else least
        chosen[fix] = _least(costs, 2 * (first[fix + 1] - first[fix]))
    state = 0
    for fix in range(len(begins) - 1, -1, -1):
        if fix + 1 == len(begins) or begins[fix + 1]:
            state = chosen[fix]
        chosen[fix], state = first[fix] + state // 2, came_from[2 * first[fix] + state]
