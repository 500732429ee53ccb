"""A file's positions in the order in which they were driven."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plql.core.jit import inline, kernel
from plql.logs.geometry.axis import Plane

if TYPE_CHECKING:  # a service's client has no need of polars
    from plql.logs.geometry.samples import Samples

_JITTER_M, _ACCELERATION_MPS2 = 20.0, 6.0
_REPEATED_S = 4.0  # a fix that is repeated for longer is a halt
_MOST_STRAYS = 3  # if more follow each other, the vehicle really is somewhere else


class Fixes(NamedTuple):
    """A *fix* is one position, however many rows repeat it. A *track* is one drive's fixes."""

    points_m: np.ndarray  # [fixes, 2]
    begins: np.ndarray  # [fixes] whether a track begins here
    row: np.ndarray  # [fixes] the first that has it
    of_row: np.ndarray  # [rows] its fix; -1 where it has no position
    strays: int  # how many were replaced


def fixes_of(position: np.ndarray, samples: "Samples | None", plane: Plane) -> Fixes:
    """A row with no time is a track by itself."""
    rows, time_s = np.arange(len(position)), np.zeros(len(position))
    drive = rows.copy()
    if samples:
        untimed, sizes = np.delete(rows, samples.rows), np.diff(samples.first_row)
        rows = np.r_[samples.rows, untimed]
        time_s[: len(samples.rows)] = samples.time_s.repeat(sizes)
        drive[: len(samples.rows)] = -samples.begins.cumsum().repeat(sizes)
    x, y = position[:, 0][rows], position[:, 1][rows]
    if not (known := ~np.isnan(x + y)).all():
        rows, time_s, drive, x, y = (each[known] for each in (rows, time_s, drive, x, y))
    begins = np.diff(drive, prepend=np.inf) != 0
    new = begins | (x != np.roll(x, 1)) | (y != np.roll(y, 1))
    of_row = np.full(len(position), -1)
    of_row[rows] = new.cumsum() - 1
    points_m = plane.metres(np.stack([x[new], y[new]], axis=1))
    times_s = time_s[new], np.roll(time_s, 1)[new]
    strays = replace_strays(points_m, *times_s, begins[new])
    return Fixes(points_m, begins[new], rows[new], of_row, strays)


@inline
def apart_m(points_m: np.ndarray, one: int, other: int) -> float:
    x, y = points_m[one, 0] - points_m[other, 0], points_m[one, 1] - points_m[other, 1]
    return math.sqrt(x * x + y * y)


@kernel
def replace_strays(
    points_m: np.ndarray, time_s: np.ndarray, last_row_s: np.ndarray, begins: np.ndarray
) -> int:
    """A fix that neither of the last two good ones could lead to is put straight ahead of them.

    Phones give such fixes when they fall back on the network's location. No later fix is used, so
    a policy learns nothing of what is to come.
    """
    last, before, strays = 0, 0, 0
    for fix in range(len(points_m)):
        step_s, gone_s = time_s[last] - time_s[before], time_s[fix] - time_s[last]
        if begins[fix] or fix - last > _MOST_STRAYS:
            before, last = fix, fix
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
        before, last = last if gone_s > 0 else before, fix
    return strays
