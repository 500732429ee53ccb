"""From what a user gives to settings and a radio map, with all mistakes named at once."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from plql.core.config import Settings, StrPath, anchored, flatten, read_config, validate
from plql.core.errors import InputError, collecting
from plql.logs.loading import as_files, load_map, map_values
from plql.methods.update_rules.registry import check_name
from plql.road.radio_map import RadioMap

Overrides = Mapping[str, Any]
Logs = Any  # a file or a data frame of polars or pandas, or a list of them


def gather(config: StrPath | None, overrides: Overrides | None, flags: Overrides) -> dict[str, Any]:
    """The keys that are set: a flag beats an override, which beats the file."""
    given = {key: value for key, value in flags.items() if value is not None}
    values = read_config(config) | flatten(overrides or {}) | given
    if "log.file" in values:
        values["log.file"] = as_files(values["log.file"])
    return anchored(values, Path())


def log_warnings(radio_map: RadioMap) -> list[str]:
    """The warnings from reading a map's log, and from reading its held-out drives."""
    notes = list(radio_map.notes)
    if radio_map.held_out:
        notes.extend(radio_map.held_out.notes)
    return [str(note) for note in dict.fromkeys(notes) if note.startswith("warning: ")]


def warn_of(radio_map: RadioMap) -> None:
    """Log a map's warnings, for a caller whose result has no place for them."""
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
        check_name(values.get("agent.name", "paper"), online=bool(values.get("log.online")))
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
) -> tuple[Settings, RadioMap]:
    """The settings and the radio map from a public function's arguments. Warnings are logged."""
    values = gather(config, overrides, {"log.file": log})
    settings, loaded = load_given(radio_map, values)
    if radio_map is None:
        warn_of(loaded)
    return settings, loaded


def load_given(
    radio_map: RadioMap | None, values: Overrides, problems: Sequence[str] = ()
) -> tuple[Settings, RadioMap]:
    """Like `load`, but with the user's own radio map if they gave one."""
    if radio_map is None:
        return load(values, problems)
    if problems:
        raise InputError(*problems)
    check_map(radio_map)
    if "log.file" in values:
        raise InputError("give a radio map or a drive log, not both")
    if (values.get("log.replay") or values.get("log.online")) and not radio_map.recorded:
        raise InputError("this radio map has no drives to replay: give the log itself")
    if values.get("log.holdout") and not radio_map.held_out:
        raise InputError(
            "log.holdout: this radio map was made from all drives; give the log itself"
        )
    if radio_map.samples.any():  # it was made from a log, which has settled these
        values = {**values, "road.zone_m": radio_map.zone_m, "log.replay": bool(radio_map.recorded)}
    return validate(values), radio_map


def check_map(radio_map: object) -> None:
    if not isinstance(radio_map, RadioMap):
        raise InputError(f"radio_map is {radio_map!r}: give a plql.RadioMap, or a log as log=")
    if flaw := radio_map.flaw():
        raise InputError(f"radio_map: {flaw}")
