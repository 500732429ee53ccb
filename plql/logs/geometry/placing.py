"""Laying a log's coordinates on the road's axis: a straight line, or else a route."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from plql.core.amounts import counted
from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns.rows import Rows
from plql.logs.geometry.axis import OFF_ROAD_M, Plane, distances_m, fit_line, is_loop, on_line
from plql.logs.geometry.fixes import Fixes, fixes_of
from plql.logs.geometry.matching import cut_into_laps, legs_of, matched
from plql.logs.geometry.route import find_route
from plql.logs.geometry.samples import Samples, samples_of

_BENT = 0.01  # a route is looked for if this share of the measurements is off the straight line


class OnAxis(NamedTuple):
    """One file's rows, by their distance along the axis and from it."""

    along_m: np.ndarray  # [rows] NaN where it is not known
    aside_m: np.ndarray  # [rows] NaN where it is not known
    samples: Samples | None
    strays: int = 0  # fixes that were replaced


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Concatenate arrays, without copying a single one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def on_axis(
    files: list[Rows], axis: np.ndarray, log: LogSettings, notes: list[str]
) -> tuple[np.ndarray, list[OnAxis]]:
    """The axis, which is found unless it is given, and the files on it."""
    if files[0].kind == "position":
        if len(axis):
            raise InputError("gives the distance along the road already: drop log.polyline")
        return np.empty((0, 2)), [_by_distance(rows, log) for rows in files]
    geographic = files[0].kind == "latitude"
    position = joined([rows.position for rows in files])
    known = ~np.isnan(position[:, 0] + position[:, 1])
    if not known.any():
        raise InputError("has no row with a position")
    weights = np.where(known, joined([rows.count for rows in files]), np.int64(0))
    if not weights.any():  # some tools write positions and measurements in rows of their own
        weights = known.astype(np.int64)
    if len(axis):  # without corners that repeat the one before
        axis = axis[np.r_[True, np.diff(axis, axis=0).any(axis=1)]]
    heard = slice(None) if weights.all() else weights > 0
    line = axis if len(axis) == 2 else fit_line(position[heard], weights[heard], geographic)
    laid = [_on_line(rows, line, log) for rows in files]

    def off_road(laid: list[OnAxis]) -> int:
        return weights[joined([each.aside_m for each in laid]) > OFF_ROAD_M].sum()

    if len(axis) > 2:
        laid = _on_route(files, laid, axis)
    elif not len(axis) and off_road(laid) > _BENT * weights.sum():
        route = _found_route(files, laid, line)
        if route is not None:
            on_route = _on_route(files, laid, route)
            if off_road(on_route) < off_road(laid) / 2:
                axis = route
                laid = on_route
                notes.append(_route_note(route, geographic))
    if geographic:
        north, east = line[0]
        notes.append(
            f"the road lies near {abs(north):.2f} {'S' if north < 0 else 'N'}, "
            f"{abs(east):.2f} {'W' if east < 0 else 'E'}"
        )
    if strays := sum(each.strays for each in laid):
        notes.append(f"replaced {counted(strays, 'stray position')} that no vehicle could reach")
    if count_off := off_road(laid):
        furthest_m = joined([each.aside_m for each in laid])[heard].max()
        said = f"{count_off:,} measurements are over {OFF_ROAD_M:g} m from"
        if len(axis) > 2 and count_off <= _BENT * weights.sum():
            notes.append(f"{said} the route, up to {furthest_m:,.0f} m")
        else:
            notes.append(
                f"warning: the points do not lie along one road: {said} its axis, "
                f"up to {furthest_m:,.0f} m; see log.polyline"
            )
    return axis if len(axis) else line, laid


def _route_note(route: np.ndarray, geographic: bool) -> str:
    length_m = distances_m(Plane.around(route, geographic).metres(route))[-1]
    shape = "a loop of " if is_loop(route) else ""
    return (
        "no straight line fits, so the route was found from the drives: "
        f"{shape}{length_m:,.0f} m; see log.polyline"
    )


def _by_distance(rows: Rows, log: LogSettings) -> OnAxis:
    along_m = rows.position[:, 0]
    zeros = np.zeros(len(rows.line))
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
    return [_map_matched(fixes, each.samples, plane.metres(route)) for fixes, each in pairs]


def _fixes(files: list[Rows], laid: list[OnAxis], plane: Plane) -> list[Fixes]:
    return [fixes_of(f.position, each.samples, plane) for f, each in zip(files, laid, strict=True)]


def _map_matched(fixes: Fixes, samples: Samples | None, corners_m: np.ndarray) -> OnAxis:
    """Match one file's fixes to the route. On a loop, each lap becomes a drive."""
    along_m, aside_m = matched(fixes, legs_of(corners_m))
    if samples and is_loop(corners_m):
        new_lap = np.zeros(len(fixes.of_row), bool)
        new_lap[fixes.row] = cut_into_laps(along_m, fixes.begins, distances_m(corners_m)[-1])
        begins = np.logical_or.reduceat(new_lap[samples.rows], samples.first_row[:-1])
        splits = samples.splits + Counter({"the start of the loop": int(begins.sum())})
        samples = samples._replace(begins=samples.begins | begins, splits=splits)
    # A row with no fix has the index -1, and so gets the NaN at the end.
    return OnAxis(
        along_m=np.r_[along_m, np.nan][fixes.of_row],
        aside_m=np.r_[aside_m, np.nan][fixes.of_row],
        samples=samples,
        strays=fixes.strays,
    )
