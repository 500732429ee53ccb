"""From what a user gives to settings and a radio map, with all mistakes named at once."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from plql.agents.registry import check_name
from plql.config import Settings, StrPath, anchored, flatten, read_config, validate
from plql.errors import InputError, collecting
from plql.maps import load_map, map_values
from plql.road.radio_map import RadioMap

Overrides = Mapping[str, Any]
Logs = Any  # a file or a data frame of polars or pandas, or a list of them


def gather(config: StrPath | None, overrides: Overrides | None, flags: Overrides) -> dict[str, Any]:
    """The keys that are set: a flag beats an override, which beats the file."""
    given = {key: value for key, value in flags.items() if value is not None}
    values = read_config(config) | flatten(overrides or {}) | given
    if "log.file" in values:
        values["log.file"] = _as_files(values["log.file"])
    return anchored(values, Path())


def _as_files(log: Any) -> Any:
    if isinstance(log, list | tuple):
        return [_as_files(each) for each in log]
    if type(log).__name__ not in ("DataFrame", "LazyFrame") and not hasattr(log, "iloc"):
        return log
    from plql.logs.frames import saved  # polars is slow to import

    return saved(log)


def log_warnings(radio_map: RadioMap) -> list[str]:
    return [note for note in radio_map.notes.tolist() if note.startswith("warning: ")]


def warn_of(radio_map: RadioMap) -> None:
    """For a caller whose result has no place for a log's warnings."""
    for warning in log_warnings(radio_map):
        logging.getLogger("plql").warning(warning)


def load(
    values: Overrides, problems: Sequence[str] = (), read: Callable[[Settings], Any] = load_map
) -> tuple[Settings, Any]:
    """The settings, and the road that `read` makes of them. Raises for `problems` too."""
    found = list(problems)
    with collecting(found):
        settings = validate(values)
    with collecting(found):
        check_name(values.get("agent.name", "paper"))
    with collecting(found):  # a mistake in the other settings must not hide one in the log
        road = read(validate(map_values(values)))
    if found:
        raise InputError(*found)
    return settings, road


def load_road(
    radio_map: RadioMap | None,
    config: StrPath | None,
    overrides: Overrides | None,
    log: Logs | None,
    replay: bool | None = None,
) -> tuple[Settings, RadioMap]:
    values = gather(config, overrides, {"log.file": log, "log.replay": replay})
    settings, loaded = load_given(radio_map, values)
    if radio_map is None:
        warn_of(loaded)
    return settings, loaded


def load_given(
    radio_map: RadioMap | None, values: Overrides, problems: Sequence[str] = ()
) -> tuple[Settings, RadioMap]:
    """With the user's own map, if they gave one."""
    if radio_map is None:
        return load(values, problems)
    if problems:
        raise InputError(*problems)
    if not isinstance(radio_map, RadioMap):
        raise InputError(f"radio_map is {radio_map!r}: give a plql.RadioMap, or a log as log=")
    if flaw := radio_map.flaw():
        raise InputError(f"radio_map: {flaw}")
    if "log.file" in values:
        raise InputError("give a radio map or a drive log, not both")
    if values.get("log.replay") and not radio_map.recorded:
        raise InputError("this radio map has no drives to replay: give the log itself")
    facts = {"road.zone_m": radio_map.zone_m, "log.replay": bool(radio_map.recorded)}
    return validate({**values, **facts} if radio_map.samples.any() else values), radio_map
