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

# The keys of settings and of studies whose values may be paths.
_CODE_KEYS = ("agent.name", "policy", "probe", "logs")
_LOG_KEYS = ("log.file", "test")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        encoding = encoding_of([data])
        text = data.decode(encoding)
        if encoding == LEGACY:
            advice = "if a name or a title looks wrong, save it as UTF-8"
            warnings.warn(f"{path}: not UTF-8, so read as {LEGACY}; {advice}", stacklevel=2)
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: is not text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        advice = "; write a path with / or in 'single quotes'" if "\\" in text else ""
        raise InputError(f"{path}: is not valid TOML: {error}{advice}") from None


def read_config(path: StrPath | None) -> dict[str, Any]:
    """The keys that a settings file sets. Paths in it are relative to the file."""
    if path is None:
        return {}
    file = Path(path)
    return anchored(flatten(read_toml(file)), file.parent)


def anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of `values` in which the paths of logs and of users' code start from `folder`."""
    result = dict(values)
    for key, value in values.items():
        if key in _CODE_KEYS and isinstance(value, str) and ".py:" in value:
            result[key] = str((folder / Path(value).expanduser()).absolute())
        elif key in _LOG_KEYS:
            result[key] = _absolute_log(value, folder)
    return result


def _absolute_log(log: Any, folder: Path) -> Any:
    """The absolute path of a log, or of each in a list. Anything but a path is left as it is."""
    if isinstance(log, list | tuple):
        return [_absolute_log(each, folder) for each in log]
    if not isinstance(log, str | PathLike):
        return log
    given = Path(log).expanduser()
    path = folder / given
    if not path.exists():
        path = folder / str(given).replace("\\", "/")  # it may be written as on Windows
    return str(path.absolute())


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
    bad = [key for key, equals, _ in parts if not equals]
    if bad:
        raise InputError(*(f"--set {text}: write it as section.key=value" for text in bad))
    return {key.strip(): parse_value(value) for key, _, value in parts}
