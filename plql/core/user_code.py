"""Users' agents and policies: loading them, sending them to other nodes, showing their errors."""

import copy
import hashlib
import importlib
import inspect
import io
import marshal
import pickle
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from plql.core.encoding import encoding_of
from plql.core.errors import InputError, PlqlError, UserCodeError

_PACKAGE = Path(__file__).parents[1]
_FILE_MODULE_PREFIX = "plql_user_"  # begins the name of a module that was run from a user's file


@dataclass(frozen=True)
class Code:
    """A class, an object or a function. It is pickled whole, so other nodes need no file."""

    value: Any
    name: str
    modules: tuple[ModuleType, ...] = ()  # the user's own, which it may use

    @cached_property
    def digest(self) -> str:
        """A hash that changes when the code does."""
        if self.modules and self.modules[0].__name__.startswith(_FILE_MODULE_PREFIX):
            sources = sorted(Path(module.__file__ or "").read_bytes() for module in self.modules)
            return hashlib.sha256(b"".join([self.name.encode(), *sources])).hexdigest()
        return hashlib.sha256(self._pickled()).hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled(), self.name)

    def _pickled(self) -> bytes:
        import cloudpickle

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                if isinstance(value, CodeType):  # cloudpickle would drop the file's name
                    return marshal.loads, (marshal.dumps(value, 2),)
                return super().reducer_override(value)

        with ExitStack() as stack:
            for module in self.modules:
                sys.modules[module.__name__] = module  # its file may have been loaded again since
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            buffer = io.BytesIO()
            try:
                Pickler(buffer).dump(self.value)
                return buffer.getvalue()
            except Exception as error:
                raise InputError(f"{self.name} cannot be sent to Ray's actors: {error}") from None


def _unpickled(data: bytes, name: str) -> Code:
    with user_traceback(f"loading {name} on one of Ray's nodes"):
        return Code(pickle.loads(data), name)


def code_of(given: Any) -> Code:
    """Load "FILE.py:name" or "module:name", or wrap a class, an object or a function."""
    if not isinstance(given, str):
        owner = given if hasattr(given, "__qualname__") else type(given)
        return Code(given, owner.__name__, _user_modules(inspect.getmodule(owner)))
    source, _, name = given.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(f"{given}: write it as FILE.py:Name or module:Name")
    is_file = source.endswith(".py") or "/" in source
    module = _run_file(Path(source).expanduser()) if is_file else _imported(source)
    if not hasattr(module, name):
        defined = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(f"{source}: has no {name}; it defines {', '.join(defined) or 'nothing'}")
    return Code(getattr(module, name), name, _user_modules(module))


def instance_of(code: Code, params: dict[str, Any]) -> Any:
    """An instance of the user's class, or a copy of their object, with `params` as attributes."""
    with user_traceback(f"{code.name}()"):
        user = code.value() if isinstance(code.value, type) else copy.copy(code.value)
    if not hasattr(user, "__dict__"):
        raise InputError(f"{code.name}: plql must be able to set its attributes; drop __slots__")
    unknown = [name for name in params if not hasattr(user, name)]
    if unknown:
        raise InputError(f"{code.name} has no attribute {unknown[0]} for a setting to change")
    vars(user).update(params)
    return user


def _run_file(path: Path) -> ModuleType:
    path = path.absolute()
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    module = ModuleType(_FILE_MODULE_PREFIX + hashlib.sha256(bytes(path)).hexdigest()[:12])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with user_traceback(f"loading {path}"), _importing_from(path.parent):
        exec(compile(data.decode(encoding_of([data])), path, "exec"), vars(module))
    return module


def _imported(name: str) -> ModuleType:
    with user_traceback(f"importing {name}"), _importing_from(Path.cwd()):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if f"{name}.".startswith(f"{error.name}."):  # and not a module that it imports
                raise InputError(f"there is no module {name}; a file's name ends in .py") from None
            raise


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        with suppress(ValueError):
            sys.path.remove(str(folder))


def _user_modules(module: ModuleType | None) -> tuple[ModuleType, ...]:
    """A user's module, and the modules that were loaded from its folder and are not installed."""
    if module is None or module.__name__.split(".")[0] == "plql":
        return ()
    folder = Path(getattr(module, "__file__", None) or "notebook").absolute().parent
    library_folders = {_PACKAGE, Path(sysconfig.get_path("stdlib"))}

    def is_neighbour(name: str, other: Any) -> bool:
        file = vars(other).get("__file__") if isinstance(other, ModuleType) else None
        if not file or not file.endswith(".py") or name.startswith(("__", _FILE_MODULE_PREFIX)):
            return False
        path = Path(file)
        if not path.is_relative_to(folder):
            return False
        installed = "site-packages" in path.parts or "dist-packages" in path.parts
        return not installed and library_folders.isdisjoint(path.parents)

    found = [other for name, other in list(sys.modules.items()) if is_neighbour(name, other)]
    if module.__name__ != "__main__":  # cloudpickle sends that one by value anyway
        found.insert(0, module)
    return tuple(dict.fromkeys(found))


@contextmanager
def user_traceback(doing: str) -> Iterator[None]:
    """Turn an error of the user's code into one that shows their part of the traceback."""
    try:
        yield
    except PlqlError:
        raise
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        hidden = (f"{_PACKAGE}/", "<frozen", inspect.getfile(contextmanager))
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(hidden)]
        raise UserCodeError(f"{doing} failed:\n{''.join(report.format()).rstrip()}") from None
