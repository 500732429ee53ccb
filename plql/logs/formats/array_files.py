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
_COMPRESSED, _CELL, _STRUCT, _CHAR, _NUMBERS, _COMPLEX = 15, 1, 2, 4, range(6, 16), 0x800


class Stored(NamedTuple):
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
    """They can be read until `stack` closes."""
    with reading():
        if magic.startswith(b"\x93NUMPY"):
            return dict(_in_npy("", lambda: path.open("rb")))
        if magic.startswith(b"MATLAB 5"):
            return dict(_in_mat(path))
        import h5py

        file, names = stack.enter_context(h5py.File(path, "r")), list[str]()
        file.visit(names.append)
        items = ((n.replace("/", "."), file[n]) for n in names if not n.startswith("#"))
        datasets = ((name, item) for name, item in items if isinstance(item, h5py.Dataset))
        matlab = magic.startswith(b"MATLAB")
        return dict(each for name, item in datasets for each in _in_hdf5(name, item, matlab))


def in_npz(archive: zipfile.ZipFile) -> Arrays:
    with reading():
        members = ((name[:-4], partial(archive.open, name)) for name in archive.namelist())
        return dict(each for name, opened in members for each in _in_npy(name, opened))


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
    for field in dtype.names or ():
        inner = f"{name}.{field}".lstrip("."), shape + dtype[field].shape, dtype[field].base
        yield from _fields(*inner, partial(lambda key: read()[key], field))


def _in_npy(name: str, opened: Callable[[], IO[bytes]]) -> Iterator[tuple[str, Stored]]:
    with opened() as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        read_header = getattr(np.lib.format, f"read_array_header_{1 if first else 2}_0")
        shape, _, dtype = read_header(file)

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

    shape = (item.shape or ())[:: -1 if matlab else 1]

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

    texts = np.dtype("U1")
    if item.external or item.is_virtual:
        yield name, Stored(shape, "values that lie in another file", 0, read)
    elif _is_char(item) and len(shape) == 2:
        rows = _stored(shape[:1], np.dtype(f"U{shape[1]}"), lambda: [*map(text_of, read())])
        yield name, rows
    elif h5py.check_ref_dtype(item.dtype) and item.size and _is_char(_first_cell(item)):
        yield name, _stored(shape, texts, cell_texts)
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
    """h5py gives text of any length as objects."""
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
        kind, unpacked = flags & 0xFF, max(unpacked, 8 * math.prod(shape))
        if not name:  # MATLAB's own store for its objects
            continue
        if kind in (_CELL, _STRUCT):
            try:
                check_size(unpacked=2 * unpacked, packed=path.stat().st_size)
            except TooLarge:
                yield (
                    name,
                    Stored(shape, "too much to unpack, past the limit", 0, partial(read, name)),
                )
            else:
                yield from _members(name, read(name))
        elif kind == _CHAR:
            yield name, _stored(shape[:1], np.dtype(f"U{shape[-1]}"), partial(read, name))
        elif kind in _NUMBERS:
            stored = _stored(
                shape, np.dtype(complex if flags & _COMPLEX else float), partial(read, name)
            )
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


def _mat_variables(path: Path) -> Iterator[tuple[str, int, tuple[int, ...], int]]:
    """Name, flags, shape and unpacked bytes. scipy's `whosmat` does not tell the last."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[-2:] == b"IM" else ">"
        while tag := file.read(8):
            kind, size = struct.unpack(f"{order}2I", tag)
            end, head = file.tell() + size, file.read(min(size, 4096))
            head = (
                zlib.decompressobj().decompress(head, 1024) if kind == _COMPRESSED else tag + head
            )
            unpacked, flags = struct.unpack_from(f"{order}4xI8xI", head)
            parts, at = [], 24
            for _ in range(2):
                kind, size = struct.unpack_from(f"{order}2I", head, at)
                # A part of up to four bytes shares eight with its tag.
                start, size = (at + 4, kind >> 16) if kind >> 16 else (at + 8, size)
                parts.append(head[start : start + size])
                at = -(-(start + size) // 8) * 8
            if flags & 0xFF > _NUMBERS[-1] + 1:  # an object has no shape
                parts = [b"", parts[0]]
            shape = tuple(np.frombuffer(parts[0], f"{order}u4").tolist())
            yield parts[1].decode("latin-1"), flags, shape, unpacked
            file.seek(end)
