"""The log of updates that an audit replays: a header, then one fixed-size record each."""

import fcntl
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from plql.core.errors import InputError
from plql.core.files import cannot_write, check_version, lock_within, replacing
from plql.methods.online.drive_report import READING
from plql.methods.online.trip_report import HEADING
from plql.methods.update_rules.agent import WRITE
from plql.road.world import TRANSITION

_MAGIC = b"plql-updates"
VERSION = 4  # of an on-line service's log; `_header` has those of the others
_CHUNK = 2**17  # records that are read at once; fewer if reports hold more than a transition


def update_type(report: np.dtype) -> np.dtype:
    """On-line, the records are logged alone: no cell of a table belongs to one."""
    if report in (READING, HEADING):
        return report
    return np.dtype([("transition", report), ("write", WRITE)])


def _header(report: np.dtype) -> bytes:
    version = {TRANSITION: 1, READING: 3, HEADING: VERSION}.get(report, 2)
    return _MAGIC + version.to_bytes(4, "little")


UPDATE = update_type(TRANSITION)
HEADER = _header(TRANSITION)


class UpdateLog:
    """Record n has a fixed offset, so a repeated batch overwrites its own torn first try."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor = os.open(path, os.O_WRONLY)
        fcntl.flock(self._descriptor, fcntl.LOCK_SH)  # see `rewind`

    def write(
        self, index: int, transitions: np.ndarray, writes: np.ndarray | None, crc: int
    ) -> int:
        """Write the records from `index` on. Returns `crc` carried on over them."""
        parts = [_as_bytes(part) for part in (transitions, writes) if part is not None]
        records = np.hstack(parts).ravel()
        offset = _offset(index, transitions.dtype)
        written = 0
        try:
            while written < len(records):
                written += os.pwrite(self._descriptor, records[written:].data, offset + written)
        except OSError as error:
            raise cannot_write(self.path, error) from None
        return zlib.crc32(records.data, crc)

    def close(self) -> None:
        os.close(self._descriptor)


def _as_bytes(records: np.ndarray) -> np.ndarray:
    """A view of the records with the shape [records, bytes of one record]."""
    return records.view(np.uint8).reshape(len(records), -1)


def _offset(index: int, report: np.dtype) -> int:
    return len(HEADER) + index * update_type(report).itemsize


def create(path: Path, report: np.dtype) -> None:
    with replacing(path) as file:
        file.write(_header(report))


def sync(path: Path) -> None:
    try:
        with path.open("rb") as file:
            os.fsync(file.fileno())
    except OSError as error:
        raise cannot_write(path, error) from None


def rewind(path: Path, report: np.dtype, records: int) -> None:
    """Drop what was logged after the checkpoint that a run resumes from."""
    if length(path, report) < records:
        raise InputError(f"{path}: is shorter than the checkpoint; restore it from a copy")
    with path.open("r+b") as file:
        if not lock_within(file, 10):  # a stopped run's eNodeB takes a moment to go
            raise InputError(f"{path}: a stopped run's eNodeB still has it; try again")
        file.truncate(_offset(records, report))


def length(path: Path, report: np.dtype) -> float:
    """The number of records: a fraction if the last is torn."""
    try:
        with path.open("rb") as file:
            header = file.read(len(HEADER))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(header) < len(HEADER) or not header.startswith(_MAGIC):
        raise InputError(f"{path}: is not a plql update log")
    check_version(path, int.from_bytes(header[len(_MAGIC) :], "little"), VERSION)
    return (path.stat().st_size - len(HEADER)) / update_type(report).itemsize


def chunks(path: Path, report: np.dtype, records: int) -> Iterator[np.ndarray]:
    """The first `records` records, a few megabytes at a time."""
    with path.open("rb") as file:
        file.seek(len(HEADER))
        size = max(1, _CHUNK * TRANSITION.itemsize // report.itemsize)
        for start in range(0, records, size):
            yield np.fromfile(file, update_type(report), min(size, records - start))
