"""Settings as users write them: TOML files and `--set` flags."""

import tomllib
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from plql.core.config.settings import flatten
from plql.core.encoding import LEGACY, encoding_of
from plql.core.errors import InputError

StrPath = str | PathLike[str]


def read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = data.decode(encoding := encoding_of([data]))
        if encoding == LEGACY:
            advice = "if a name or a title looks wrong, save it as UTF-8"
            warnings.warn(f"{path}: not UTF-8, so read as {LEGACY}; {advice}", stacklevel=2)
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: is not text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        paths = "; write a path with / or in 'single quotes'" if "\\" in text else ""
        raise InputError(f"{path}: is not valid TOML: {error}{paths}") from None


def read_config(path: StrPath | None) -> dict[str, Any]:
    """The keys that a settings file sets. Its log is relative to the file."""
    return {} if path is None else anchored(flatten(read_toml(Path(path))), Path(path).parent)


def anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The same, with the paths of logs and of the user's code taken from `folder`."""
    values = values | {
        key: str((folder / Path(values[key]).expanduser()).absolute())
        for key in values.keys() & {"agent.name", "policy", "probe", "logs"}
        if isinstance(values[key], str) and ".py:" in values[key]
    }

    def absolute(log: Any) -> Any:
        if isinstance(log, list | tuple):
            return [absolute(each) for each in log]
        if not isinstance(log, str | PathLike):
            return log
        path = folder / Path(log).expanduser()
        if not path.exists():
            path = folder / str(Path(log).expanduser()).replace("\\", "/")  # as Windows writes it
        return str(path.absolute())

    return values | {key: absolute(values[key]) for key in values.keys() & {"log.file", "test"}}


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself: a shell has already removed its quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `--set section.key=value` flags.

    >>> parse_assignments(["network.handover_s=0.2", "run.learners=all"])
    {'network.handover_s': 0.2, 'run.learners': 'all'}
    """
    parts = [text.partition("=") for text in assignments]
    if bad := [key for key, equals, _ in parts if not equals]:
        raise InputError(*(f"--set {text}: write it as section.key=value" for text in bad))
    return {key.strip(): parse_value(value) for key, _, value in parts}
