"""Where compiled kernels are kept, and when old ones are removed."""

import fcntl
import functools
import gc
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numba
import numpy as np

from plql.core.errors import InputError
from plql.core.files import locked_folder, make_folder, owner_only

_PACKAGE = Path(__file__).parents[1]
_OTHERS_KEPT = 3  # for other environments and branches


@functools.cache
def cache_folder() -> Path | None:
    """A private folder for this source and these libraries, or None if none can be made."""
    prefix = f"plql-kernels-{os.getuid()}-"
    name = prefix + _digest()
    for parent in (
        os.environ.get("NUMBA_CACHE_DIR"),
        _PACKAGE / "__pycache__",
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
        tempfile.gettempdir(),
    ):
        if not parent:
            continue
        folder = Path(parent, name)
        with suppress(OSError, InputError):
            is_new = not folder.exists()
            make_folder(folder)
            if not _is_ours(folder):  # the cache is code
                continue
            _mark_in_use(folder)
            # This shows that it can be written, and renews the time by which old ones are known.
            tempfile.NamedTemporaryFile(dir=folder).close()
            if is_new:
                _remove_old(other for other in folder.parent.glob(f"{prefix}*") if other != folder)
            return folder
    return None


@contextmanager
def compiling(lock: Path) -> Iterator[None]:
    """One process compiles a kernel, and those that want it meanwhile find it in the cache."""
    with ExitStack() as stack:
        with suppress(OSError):
            fcntl.flock(stack.enter_context(open(lock, "a", opener=owner_only)), fcntl.LOCK_EX)
        if gc.isenabled():  # numba makes many objects, and little garbage
            gc.disable()
            stack.callback(gc.enable)
        yield


def _digest() -> str:
    """Of all that a kernel depends on.

    numba sees edits only to a kernel's own file, yet compiles in functions and constants of others.
    And two versions of numba would overwrite each other's files.
    """
    libraries = numba.__version__, np.__version__, numba.config.BOUNDSCHECK
    digest = hashlib.sha256(repr(libraries).encode())
    for path in sorted(_PACKAGE.rglob("[!.]*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _is_ours(folder: Path) -> bool:
    return folder.lstat().st_uid == os.getuid()


def _mark_in_use(folder: Path) -> None:
    """Hold a shared lock on it until this process ends, where the file system has locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_SH)


def _remove_old(folders: Iterator[Path]) -> None:
    """All but the few that were used last, and those that a process is using."""
    with suppress(OSError):  # another process may be removing them too
        newest_first = sorted(filter(_is_ours, folders), key=lambda each: -each.lstat().st_mtime)
        for folder in newest_first[_OTHERS_KEPT:]:
            with suppress(OSError), locked_folder(folder):
                shutil.rmtree(folder)
