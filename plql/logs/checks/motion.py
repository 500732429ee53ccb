"""Rules for where the vehicle was."""

import json
from collections.abc import Iterator

import numpy as np

from plql.logs.checks.reading import Reading, subsample

_SLOWEST_MPS = 0.2  # a slow walk
_FASTEST_MPS = 150.0  # a fast train
_SOUTH_DEG, _NORTH_DEG = -60.0, 80.0  # the latitudes between which there are roads
_STILL_M = 0.001
_JUMP_M = 50.0
_MANY_JUMPS = 0.05  # of the steps


def where_roads_are(reading: Reading) -> Iterator[str]:
    for file in reading.files:
        if file.rows.kind != "latitude":
            continue
        latitudes = subsample(file.rows.position[:, 0])
        latitudes = latitudes[~np.isnan(latitudes)]
        if len(latitudes) and not _SOUTH_DEG < np.median(latitudes) < _NORTH_DEG:
            ours, other = (json.dumps(column.name) for column in file.rows.columns.position)
            yield (
                f"{file.name}: there is no road at latitude {np.median(latitudes):.1f}; if it is "
                f"swapped, set log.latitude_column = {other} and log.longitude_column = {ours}"
            )


def moves(reading: Reading) -> Iterator[str]:
    if drives := reading.drives:
        first = drives.first_sample[:-1]
        last = drives.first_sample[1:] - 1
        high_m = np.maximum.reduceat(drives.position_m, first)
        low_m = np.minimum.reduceat(drives.position_m, first)
        spans_m = high_m - low_m
        is_still = np.median(spans_m) < _STILL_M
        speed_mps = np.median(spans_m / drives.time_s[last])
    else:
        is_still = reading.facts["samples"] <= 1
        speed_mps = None
    rows = reading.files[0].rows
    if is_still:
        yield (
            "the position never moves in a typical drive: the GPS may have frozen, or the columns "
            "may be the station's place; see log.position_column and the like"
        )
    elif rows.kind == "x" and np.nanmax(np.abs(rows.position)) <= 180 and _extent_m(reading) < 1:
        x, y = (json.dumps(column.name) for column in rows.columns.position)
        yield (
            f"the road is under a metre long; if {x} and {y} are degrees, set "
            f"log.longitude_column = {x} and log.latitude_column = {y}"
        )
    elif speed_mps is not None and not _SLOWEST_MPS < speed_mps < _FASTEST_MPS:
        yield (
            f"a typical drive covers the road at a speed of {speed_mps:.3g} m/s; "
            "if that is wrong, check log.time_unit and log.position_unit"
        )


def _extent_m(reading: Reading) -> float:
    along_m = reading.files[0].along_m
    return np.fmax.reduce(along_m) - np.fmin.reduce(along_m)


def does_not_jump(reading: Reading) -> Iterator[str]:
    if drives := reading.drives:
        steps_m = np.abs(np.diff(drives.position_m))
        steps_s = np.diff(drives.time_s)
        within_drive = drives.time_s[1:] > 0
        jumps = (steps_m > _JUMP_M + _FASTEST_MPS * steps_s)[within_drive]
        if jumps.mean() > _MANY_JUMPS:
            yield (
                f"in {jumps.mean():.0%} of its steps, the position jumps further than a vehicle "
                "can; if several vehicles or drives are mixed, set log.trip_column"
            )
