"""The arrays in NumPy, MATLAB and HDF5 files, each known by its size before it is read.

Nothing in them is ever unpickled.
"""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.logs.limits import TooLarge, check_size

MAGIC = rb"\x93NUMPY|MATLAB \d\.\d MAT-file|\x89HDF"
PICKLED = "Python objects, which plql never unpickles"
_TEXT_BYTES = 100  # about what a short text takes in Python
# Of MATLAB's format 5: a kind of element, some classes of array, and a flag.
_COMPRESSED = 15
_CELL = 1
_STRUCT = 2
_CHAR = 4
_NUMBERS = range(6, 16)
_COMPLEX = 0x800


class _MatVariable(NamedTuple):
    name: str
    flags: int  # the lowest byte is the class
    shape: tuple[int, ...]
    unpacked: int  # bytes


class Stored(NamedTuple):
    """An array in a file, not yet read."""

    shape: tuple[int, ...]  # without its axes of length 1
    kind: str  # "f" for numbers, "c" for complex ones, "U" for text; else words for what it holds
    unpacked: int  # bytes
    read: Callable[[], np.ndarray]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Arrays = dict[str, Stored]


@contextmanager
def reading() -> Iterator[None]:
    """Turn a library's failure into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries raise anything at a damaged file
        raise InputError(f"cannot be read as arrays: {str(error)[:200]}") from None


def in_memory(array: np.ndarray) -> Stored:
    if array.dtype == object and all(isinstance(each, str) for each in array.flat):
        array = array.astype(str)
    return _stored(array.shape, array.dtype, lambda: array)


def in_file(path: Path, magic: bytes, stack: ExitStack) -> Arrays:
    """The arrays of an npy, MATLAB or HDF5 file. They can be read until `stack` closes."""
    with reading():
        if magic.startswith(b"\x93NUMPY"):
            return dict(_in_npy("", lambda: path.open("rb")))
        if magic.startswith(b"MATLAB 5"):
            return dict(_in_mat(path))
        import h5py

        file = stack.enter_context(h5py.File(path, "r"))
        names: list[str] = []
        file.visit(names.append)
        matlab = magic.startswith(b"MATLAB")
        arrays: Arrays = {}
        for name in names:
            if name.startswith("#"):  # MATLAB's own store for the contents of cells
                continue
            item = file[name]
            if isinstance(item, h5py.Dataset):
                arrays.update(_in_hdf5(name.replace("/", "."), item, matlab))
        return arrays


def in_npz(archive: zipfile.ZipFile) -> Arrays:
    arrays: Arrays = {}
    with reading():
        for name in archive.namelist():
            arrays.update(_in_npy(name.removesuffix(".npy"), partial(archive.open, name)))
    return arrays


def _stored(shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], Any]) -> Stored:
    kinds = dict.fromkeys("biuf", "f") | {"c": "c", "U": "U", "S": "U", "M": "U"}
    kind = kinds.get(dtype.kind, "neither numbers nor text")
    item_bytes = 4 * dtype.itemsize + _TEXT_BYTES if kind == "U" else max(dtype.itemsize, 8)
    return Stored(tuple(n for n in shape if n != 1), kind, math.prod(shape) * item_bytes, read)


def _fields(
    name: str, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], Any]
) -> Iterator[tuple[str, Stored]]:
    """The array, or each field of its records as `array.field`."""
    if not dtype.names:
        yield name, _stored(shape, dtype, read)
        return
    for field in dtype.names:
        yield from _fields(
            name=f"{name}.{field}".lstrip("."),
            shape=shape + dtype[field].shape,
            dtype=dtype[field].base,
            read=partial(lambda key: read()[key], field),
        )


def _in_npy(name: str, opened: Callable[[], IO[bytes]]) -> Iterator[tuple[str, Stored]]:
    with opened() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)

    def read() -> np.ndarray:
        check_size(unpacked=math.prod(shape) * dtype.itemsize)
        with opened() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    if dtype.hasobject:
        yield name, Stored(shape, PICKLED, 0, read)
    else:
        yield from _fields(name, shape, dtype, read)


def _in_hdf5(name: str, item: Any, matlab: bool) -> Iterator[tuple[str, Stored]]:
    """MATLAB's files have their axes the other way round, and text as arrays of 16-bit codes."""
    import h5py

    shape: tuple[int, ...] = item.shape or ()
    if matlab:
        shape = shape[::-1]

    def read() -> np.ndarray:
        # A chunk is unpacked whole, however little of it the array uses.
        check_size(unpacked=max(item.size, math.prod(item.chunks or ())) * item.dtype.itemsize)
        return np.asarray(item[()]).T if matlab else np.asarray(item[()])

    def text_of(codes: np.ndarray) -> str:
        return codes.astype("<u2").tobytes().decode("utf-16-le", "replace")

    def cell_texts() -> np.ndarray:
        cells = [item.file[reference] for reference in read().flat]
        check_size(unpacked=sum(cell.nbytes for cell in cells))
        return np.array([text_of(cell[()]) if _is_char(cell) else "" for cell in cells], object)

    if item.external or item.is_virtual:
        yield name, Stored(shape, "values that lie in another file", 0, read)
    elif _is_char(item) and len(shape) == 2:
        rows = _stored(shape[:1], np.dtype(f"U{shape[1]}"), lambda: [*map(text_of, read())])
        yield name, rows
    elif h5py.check_ref_dtype(item.dtype) and item.size and _is_char(_first_cell(item)):
        yield name, _stored(shape, np.dtype("U1"), cell_texts)
    elif item.dtype.names in (("real", "imag"), ("r", "i")):
        yield name, _stored(shape, np.dtype(complex), lambda: _complex(read()))
    else:
        yield from _fields(name, shape, _with_text(item.dtype), read)


def _is_char(item: Any) -> bool:
    return item.attrs.get("MATLAB_class") == b"char" and "MATLAB_empty" not in item.attrs


def _first_cell(item: Any) -> Any:
    reference = item[(0,) * item.ndim]
    return item.file[reference] if reference else item


def _complex(pairs: np.ndarray) -> np.ndarray:
    real, imaginary = pairs.dtype.names or ()
    return pairs[real] + 1j * pairs[imaginary]


def _with_text(dtype: np.dtype) -> np.dtype:
    """The type with text in place of objects: h5py gives text of any length as objects."""
    import h5py

    if dtype.names:
        return np.dtype([(name, _with_text(dtype[name])) for name in dtype.names])
    return np.dtype("U1") if dtype.kind == "O" and h5py.check_string_dtype(dtype) else dtype


def _in_mat(path: Path) -> Iterator[tuple[str, Stored]]:
    """A struct or a cell array can only be read whole, so one that is too large is left out."""
    from scipy.io import loadmat

    def read(name: str) -> Any:
        return loadmat(path, simplify_cells=True, appendmat=False, variable_names=[name])[name]

    for name, flags, shape, unpacked in _mat_variables(path):
        kind = flags & 0xFF
        unpacked = max(unpacked, 8 * math.prod(shape))
        if not name:  # MATLAB's own store for its objects
            continue
        if kind in (_CELL, _STRUCT):
            try:
                check_size(unpacked=2 * unpacked, packed=path.stat().st_size)
            except TooLarge:
                holds = "too much to unpack, past the limit"
                yield name, Stored(shape, holds, 0, partial(read, name))
            else:
                yield from _members(name, read(name))
        elif kind == _CHAR:
            yield name, _stored(shape[:1], np.dtype(f"U{shape[-1]}"), partial(read, name))
        elif kind in _NUMBERS:
            dtype = np.dtype(complex if flags & _COMPLEX else float)
            stored = _stored(shape, dtype, partial(read, name))
            yield name, stored._replace(unpacked=max(stored.unpacked, unpacked))
        else:
            yield name, Stored(shape, "a MATLAB object, such as a table", 0, partial(read, name))


def _members(name: str, item: Any) -> Iterator[tuple[str, Stored]]:
    if isinstance(item, dict):
        for field, value in item.items():
            yield from _members(f"{name}.{field}", value)
    elif isinstance(item, list):
        yield name, Stored((len(item),), "several structs", 0, lambda: np.array(item))
    else:
        yield name, in_memory(np.asarray(item))


def _mat_variables(path: Path) -> Iterator[_MatVariable]:
    """List a format 5 file's variables. scipy's `whosmat` does not tell their unpacked size."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[-2:] == b"IM" else ">"
        while tag := file.read(8):
            kind, size = struct.unpack(f"{order}2I", tag)
            end = file.tell() + size
            head = file.read(min(size, 4096))
            if kind == _COMPRESSED:
                yield _mat_variable(zlib.decompressobj().decompress(head, 1024), order)
            else:
                yield _mat_variable(tag + head, order)
            file.seek(end)


def _mat_variable(head: bytes, order: str) -> _MatVariable:
    """Parse the start of a variable: its tag and flags, and then its shape and its name."""
    unpacked, flags = struct.unpack_from(f"{order}4xI8xI", head)
    parts = []
    at = 24
    for _ in range(2):
        kind, size = struct.unpack_from(f"{order}2I", head, at)
        start = at + 8
        if kind >> 16:  # a part of up to four bytes shares eight with its tag
            start = at + 4
            size = kind >> 16
        parts.append(head[start : start + size])
        at = (start + size + 7) // 8 * 8  # parts are padded to eight bytes
    if flags & 0xFF > _NUMBERS[-1] + 1:  # an object has no shape
        parts = [b"", parts[0]]
    shape, name = parts
    return _MatVariable(
        name=name.decode("latin-1"),
        flags=flags,
        shape=tuple(np.frombuffer(shape, f"{order}u4").tolist()),
        unpacked=unpacked,
    )
