"""Users' agents and policies: loading them, sending them to other nodes, showing their errors."""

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


@dataclass(frozen=True)
class Code:
    """A class, an object or a function. It is pickled whole, so other nodes need no file."""

    value: Any
    name: str
    modules: tuple[ModuleType, ...] = ()  # the user's own, which it may use

    @cached_property
    def digest(self) -> str:
        """Changes when the code does."""
        if self.modules and self.modules[0].__name__.startswith("plql_user_"):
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
            try:
                Pickler(buffer := io.BytesIO()).dump(self.value)
                return buffer.getvalue()
            except Exception as error:
                raise InputError(f"{self.name} cannot be sent to Ray's actors: {error}") from None


def _unpickled(data: bytes, name: str) -> Code:
    with user_traceback(f"loading {name} on one of Ray's nodes"):
        return Code(pickle.loads(data), name)


def code_of(given: Any) -> Code:
    """From "FILE.py:name", "module:name" or the thing itself."""
    if not isinstance(given, str):
        owner = given if hasattr(given, "__qualname__") else type(given)
        return Code(given, owner.__name__, _neighbours(inspect.getmodule(owner)))
    source, _, name = given.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(f"{given}: write it as FILE.py:Name or module:Name")
    is_file = source.endswith(".py") or "/" in source
    module = _run_file(Path(source).expanduser()) if is_file else _imported(source)
    if not hasattr(module, name):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        raise InputError(f"{source}: has no {name}; it defines {', '.join(own) or 'nothing'}")
    return Code(getattr(module, name), name, _neighbours(module))


def _run_file(path: Path) -> ModuleType:
    path = path.absolute()
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    module = ModuleType("plql_user_" + hashlib.sha256(bytes(path)).hexdigest()[:12])
    module.__file__, sys.modules[module.__name__] = str(path), module
    with user_traceback(f"loading {path}"), _importing_from(path.parent):
        exec(compile(data.decode(encoding_of([data])), path, "exec"), vars(module))
    return module


def _imported(name: str) -> ModuleType:
    with user_traceback(f"importing {name}"), _importing_from(Path.cwd()):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if f"{name}.".startswith(f"{error.name}."):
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


def _neighbours(home: ModuleType | None) -> tuple[ModuleType, ...]:
    """The module, and those that were loaded from its folder and are not installed."""
    if home is None or home.__name__.split(".")[0] == "plql":
        return ()
    folder = Path(getattr(home, "__file__", None) or "notebook").absolute().parent
    libraries = _PACKAGE, Path(sysconfig.get_path("stdlib"))

    def is_near(name: str, module: Any) -> bool:
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if not file or not file.endswith(".py") or name.startswith(("__", "plql_user_")):
            return False
        path = Path(file)
        installed = {"site-packages", "dist-packages"} & {*path.parts}
        return path.is_relative_to(folder) and not (installed or {*libraries} & {*path.parents})

    near = [module for name, module in [*sys.modules.items()] if is_near(name, module)]
    return tuple(dict.fromkeys(near if home.__name__ == "__main__" else [home, *near]))


@contextmanager
def user_traceback(doing: str) -> Iterator[None]:
    """Turn an error of the user's code into one that shows their part of the traceback."""
    try:
        yield
    except PlqlError:
        raise
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        report.stack[:] = [
            frame
            for frame in report.stack
            if not frame.filename.startswith((f"{_PACKAGE}/", "<frozen", inspect.getfile(suppress)))
        ]
        raise UserCodeError(f"{doing} failed:\n{''.join(report.format()).rstrip()}") from None
