"""A road by itself, before any training."""

from typing import Any

from plql import files
from plql.api.inputs import Logs, Overrides, gather, load, load_road
from plql.config import StrPath, validate
from plql.errors import InputError, collecting
from plql.maps import map_values
from plql.road.description import description
from plql.road.radio_map import RadioMap


def load_map(
    *, config: StrPath | None = None, overrides: Overrides | None = None, log: Logs | None = None
) -> RadioMap:
    """The radio map that `run_training` would use with these arguments.

    Args:
        config: a TOML file of settings.
        overrides: {"section.key": value}, which beats the file.
        log: a drive log, or a list of them. Without one, the road is generated.
    """
    return load_road(None, config, overrides, log)[1]


def describe_road(
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    out: StrPath | None = None,
) -> dict[str, Any]:
    """Describe a road and draw it.

    Args:
        config, overrides, log: the road, as for `load_map`.
        out: the picture's file. Default: road.png, or the next free name.

    Returns:
        Its facts in `road`, its `links`, and for a log whether it can `support` a result.
    """
    path = files.picture_path(out or files.free_name("road"))
    radio_map, support = _with_support(gather(config, overrides, {"log.file": log}))

    from plql.figures.road import road_figure  # matplotlib is slow to import
    from plql.figures.style import save

    save(road_figure(radio_map), path)
    return description(radio_map) | {"support": support, "out": str(path)}


def _with_support(values: Overrides) -> tuple[RadioMap, dict[str, Any] | None]:
    """The map and, if it comes from a log, whether that can support a result."""
    if not values.get("log.file"):
        return load(values)[1], None
    from plql.logs.measured import measured_log  # polars is slow to import

    problems: list[str] = []
    with collecting(problems):
        validate(values)
    with collecting(problems):
        radio_map, _, support = measured_log(validate(map_values(values)))
    if problems:
        raise InputError(*problems)
    return radio_map, support
