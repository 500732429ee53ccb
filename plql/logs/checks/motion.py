"""Rules for where the vehicle was."""

import json
from collections.abc import Iterator

import numpy as np

from plql.logs.checks.reading import Reading, some

_LIKELY_MPS = 0.2, 150.0  # from a slow walk to a fast train
_ROADS_DEG = -60.0, 80.0  # the latitudes between which there are roads
_STILL_M, _JUMP_M = 0.001, 50.0
_MANY_JUMPS = 0.05  # of the steps


def where_roads_are(reading: Reading) -> Iterator[str]:
    for file in (each for each in reading.files if each.rows.kind == "latitude"):
        latitudes = some(file.rows.position[:, 0])
        latitudes = latitudes[~np.isnan(latitudes)]
        if len(latitudes) and not _ROADS_DEG[0] < np.median(latitudes) < _ROADS_DEG[1]:
            ours, other = (json.dumps(column.name) for column in file.rows.columns.position)
            yield (
                f"{file.name}: there is no road at latitude {np.median(latitudes):.1f}; if it is "
                f"swapped, set log.latitude_column = {other} and log.longitude_column = {ours}"
            )


def moves(reading: Reading) -> Iterator[str]:
    if drives := reading.drives:
        first, last = drives.first_sample[:-1], drives.first_sample[1:] - 1
        high_m, low_m = (end.reduceat(drives.position_m, first) for end in (np.maximum, np.minimum))
        spans_m = high_m - low_m
        covered_m, speed_mps = np.median(spans_m), np.median(spans_m / drives.time_s[last])
    else:
        covered_m, speed_mps = np.inf if reading.facts["samples"] > 1 else 0.0, 1.0
    rows = reading.files[0].rows
    if covered_m < _STILL_M:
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
    elif not _LIKELY_MPS[0] < speed_mps < _LIKELY_MPS[1]:
        yield (
            f"a typical drive covers the road at a speed of {speed_mps:.3g} m/s; "
            "if that is wrong, check log.time_unit and log.position_unit"
        )


def _extent_m(reading: Reading) -> float:
    along_m = reading.files[0].along_m
    return np.fmax.reduce(along_m) - np.fmin.reduce(along_m)


def does_not_jump(reading: Reading) -> Iterator[str]:
    if drives := reading.drives:
        steps_m, steps_s = np.abs(np.diff(drives.position_m)), np.diff(drives.time_s)
        within = drives.time_s[1:] > 0
        jumps = (steps_m > _JUMP_M + _LIKELY_MPS[1] * steps_s)[within]
        if jumps.mean() > _MANY_JUMPS:
            yield (
                f"in {jumps.mean():.0%} of its steps, the position jumps further than a vehicle "
                "can; if several vehicles or drives are mixed, set log.trip_column"
            )
