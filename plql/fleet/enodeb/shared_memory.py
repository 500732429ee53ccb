"""Shared-memory segments and scratch folders that do not outlive their owner for long.

The owner removes them. It also holds a lock on them, which dies with it, so that the next
run can tell what a killed owner left behind, and remove it.
"""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.shared_memory import SharedMemory
from pathlib import Path

import numpy as np

from plql.core.errors import PlqlError
from plql.core.files import locked_folder

_SHM = Path("/dev/shm")


class _Segment(SharedMemory):
    def __del__(self) -> None:
        """Leave the mapping to the arrays on it: it goes when the last of them does."""
        descriptor = getattr(self, "_fd", -1)
        if descriptor >= 0:
            os.close(descriptor)


@contextmanager
def _untracked() -> Iterator[None]:
    """Turn off Python's resource tracker.

    It would cost each user of a segment one more process, and unlink the segment when any dies.
    """
    originals = resource_tracker.register, resource_tracker.unregister
    resource_tracker.register = resource_tracker.unregister = lambda name, rtype: None
    try:
        yield
    finally:
        resource_tracker.register, resource_tracker.unregister = originals


def attach(name: str) -> np.ndarray:
    """The bytes of a segment. Raises FileNotFoundError where it cannot be seen."""
    with _untracked():
        buffer = _Segment(name).buf
    assert buffer is not None
    return np.frombuffer(buffer, np.uint8)


@contextmanager
def create(size: int) -> Iterator[tuple[str, Path]]:
    """The name of a new segment, and a file for its writers to lock."""
    with scratch(_SHM if _SHM.is_dir() else Path(tempfile.gettempdir())) as folder:
        lock = folder / "writers.lock"
        try:
            lock.touch(0o600)
            with _untracked():
                segment = _Segment(folder.stem, create=True, size=size)
            if _SHM.is_dir():  # reserve it now, or a full /dev/shm would show later as SIGBUS
                with (_SHM / segment.name).open("r+b") as file:
                    os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            raise PlqlError(
                f"the table needs {size / 1e6:.1f} MB of shared memory: {error.strerror}. Enlarge "
                "/dev/shm (Docker: --shm-size), or use --backend local"
            ) from None
        yield folder.stem, lock


@contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """A private folder. The segment named after its stem, if any, is removed with it."""
    _remove_abandoned(parent)
    # It is locked before it gets its name, or another run could take it for abandoned.
    new = parent / f"plql-{secrets.token_hex(4)}.new"
    folder = new.with_suffix(".run")
    try:
        new.mkdir(mode=0o700)
    except OSError as error:
        raise PlqlError(f"cannot make a working folder in {parent}: {error.strerror}") from None
    with locked_folder(new):
        new.rename(folder)
        try:
            yield folder
        finally:
            _remove(folder)


def _remove_abandoned(parent: Path) -> None:
    """Remove this user's scratch folders that no living owner has locked."""
    for folder in parent.glob("plql-????????.run"):
        with suppress(OSError), locked_folder(folder):
            if folder.lstat().st_uid == os.getuid():
                _remove(folder)


def _remove(folder: Path) -> None:
    with suppress(OSError, ValueError), _untracked():
        _Segment(folder.stem).unlink()
    shutil.rmtree(folder, ignore_errors=True)
