"""A connection's records, from when they are posted until a checkpoint has them.

The connection of HTTP dies with its service. So it also keeps them in a file, before it answers.
"""

import secrets
import struct
import threading
import zlib
from io import FileIO
from pathlib import Path

from plql.core import files
from plql.core.errors import InputError

OUTBOX_FILE = "outbox.log"
_MAGIC = b"plql-outbox\0"
_VERSION = 1
_HEADER = struct.Struct("<12sIQQI")  # the two above, `client`, `saved`, and the CRC of those
_ENTRY = struct.Struct("<II")  # the size and the CRC of the bytes that follow


class Outbox:
    """Any thread may call it."""

    def __init__(self, record_bytes: int, path: Path | None = None) -> None:
        """With a `path`, it goes on from what a killed service has left there."""
        self.client = 1 + secrets.randbits(62)
        self.saved = 0
        self._record_bytes = record_bytes
        self._kept = bytearray()  # the records from number `saved` on
        self._lock = threading.Lock()
        self._path = path
        self._file: FileIO | None = None  # None: the file lacks something, and must be rewritten
        if path and path.exists():
            self._read(path)
        self.posted = self.saved + len(self._kept) // record_bytes
        self._rewrite()

    def add(self, records: bytes) -> None:
        with self._lock:
            self._kept += records
            self.posted += len(records) // self._record_bytes
            if self._file:
                self._append(self._file, records)
            else:
                self._rewrite()

    def records(self, first: int, most: int) -> bytes:
        with self._lock:
            start = (first - self.saved) * self._record_bytes
            return bytes(self._kept[start : start + most * self._record_bytes])

    def mark_saved(self, saved: int) -> None:
        """Forget the records before that number."""
        with self._lock:
            if saved > self.saved:
                del self._kept[: (saved - self.saved) * self._record_bytes]
                self.saved = saved
                self.posted = max(self.posted, saved)
                self._rewrite()

    def close(self) -> None:
        """The file stays for as long as it holds anything."""
        with self._lock:
            self._close_file()
            if self._path and self.saved == self.posted:
                self._path.unlink(missing_ok=True)
            self._path = None

    def _append(self, file: FileIO, records: bytes) -> None:
        assert self._path
        entry = _entry(records)
        try:
            while entry:
                entry = entry[file.write(entry) :]
        except OSError as error:
            self._close_file()
            raise files.cannot_write(self._path, error) from None

    def _rewrite(self) -> None:
        if not self._path:
            return
        self._close_file()
        with files.replacing(self._path) as file:
            file.write(_header(self.client, self.saved) + _entry(self._kept))
        self._file = FileIO(self._path, "a")

    def _close_file(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _read(self, path: Path) -> None:
        """A last entry that a kill has cut short was never acknowledged."""
        data = path.read_bytes()
        damaged = InputError(f"{path}: is damaged; delete it to go on without the reports in it")
        if len(data) < _HEADER.size or not data.startswith(_MAGIC):
            raise damaged
        _, version, self.client, self.saved, _ = _HEADER.unpack_from(data)
        files.check_version(path, version, _VERSION)
        if not data.startswith(_header(self.client, self.saved)):
            raise damaged
        start = _HEADER.size
        while start + _ENTRY.size <= len(data):
            size, crc = _ENTRY.unpack_from(data, start)
            start += _ENTRY.size
            records = data[start : start + size]
            if size % self._record_bytes or (len(records) == size and zlib.crc32(records) != crc):
                raise damaged
            if len(records) == size:
                self._kept += records
            start += size


def _header(client: int, saved: int) -> bytes:
    return _HEADER.pack(_MAGIC, _VERSION, client, saved, zlib.crc32(f"{client} {saved}".encode()))


def _entry(records: bytes | bytearray) -> bytes:
    return _ENTRY.pack(len(records), zlib.crc32(records)) + records
