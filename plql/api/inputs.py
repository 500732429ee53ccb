"""From what a user gives to settings and a radio map, with all mistakes named at once."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from plql.config import Settings, StrPath, anchored, flatten, read_config, validate
from plql.errors import InputError, collecting
from plql.road.radio_map import RadioMap
from plql.road.sources import load_map, map_values

Overrides = Mapping[str, Any]
Logs = StrPath | Sequence[StrPath]


def gather(config: StrPath | None, overrides: Overrides | None, flags: Overrides) -> dict[str, Any]:
    """The keys that are set: a flag beats an override, which beats the file."""
    given = {key: value for key, value in flags.items() if value is not None}
    return anchored(read_config(config) | flatten(overrides or {}) | given, Path())


def load(values: Overrides, problems: list[str] | None = None) -> tuple[Settings, RadioMap]:
    """Raises for all that is wrong with the settings and the road, and for `problems`."""
    problems = list(problems or ())
    with collecting(problems):
        settings = validate(values)
    with collecting(problems):  # a mistake in the other settings must not hide one in the log
        radio_map = load_map(validate(map_values(values)))
    if problems:
        raise InputError(*problems)
    return settings, radio_map


def load_road(
    radio_map: RadioMap | None,
    config: StrPath | None,
    overrides: Overrides | None,
    log: Logs | None,
    replay: bool | None = None,
) -> tuple[Settings, RadioMap]:
    values = gather(config, overrides, {"log.file": log, "log.replay": replay})
    if radio_map is None:
        return load(values)
    if "log.file" in values:
        raise InputError("give a radio map or a drive log, not both")
    if values.get("log.replay") and not radio_map.recorded:
        raise InputError("this radio map has no drives to replay: give the log itself")
    return validate(values), radio_map
