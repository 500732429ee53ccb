"""Writing a file whole or not at all, for its owner alone; and reading versioned files."""

import csv
import fcntl
import io
import json
import math
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, BinaryIO

import numpy as np

from plql.core.errors import InputError, PlqlError

if TYPE_CHECKING:
    import polars as pl

PICTURES = ".png", ".pdf", ".svg"
TABLES = ".csv", ".parquet"
_FORMULA = r"^\s*[=+\-@]"  # text that a spreadsheet would run


def owner_only(name: str, flags: int) -> int:
    """An `opener` for `open`: a file that it makes is closed to other users, under any umask."""
    return os.open(name, flags, 0o600)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)  # so that the mode is ours from the first byte
        with open(partial, "xb", opener=owner_only) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def cannot_write(path: Path, error: OSError) -> PlqlError:
    return PlqlError(f"{path}: cannot be written: {error.strerror}. What was saved before is whole")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> int:
    """Write the rows, and return their number. The columns are the first row's unless given."""
    columns = list(columns)
    written = 0
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text)
        if columns:
            writer.writerow(columns)
        for row in rows:
            if not columns:
                columns = list(row)
                writer.writerow(columns)
            writer.writerow(_cell(row.get(column, "")) for column in columns)
            written += 1
        text.detach()
    return written


def _cell(value: Any) -> Any:
    """NaN becomes empty, and text that a spreadsheet would run as a formula gets a quote."""
    if isinstance(value, str) and re.match(_FORMULA, value):
        return "'" + value
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_frames(path: Path, frames: Iterable["pl.DataFrame"]) -> None:
    """A large table, given in parts. Its suffix picks CSV, guarded as by `_cell`, or Parquet."""
    import polars as pl  # slow to import

    # Through Python's file, so that a full disk is an OSError like any other.
    with replacing(path) as file:
        if path.suffix.lower() == ".parquet":
            packed = io.BytesIO()
            pl.concat(frames, rechunk=False).write_parquet(packed)
            file.write(packed.getbuffer())
            return
        guarded = pl.col(pl.String).str.replace(_FORMULA, "'$0")
        for number, frame in enumerate(frames):
            file.write(frame.with_columns(guarded).write_csv(include_header=number == 0).encode())


def write_arrays(path: Path, version: int, arrays: Mapping[str, np.ndarray]) -> None:
    with replacing(path) as file:
        # numpy 2.0 would store `allow_pickle=False` as an array; none of ours holds objects.
        np.savez(file, version=version, **arrays)  # type: ignore[arg-type]


def read_arrays(path: Path, version: int) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        found = int(arrays.pop("version"))
        arrays.pop("allow_pickle", None)  # files of release 1 may hold it as an array
    except FileNotFoundError:
        raise InputError(f"{path}: is missing") from None
    except Exception:  # a damaged archive can raise anything
        raise InputError(f"{path}: is damaged; restore it from a copy") from None
    check_version(path, found, version)
    return arrays


def read_json(path: Path, version: int, if_damaged: str) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        found = stored["version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: {if_damaged}") from None
    check_version(path, found, version)
    return stored


def check_version(path: Path, found: int, known: int) -> None:
    if found not in range(1, known + 1):
        raise InputError(
            f"{path}: has format {found}, and this plql reads up to {known}: upgrade plql"
        )


def is_free(folder: Path) -> bool:
    """Whether using `folder` would overwrite nothing."""
    if folder.is_dir():
        return all(path.name == ".lock" for path in folder.iterdir())
    return not folder.exists()


def unused(path: Path) -> Path:
    """Return `path` with its folder made, or raise if writing there would overwrite a file."""
    if path.exists():
        raise InputError(f"{path}: already exists; choose another name")
    make_folder(path.parent)
    return path


def picture_path(name: str | os.PathLike[str]) -> Path:
    """The path for a new picture, checked for its format and for overwriting nothing."""
    if Path(name).suffix.lower() not in PICTURES:
        raise InputError(f"{name}: the picture's name must end in .png, .pdf or .svg")
    return unused(Path(name))


def check_new(path: Path) -> None:
    """Raise unless a file can be made there without overwriting one. It makes no folder yet."""
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists; choose another name")
    folder = next(each for each in path.absolute().parents if os.path.lexists(each))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"{path}: cannot be made, since {folder} is no folder that you can write")


def free_name(stem: str) -> Path:
    """stem.png, or else the first of stem-2.png and so on that does not exist."""
    names = (Path(f"{stem}.png" if copy == 1 else f"{stem}-{copy}.png") for copy in count(1))
    return next(name for name in names if not name.exists())


def make_folder(folder: Path) -> None:
    """Make a folder, and any parent that is missing, for their owner alone."""
    try:
        missing = [each for each in (folder, *folder.parents) if not each.is_dir()]
        for each in reversed(missing):
            each.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be made: {error.strerror}; choose another --out"
        ) from None


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep every other plql out of `folder`. The lock dies with this process."""
    try:
        lock = open(folder / ".lock", "a", opener=owner_only)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    with lock:
        if not lock_within(lock, 0.2):  # `is_in_use` holds it for an instant
            raise InputError(f"{folder}: is in use by another plql; let it finish first")
        yield


def lock_within(file: IO[Any], patience_s: float) -> bool:
    """Try for `patience_s` to lock a file exclusively, and return whether that succeeded."""
    deadline = time.monotonic() + patience_s
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)


def is_in_use(folder: Path) -> bool | None:
    """Whether a plql holds the folder. None if none ever did."""
    try:
        with (folder / ".lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. Raises OSError at once if someone else has it."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
