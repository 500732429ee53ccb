"""A file's positions in the order in which they were driven."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plql.core.jit import inline, kernel
from plql.logs.geometry.axis import Plane

if TYPE_CHECKING:  # a service's client has no need of polars
    from plql.logs.geometry.samples import Samples

_JITTER_M = 20.0
_ACCELERATION_MPS2 = 6.0
_REPEATED_S = 4.0  # a fix that is repeated for longer is a halt
_MOST_STRAYS = 3  # if more follow each other, the vehicle really is somewhere else


class Fixes(NamedTuple):
    """A *fix* is one position, however many rows repeat it. A *track* is one drive's fixes."""

    points_m: np.ndarray  # [fixes, 2]
    begins: np.ndarray  # [fixes] whether a track begins here
    row: np.ndarray  # [fixes] the first row that has the fix
    of_row: np.ndarray  # [rows] its fix; -1 where it has no position
    strays: int  # how many were replaced


def fixes_of(position: np.ndarray, samples: "Samples | None", plane: Plane) -> Fixes:
    """Find the fixes in a file's positions, [rows, 2]. A row with no time is a track by itself."""
    rows = np.arange(len(position))
    time_s = np.zeros(len(position))
    track = rows.copy()
    if samples:
        sizes = np.diff(samples.first_row)
        untimed = np.delete(rows, samples.rows)
        rows = np.r_[samples.rows, untimed]
        time_s[: len(samples.rows)] = samples.time_s.repeat(sizes)
        # Drives get negative numbers, which no row without a time has.
        track[: len(samples.rows)] = -samples.begins.cumsum().repeat(sizes)
    x = position[:, 0][rows]
    y = position[:, 1][rows]
    known = ~np.isnan(x + y)
    if not known.all():
        rows, time_s, track, x, y = (each[known] for each in (rows, time_s, track, x, y))
    begins = np.diff(track, prepend=np.inf) != 0
    new = begins | (x != np.roll(x, 1)) | (y != np.roll(y, 1))
    of_row = np.full(len(position), -1)
    of_row[rows] = new.cumsum() - 1
    points_m = plane.metres(np.stack([x[new], y[new]], axis=1))
    last_row_s = np.roll(time_s, 1)[new]
    strays = replace_strays(points_m, time_s[new], last_row_s, begins[new])
    return Fixes(points_m=points_m, begins=begins[new], row=rows[new], of_row=of_row, strays=strays)


@inline
def apart_m(points_m: np.ndarray, one: int, other: int) -> float:
    x = points_m[one, 0] - points_m[other, 0]
    y = points_m[one, 1] - points_m[other, 1]
    return math.sqrt(x * x + y * y)


@kernel
def replace_strays(
    points_m: np.ndarray, time_s: np.ndarray, last_row_s: np.ndarray, begins: np.ndarray
) -> int:
    """Replace each fix that is out of reach of the last two good ones, and return their number.

    After t seconds at the last speed v, the reach is v t + jitter + a u^2 / 2. Here u is t, less
    the time for which the vehicle was seen to stand. A stray is put straight ahead, at v t.
    `last_row_s` is the time of the row before each fix, which still had the earlier position.

    Phones give such fixes when they fall back on the network's location. No later fix is used, so
    a policy learns nothing of what is to come.
    """
    last = 0  # the last good fix
    before = 0  # the good fix before that
    strays = 0
    for fix in range(len(points_m)):
        step_s = time_s[last] - time_s[before]
        gone_s = time_s[fix] - time_s[last]
        if begins[fix] or fix - last > _MOST_STRAYS:
            before = fix
            last = fix
            continue
        if step_s > 0:
            reach_m = apart_m(points_m, last, before) * gone_s / step_s
            unknown_s = min(gone_s, time_s[fix] - last_row_s[fix] + _REPEATED_S)
            reach_m += _JITTER_M + _ACCELERATION_MPS2 * unknown_s**2 / 2
            if min(apart_m(points_m, fix, last), apart_m(points_m, fix, before)) > reach_m:
                for axis in range(2):
                    step_m = points_m[last, axis] - points_m[before, axis]
                    points_m[fix, axis] = points_m[last, axis] + step_m * gone_s / step_s
                strays += 1
                continue
        if gone_s > 0:
            before = last
        last = fix
    return strays
