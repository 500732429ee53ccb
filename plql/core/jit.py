"""How plql compiles its hot loops with numba."""

import functools
from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from plql.core.kernel_cache import cache_folder, compiling

F = TypeVar("F", bound=Callable[..., Any])

# Two private options, which only add speed. Kernels never allocate, so they need no reference
# counts. Nor does C call them, and numba's wrapper for that would double the time to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
with suppress(ImportError, AttributeError):
    _known = dir(resolve_name("numba.core.cpu:CPUTargetOptions"))
    _OPTIONS |= {k: v for k, v in (("_nrt", False), ("no_cfunc_wrapper", True)) if k in _known}
_INLINED = {"forceinline": True, **_OPTIONS}


def record_type(fields: type) -> np.dtype:
    """The structured type of a class whose attributes are `Annotated` with their numpy types."""
    return np.dtype([(name, kind.__metadata__[0]) for name, kind in fields.__annotations__.items()])


def inline(function: F) -> F:
    """Mark a function that is compiled into each kernel that calls it. It must not use :=."""
    return register_jitable(**_INLINED)(function)


def routine(function: F) -> F:
    """Mark a function that kernels call, and that is too long to be copied to each call."""
    return register_jitable(**_OPTIONS)(function)


def generic(function: F) -> F:
    """Make `name(x, ...)` call `x.name(...)`, or the function's own body if x has no such method.

    Numba cannot call a named tuple's methods. This picks the method as a kernel compiles.
    """

    def body(owner: type) -> Callable[..., Any]:
        return getattr(owner, function.__name__, function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return body(type(arguments[0]))(*arguments)

    overload(call, _INLINED, strict=False)(lambda *types: body(types[0].instance_class))
    return cast(F, call)


@inline
def copy_rows(source: np.ndarray, target: np.ndarray) -> None:
    """`target[:] = source` might allocate, which a kernel cannot."""
    for index in range(len(source)):
        target[index] = source[index]


def unsigned(index: int) -> int:
    """An index that numba need not test for being negative. Only index with it."""
    return index


def wide(field: int) -> int:
    """A record's small unsigned field, as a signed 64-bit integer."""
    return int(field)


# Only compiled code uses numba's casts: from Python each takes several microseconds.
overload(unsigned, _INLINED, strict=False)(lambda index: lambda index: numba.uint64(index))
overload(wide, _INLINED, strict=False)(lambda field: lambda field: numba.int64(field))


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it where that is possible."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    folder = cache_folder()
    if not folder:
        return compiled
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    compiled.enable_caching()
    numba.config.CACHE_DIR = theirs
    # Before it reads its cache, numba imports all that it could compile with. Our kernels need
    # none of that, and it is a third of an actor's start-up. The names that skip it are private.
    with suppress(AttributeError):
        compiled._cache.load_overload = compiled._cache._load_overload
    build = compiled.compile

    def load_or_build(signature: Any) -> Any:
        with compiling(folder / f"{function.__name__}.lock"):
            try:
                return build(signature)
            except Exception:  # a damaged cache can raise anything; a real error comes again
                for index in folder.rglob(f"*.{function.__name__}-*.nbi"):
                    index.unlink()
                return build(signature)

    compiled.compile = load_or_build
    return compiled


def specialised(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for arguments of exactly these types, which it then takes on trust.

    Working out the type of a named tuple takes numba longer than a decision does.
    """
    types = tuple(map(numba.typeof, arguments))
    if types in compiled.signatures:  # `compile` would wait for any process that is compiling
        return compiled.get_overload(types)
    return compiled.compile(types)
