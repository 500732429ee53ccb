"""How plql compiles its hot loops with numba, and where it keeps the result."""

import fcntl
import functools
import gc
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# One row of a structured array. Compiled code reads and writes its fields as attributes.
Record = Any

# Kernels never allocate, so they need no reference counts, which are atomic operations
# on every array of a named tuple at every call. Nor does C call them: numba's wrapper for that
# would double the time to compile.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Two shortcuts use names that are private to numba, so they are taken only where they were tested.
_SHORTCUTS = numba.version_info.short == (0, 68)


def inline(function: F) -> F:
    """Mark a step of a kernel: it is compiled into its callers. Numba stumbles on := in one."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def routine(function: F) -> F:
    """Mark a step too long to be compiled anew at each call."""
    return register_jitable(**_OPTIONS)(function)


def generic(function: Callable[..., Any]) -> Any:
    """A step with a body for each class of its first argument, picked when a kernel compiles.

    `@step.register(Class)` adds one. Any other class gets the function's own body.
    """
    step = functools.singledispatch(function)

    @overload(step, jit_options={"forceinline": True, **_OPTIONS}, strict=False)
    def _(*types: Any) -> Callable[..., Any]:
        return step.dispatch(types[0].instance_class)

    return step


@inline
def unsigned(index: int) -> int:
    """An index that numba need not test for counting from the end. Only index with it."""
    return numba.uint64(index)


@inline
def wide(field: Any) -> int:
    """A record's small unsigned field as an integer that mixes with others."""
    return numba.int64(field)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it where that is possible."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if folder := _cache_folder():
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        compiled.enable_caching()
        numba.config.CACHE_DIR = theirs
        if _SHORTCUTS:
            # Before it reads its cache, numba imports all that it could compile with, SciPy
            # too. Our kernels need none of that, and it is a third of an actor's start-up.
            compiled._cache.load_overload = compiled._cache._load_overload
    build = compiled.compile

    def load_or_build(signature: Any) -> Any:
        with global_compiler_lock, _alone(folder, function.__name__), _hurried():
            try:
                return build(signature)
            except Exception:  # a damaged cache can raise anything; a real error comes again
                compiled._cache.flush()
                return build(signature)

    compiled.compile = load_or_build
    return compiled


@contextmanager
def _alone(folder: Path | None, name: str) -> Iterator[None]:
    """One process compiles a kernel, and those that want it meanwhile find it in the cache."""
    with ExitStack() as stack:
        with suppress(OSError):
            if folder:
                fcntl.flock(stack.enter_context((folder / f"{name}.lock").open("a")), fcntl.LOCK_EX)
        yield


@contextmanager
def _hurried() -> Iterator[None]:
    """Compile without collecting garbage, and without optimising each step before its kernel."""
    with ExitStack() as stack:
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        if _SHORTCUTS:
            stack.callback(delattr, JITCodeLibrary, "_optimize_functions")
            JITCodeLibrary._optimize_functions = lambda library, module: setattr(
                module, "data_layout", library._codegen._data_layout
            )
        yield


@functools.cache
def _cache_folder() -> Path | None:
    """A writable folder named after all compiled source: numba misses edits to callees."""
    package = Path(__file__).parent
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if b"plql.jit" in text))
    digest.update(Path(__file__).read_bytes() + repr(numba.config.BOUNDSCHECK).encode())
    for parent in (
        os.environ.get("NUMBA_CACHE_DIR"),
        package / "__pycache__",
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
        tempfile.gettempdir(),
    ):
        if not parent:
            continue
        folder = Path(parent, f"plql-kernels-{os.getuid()}-{digest.hexdigest()[:12]}")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if folder.lstat().st_uid == os.getuid():  # the cache is code: trust only our own
            return folder
    return None
