"""From what a user gives to settings and a radio map, with all mistakes named at once."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from plql.config import Settings, StrPath, flatten, read_config, validate
from plql.errors import InputError
from plql.road.radio_map import RadioMap
from plql.road.sources import load_map

Overrides = Mapping[str, Any]


@contextmanager
def collecting(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += [problem for problem in error.problems if problem not in problems]


def gather(config: StrPath | None, overrides: Overrides | None, flags: Overrides) -> dict[str, Any]:
    """The keys that are set: a flag beats an override, which beats the file."""
    given = {key: value for key, value in flags.items() if value is not None}
    values = read_config(config) | flatten(overrides or {}) | given
    if isinstance(log := values.get("log.file"), str | Path):
        values["log.file"] = str(Path(log).expanduser().absolute())
    return values


def load(values: Overrides, problems: list[str] | None = None) -> tuple[Settings, RadioMap]:
    """Raises for all that is wrong with the settings and the road, and for `problems`."""
    problems = list(problems or ())
    with collecting(problems):
        settings = validate(values)
    with collecting(problems):  # a mistake in the other settings must not hide one in the log
        known = flatten(Settings().model_dump())
        for_map = {key for key in known if key.startswith(("road.", "log.", "channel.rates"))}
        radio_map = load_map(validate({key: values[key] for key in for_map & values.keys()}))
    if problems:
        raise InputError(*problems)
    return settings, radio_map


def load_road(
    radio_map: RadioMap | None,
    config: StrPath | None,
    overrides: Overrides | None,
    log: StrPath | None,
) -> tuple[Settings, RadioMap]:
    values = gather(config, overrides, {"log.file": log})
    if radio_map is None:
        return load(values)
    if "log.file" in values:
        raise InputError("give a radio map or a drive log, not both")
    return validate(values), radio_map
