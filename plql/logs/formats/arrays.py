"""A file's arrays as a table. Only those that are used are read."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl

from plql.core.amounts import listed
from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns import names
from plql.logs.formats.array_files import Arrays, Stored, reading
from plql.logs.formats.table import Table, check_named, typed_table
from plql.logs.limits import TooLarge, check_size
from plql.road.radio_map import MAX_BEAMS

_PLACES = r"(rx|ue|user|gps)?(pos|positions?|locs?|locations?|coords?|xyz?)"
_ALONG = ("position", "distance", "x", "y", "latitude", "longitude", "time", "trip", "speed")
_NAMING = ("station", "beam")


class _Vector(NamedTuple):
    array_name: str  # of the array that it is, or is a column of
    stored: Stored


Vectors = dict[str, _Vector]  # by the name that each has as a column


def array_table(arrays: Arrays, log: LogSettings, packed: int) -> Table:
    """Either vectors are the columns, or a grid holds the measurements and they give its places."""
    vectors, grids = _vectors_and_grids(arrays, log)
    along = _of_roles(vectors, _ALONG, log)
    lengths = [vectors[name].stored.size for name in along]
    longest = max((vector.stored.size for vector in vectors.values()), default=0)
    rows = lengths[0] if lengths else longest
    columns = {name: vector for name, vector in vectors.items() if vector.stored.size == rows}
    if not log.variable and columns and (not grids or _is_whole(columns, grids, log, packed)):
        return _table(columns, {}, _skipped(arrays, columns, "", log), packed)

    name = _choose_grid(arrays, grids, log)
    grid = grids[name]
    if log.columns:
        return _table(_named_columns(name, grid, log), {}, (), packed)
    axis = _road_axis(grid.shape, lengths, log)
    places = grid.shape[axis]
    # A vector of stations is one for each place, unless it could as well name the grid's columns.
    wanted = along
    if grid.shape.count(places) == 1:
        wanted = along + _of_roles(vectors, ("station", "serving"), log)
    columns = {each: vectors[each] for each in wanted if vectors[each].stored.size == places}
    measurements, notes = _grid_columns(name, grid, axis, log, packed)
    return _table(columns, measurements, notes + _skipped(arrays, columns, name, log), packed)


def _vectors_and_grids(arrays: Arrays, log: LogSettings) -> tuple[Vectors, Arrays]:
    """Sort the usable arrays. A matrix of coordinates becomes the two vectors x and y."""
    vectors: Vectors = {}
    grids: Arrays = {}
    usable = {n: s for n, s in arrays.items() if s.kind in ("f", "c", "U") and s.size > 1}
    for name, stored in usable.items():
        short = name.rsplit(".", 1)[-1]
        is_place = names.unit_in(short, _PLACES, ("m",)) is not None and name != log.variable
        if is_place and len(stored.shape) == 2 and min(stored.shape) <= 3:
            along = 0 if stored.shape[1] <= 3 else 1
            vectors["x"] = _Vector(name, _column(stored, along, 0))
            vectors["y"] = _Vector(name, _column(stored, along, 1))
        elif len(stored.shape) == 1 and name != log.variable and len(usable) > 1:
            column_name = "position" if is_place and short.endswith("s") else short
            vectors[column_name] = _Vector(name, stored)
        elif stored.kind != "U":
            grids[name] = stored
    return vectors, grids


def _column(matrix: Stored, along: int, number: int) -> Stored:
    def read() -> np.ndarray:
        return np.reshape(matrix.read(), matrix.shape).take(number, axis=1 - along)

    return matrix._replace(shape=(matrix.shape[along],), read=read)


def _of_roles(vectors: Vectors, roles: tuple[str, ...], log: LogSettings) -> list[str]:
    return [column.name for role in roles for column in names.candidates([*vectors], role, log)]


def _is_whole(columns: Vectors, grids: Arrays, log: LogSettings, packed: int) -> bool:
    """Whether the columns are a log by themselves, and no grid could be each beam's part of it."""
    if not _of_roles(columns, ("value",), log):
        return False
    rows = next(iter(columns.values())).stored.size
    names_beams = _of_roles(columns, _NAMING, log)
    for name, grid in grids.items():
        with suppress(TooLarge):
            check_size(unpacked=grid.unpacked, values=grid.size, packed=packed)
            fits = rows in grid.shape and len(grid.shape) <= 3
            if fits and (_measure(name) or not (names_beams or grid.kind == "c")):
                return False
    return True


def _choose_grid(arrays: Arrays, grids: Arrays, log: LogSettings) -> str:
    chosen = [name for name in grids if name == log.variable or not log.variable]
    chosen = [name for name in chosen if len(grids[name].shape) <= 3] or chosen
    chosen = [name for name in chosen if _measure(name)] or chosen
    if len(chosen) != 1:
        held = listed((_described(*each) for each in arrays.items()), 20) or "none"
        raise InputError(f"set log.variable to the array of measurements; it has {held}")
    if len(grids[chosen[0]].shape) > 3:
        raise InputError(
            f"has {_described(chosen[0], grids[chosen[0]])}, past the limit of three axes "
            "(places, stations, beams): take a part of it"
        )
    return chosen[0]


def _described(name: str, stored: Stored) -> str:
    holds = "" if len(stored.kind) == 1 else f" ({stored.kind})"
    return f"{name or 'an array'} {list(stored.shape)}{holds}"


def _skipped(arrays: Arrays, columns: Vectors, grid: str, log: LogSettings) -> tuple[str, ...]:
    """A note on the unused arrays. A vector that is a column is used, even if nothing needs it."""
    used = {vector.array_name for vector in columns.values()} | {grid}
    rest = [name for name in arrays if name not in used]
    if not rest:
        return ()
    said = f"skipped {listed((_described(name, arrays[name]) for name in rest), 100)}"
    if grid:  # beside a grid, a vector of another length may well name its beams
        sizes = {vector.stored.size for vector in columns.values()}
        lost = [name for name in rest if arrays[name].size in sizes]
    else:
        lost = [name for name in rest if arrays[name].size > 1]
    short_names = [name.rsplit(".", 1)[-1] for name in lost]
    roles = [*_NAMING, *_ALONG]
    if not log.variable:
        roles.append("value")
    if any(names.candidates(short_names, role, log) for role in roles):
        return (
            f"warning: {said}; columns need names of their own, numbers or text, and one length; "
            "see log.variable",
        )
    return (f"{said}; see log.variable",)


def _named_columns(name: str, matrix: Stored, log: LogSettings) -> Vectors:
    """Give the matrix's columns the names of `log.columns`, or its rows if only those fit."""
    is_matrix = len(matrix.shape) == 2
    is_transposed = is_matrix and matrix.shape[1] != len(log.columns) == matrix.shape[0]
    along = 1 if is_transposed else 0
    check_named(log.columns, matrix.shape[1 - along] if is_matrix else 1)
    return {
        column_name: _Vector(name, _column(matrix, along, number))
        for number, column_name in enumerate(log.columns)
        if column_name
    }


def _measure(name: str) -> str:
    """What an array's name says of its values, in words that a header may have."""
    short = name.rsplit(".", 1)[-1]
    units = names.ROLES["value"].units
    if names.unit_in(short, names.MEASURE, units) is not None:
        return short
    return names.any_unit(short, names.MEASURE, units) if "_" in short else ""


def _road_axis(shape: tuple[int, ...], lengths: list[int], log: LogSettings) -> int:
    if log.road_axis is not None:
        if log.road_axis >= len(shape):
            raise InputError(f"has {len(shape)} axes, so log.road_axis must be below that")
        return log.road_axis
    length = next((length for length in lengths if length in shape), max(shape))
    if shape.count(length) > 1:
        raise InputError(f"has the shape {list(shape)}: set log.road_axis to the road's, from 0")
    return shape.index(length)


def _grid_columns(
    name: str, stored: Stored, axis: int, log: LogSettings, packed: int
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """A column for each beam, and what was assumed."""
    shape = stored.shape
    title = _measure(name)
    check_size(unpacked=stored.unpacked, rows=shape[axis], values=stored.size, packed=packed)
    beams = stored.size // shape[axis]
    if beams > MAX_BEAMS:
        raise InputError(f"has {beams:,} beams, and the limit is {MAX_BEAMS:,}: see log.road_axis")
    notes = [
        f"took axis {axis} of {name or 'the array'} {list(shape)} for the road "
        f"({shape[axis]:,} places; axes count from 0); log.road_axis chooses another"
    ]
    others = [n for n in range(len(shape)) if n != axis]
    labels = [f"beam {n}" for n in range(beams)]
    if len(others) == 2:
        if log.station_axis not in (None, *others):
            raise InputError(
                f"its road is axis {axis}, so log.station_axis must be one of {others}"
            )
        if log.station_axis is None:  # there are usually fewer stations than beams
            others.sort(key=lambda n: shape[n])
        elif log.station_axis != others[0]:
            others.reverse()
        stations, each = (shape[n] for n in others)
        labels = [f"station {s} beam {b}" for s, b in np.ndindex(stations, each)]
        notes.append(f"{stations} stations of {each} beams")
        if log.station_axis is None:
            notes[-1] = (
                f"warning: guessed {notes[-1]}. If so, set log.station_axis = {others[0]}; "
                f"for {each} stations of {stations}, set log.station_axis = {others[1]}"
            )
    with reading():
        grid = np.reshape(stored.read(), shape).transpose(axis, *others).reshape(-1, beams)
    if np.iscomplexobj(grid):
        grid = np.abs(grid) ** 2
        title = "power_linear"
    return dict(zip((f"{title} {n}".strip() for n in labels), grid.T, strict=True)), tuple(notes)


def _table(
    vectors: Vectors, measurements: dict[str, np.ndarray], notes: tuple[str, ...], packed: int
) -> Table:
    header = [*vectors, *measurements]

    def load(keys: list[str]) -> pl.LazyFrame:
        wanted = {key: header[int(key)] for key in keys}
        stored = {name: vectors[name].stored for name in wanted.values() if name in vectors}
        rows = max((each.size for each in stored.values()), default=0)
        unpacked = sum(each.unpacked for each in stored.values())
        check_size(unpacked=unpacked, rows=rows, packed=packed)
        with reading():
            arrays = measurements | {name: np.ravel(each.read()) for name, each in stored.items()}
        return pl.LazyFrame({key: _series(arrays[name]) for key, name in wanted.items()})

    return typed_table(header, load, notes)


def _series(array: np.ndarray) -> pl.Series:
    if array.dtype.kind in "SO":
        texts = (t.decode(errors="backslashreplace") if isinstance(t, bytes) else t for t in array)
        return pl.Series(list(texts), dtype=pl.String)
    if array.dtype.kind in "UM":
        return pl.Series(array.astype(str))
    if array.dtype.kind == "c":
        raise InputError("has a vector of complex numbers: save their power instead")
    dtype = array.dtype.newbyteorder("=")
    return pl.Series(np.ascontiguousarray(array, float if dtype.char in "eg" else dtype))
