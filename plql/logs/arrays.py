"""NumPy, MATLAB and HDF5 files as tables. Nothing in them is ever unpickled."""

import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from plql.config import LogSettings
from plql.errors import InputError
from plql.logs import names
from plql.logs.table import MAX_MEASUREMENTS, Table, check_count, typed_table
from plql.road.radio_map import MAX_BEAMS

Arrays = dict[str, np.ndarray]
MAGIC = rb"\x93NUMPY|MATLAB \d\.\d MAT-file|\x89HDF"
_PLACES = r"(rx|ue|user|gps)?(pos|positions?|locs?|locations?|coords?|xyz?)"
_ALONG = ("position", "distance", "x", "y", "latitude", "longitude", "time", "trip", "speed")


def array_table(path: Path, magic: bytes, log: LogSettings) -> Table:
    try:
        arrays = dict(_flattened("", _load(path, magic)))
    except InputError:
        raise
    except Exception as error:  # these libraries raise anything at a damaged file
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "holds Python objects, which plql never unpickles: save plain numbers"
            ) from None
        raise InputError(f"cannot be read as arrays: {str(error)[:200]}") from None
    return table_of(arrays, log)


def _load(path: Path, magic: bytes) -> Any:
    if magic.startswith(b"\x93NUMPY"):
        return np.load(path, mmap_mode="r", allow_pickle=False)
    if magic.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            check_count(sum(member.file_size for member in archive.infolist()) // 16)
        found = {}
        with np.load(path, allow_pickle=False) as members:
            for name in members:
                with suppress(ValueError):  # pickled settings often lie beside the numbers
                    found[name] = members[name]
            return found or dict(members)
    if magic.startswith(b"MATLAB 5"):
        from scipy.io import loadmat

        return loadmat(path, simplify_cells=True, appendmat=False)
    import h5py

    def take(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char":
            check_count(item.size + sum(array.size for array in found.values()))
            array = np.asarray(item[()])
            if array.dtype.names == ("real", "imag"):
                array = array["real"] + 1j * array["imag"]
            found[name.replace("/", ".")] = array.T if magic.startswith(b"MATLAB") else array

    found = {}
    with h5py.File(path, "r") as file:
        file.visititems(take)
    return found


def _flattened(name: str, item: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays of numbers or text, with a struct's fields as `struct.field`."""
    fields = item if isinstance(item, dict) else getattr(getattr(item, "dtype", 0), "names", None)
    if fields:
        for field in fields:
            if not field.startswith(("__", "#")):
                yield from _flattened(f"{name}.{field}".lstrip("."), item[field])
    elif isinstance(item, np.ndarray) and item.size > 1:
        if item.dtype == object and all(isinstance(each, str) for each in item.flat):
            item = item.astype(str)
        if item.dtype.kind in "iufcUS":
            yield name, item.squeeze()


def table_of(arrays: Arrays, log: LogSettings) -> Table:
    """One array holds the measurements; vectors that are as long as its road become columns."""
    shapes = ", ".join(f"{name or 'an array'} {list(a.shape)}" for name, a in arrays.items())
    vectors: Arrays = {}
    grids: Arrays = {}
    for name, array in arrays.items():
        short = name.rsplit(".", 1)[-1]
        is_place = names.unit_in(short, _PLACES, ("m",)) is not None and name != log.variable
        if is_place and array.ndim == 2 and min(array.shape) <= 3:
            points = array.T if array.shape[1] <= 3 else array
            vectors |= {"x": points[0], "y": points[1]}
        elif array.ndim == 1 and name != log.variable and len(arrays) > 1:
            vectors["position" if is_place and short[-1] == "s" else short] = array
        elif array.dtype.kind in "iufc":
            grids[name] = array
    along = [c.name for role in _ALONG for c in names.candidates(list(vectors), role, log)]
    if vectors and not grids and not log.variable:
        rows = len(vectors[along[0]]) if along else max(map(len, vectors.values()))
        return _table({name: v for name, v in vectors.items() if len(v) == rows}, "")

    chosen = [name for name in grids if name == log.variable or not log.variable]
    chosen = [name for name in chosen if _measure(name)] or chosen
    if len(chosen) != 1:
        raise InputError(
            f"set log.variable to the array of measurements; it has {shapes or 'none'}"
        )
    grid, title = grids[chosen[0]], _measure(chosen[0])
    if grid.ndim > 3 or grid.size > MAX_MEASUREMENTS:
        raise InputError(
            f"has {shapes}, but needs at most three axes (places, stations, beams) "
            f"and {MAX_MEASUREMENTS:,} values: take a part of it"
        )
    axis = _road_axis(grid.shape, [len(vectors[name]) for name in along], log)
    note = (
        f"took axis {axis} of {chosen[0] or 'the array'} {list(grid.shape)} for the road "
        f"({grid.shape[axis]:,} places; axes count from 0); log.road_axis chooses another"
    )
    grid = np.moveaxis(grid, axis, 0)
    if np.iscomplexobj(grid):
        grid, title = np.abs(grid) ** 2, "power_linear"
    if grid[0].size > MAX_BEAMS:
        raise InputError(
            f"has {grid[0].size:,} beams, and the limit is {MAX_BEAMS:,}: see log.road_axis"
        )
    if grid.ndim == 3:
        grid = grid.swapaxes(1, 2) if grid.shape[1] > grid.shape[2] else grid
        note += f"; {grid.shape[1]} stations of {grid.shape[2]} beams"
        labels = [f"station {s} beam {b}" for s, b in np.ndindex(grid.shape[1:])]
    else:
        labels = [f"beam {beam}" for beam in range(grid[0].size)]
    if others := [name for name in grids if name != chosen[0]]:
        note += f"; ignored {', '.join(others[:6])}: see log.variable"
    columns = {name: vectors[name] for name in along if len(vectors[name]) == len(grid)}
    header = (f"{title} {label}".strip() for label in labels)
    return _table(columns | dict(zip(header, grid.reshape(len(grid), -1).T, strict=True)), note)


def _measure(name: str) -> str:
    """What an array's name says of its values, in words that a header may have."""
    short, units = name.rsplit(".", 1)[-1], names.ROLES["value"].units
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


def _table(columns: Arrays, note: str) -> Table:
    def native(array: np.ndarray) -> np.ndarray:
        if array.dtype.kind in "US":
            return array.astype(str)
        if array.dtype.kind == "c":
            raise InputError("has a vector of complex numbers: save their power instead")
        return np.ascontiguousarray(array, array.dtype.newbyteorder("="))

    frame = pl.DataFrame({name: native(array) for name, array in columns.items()})
    return typed_table(frame.lazy(), list(columns), note)
