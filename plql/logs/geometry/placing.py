"""Laying a log's coordinates on the road's axis: a straight line, or else a route."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from plql.core.amounts import counted
from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns.rows import Rows
from plql.logs.geometry.axis import OFF_ROAD_M, Plane, distances_m, fitted, is_loop, on_line
from plql.logs.geometry.fixes import Fixes, fixes_of
from plql.logs.geometry.matching import cut_into_laps, legs_of, matched
from plql.logs.geometry.route import find_route
from plql.logs.geometry.samples import Samples, samples_of

_BENT = 0.01  # a route is looked for if this share of the measurements is off the straight line


class OnAxis(NamedTuple):
    """One file."""

    along_m: np.ndarray  # [rows] NaN where it is not known
    aside_m: np.ndarray  # [rows] likewise
    samples: Samples | None
    strays: int = 0  # fixes that were replaced


def joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def on_axis(
    files: list[Rows], axis: np.ndarray, log: LogSettings, notes: list[str]
) -> tuple[np.ndarray, list[OnAxis]]:
    """The axis, which is found unless it is given, and the files on it."""
    if files[0].kind == "position":
        if len(axis):
            raise InputError("gives the distance along the road already: drop log.polyline")
        return np.empty((0, 2)), [_by_distance(rows, log) for rows in files]
    position, geographic = joined([f.position for f in files]), files[0].kind == "latitude"
    known, count = ~np.isnan(position[:, 0] + position[:, 1]), joined([f.count for f in files])
    if not known.any():
        raise InputError("has no row with a position")
    # Some tools write positions and measurements in rows of their own.
    weights = count * known if (count * known).any() else known * 1
    axis = axis[np.r_[True, np.diff(axis, axis=0).any(axis=1)]] if len(axis) else axis
    heard = slice(None) if weights.all() else weights > 0
    line = axis if len(axis) == 2 else fitted(position[heard], weights[heard], geographic)
    laid = [_on_line(rows, line, log) for rows in files]

    def off(laid: list[OnAxis]) -> int:
        return weights[joined([each.aside_m for each in laid]) > OFF_ROAD_M].sum()

    if len(axis) > 2:
        laid = _on_route(files, laid, axis)
    elif not len(axis) and off(laid) > _BENT * weights.sum():
        route = _found_route(files, laid, line)
        if route is not None and off(followed := _on_route(files, laid, route)) < off(laid) / 2:
            axis, laid = route, followed
            length_m = distances_m(Plane.around(axis, geographic).metres(axis))[-1]
            notes.append(
                "no straight line fits, so the route was found from the drives: "
                f"{'a loop of ' * is_loop(axis)}{length_m:,.0f} m; see log.polyline"
            )
    if geographic:
        north, east = line[0]
        notes.append(
            f"the road lies near {abs(north):.2f} {'NS'[int(north < 0)]}, "
            f"{abs(east):.2f} {'EW'[int(east < 0)]}"
        )
    if strays := sum(each.strays for each in laid):
        notes.append(f"replaced {counted(strays, 'stray position')} that no vehicle could reach")
    if count_off := off(laid):
        furthest_m = joined([each.aside_m for each in laid])[heard].max()
        said = f"{count_off:,} measurements are over {OFF_ROAD_M:g} m from"
        notes.append(
            f"{said} the route, up to {furthest_m:,.0f} m"
            if len(axis) > 2 and count_off <= _BENT * weights.sum()
            else f"warning: the points do not lie along one road: {said} its axis, "
            f"up to {furthest_m:,.0f} m; see log.polyline"
        )
    return axis if len(axis) else line, laid


def _by_distance(rows: Rows, log: LogSettings) -> OnAxis:
    along_m, zeros = rows.position[:, 0], np.zeros(len(rows.line))
    return OnAxis(along_m, zeros, samples_of(rows, zeros if rows.by_speed else along_m, log))


def _on_line(rows: Rows, line: np.ndarray, log: LogSettings) -> OnAxis:
    along_m, aside_m = on_line(rows.position, line, rows.kind == "latitude")
    return OnAxis(along_m, aside_m, samples_of(rows, along_m, log))


def _found_route(files: list[Rows], laid: list[OnAxis], line: np.ndarray) -> np.ndarray | None:
    plane = Plane.around(line, files[0].kind == "latitude")
    whole_trips = all(rows.timing.has_trips for rows in files)
    corners_m = find_route(_fixes(files, laid, plane), whole_trips=whole_trips)
    return None if corners_m is None else plane.coordinates(corners_m)


def _on_route(files: list[Rows], laid: list[OnAxis], route: np.ndarray) -> list[OnAxis]:
    """`laid` gives the files' samples, which a straight line is good enough to find."""
    plane = Plane.around(route, files[0].kind == "latitude")
    pairs = zip(_fixes(files, laid, plane), laid, strict=True)
    return [_followed(fixes, each.samples, plane.metres(route)) for fixes, each in pairs]


def _fixes(files: list[Rows], laid: list[OnAxis], plane: Plane) -> list[Fixes]:
    return [fixes_of(f.position, each.samples, plane) for f, each in zip(files, laid, strict=True)]


def _followed(fixes: Fixes, samples: Samples | None, corners_m: np.ndarray) -> OnAxis:
    along_m, aside_m = matched(fixes, legs_of(corners_m))
    if samples and is_loop(corners_m):
        new_lap = np.zeros(len(fixes.of_row), bool)
        new_lap[fixes.row] = cut_into_laps(along_m, fixes.begins, distances_m(corners_m)[-1])
        begins = np.logical_or.reduceat(new_lap[samples.rows], samples.first_row[:-1])
        splits = samples.splits + Counter({"the start of the loop": int(begins.sum())})
        samples = samples._replace(begins=samples.begins | begins, splits=splits)
    along_m, aside_m = (np.r_[each, np.nan][fixes.of_row] for each in (along_m, aside_m))
    return OnAxis(along_m, aside_m, samples, fixes.strays)
