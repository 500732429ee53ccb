"""A road by itself, before any training."""

from typing import Any

from plql.app.api.inputs import Logs, Overrides, gather, load, load_road
from plql.core import files
from plql.core.config import StrPath
from plql.road.description import description
from plql.road.radio_map import RadioMap


def load_map(
    *, config: StrPath | None = None, overrides: Overrides | None = None, log: Logs | None = None
) -> RadioMap:
    """The radio map that `run_training` would use with these arguments.

    Args:
        config: a TOML file of settings.
        overrides: {"section.key": value}, which beats the file.
        log: a drive log as a file or a data frame, or a list of them. Default: a generated road.
    """
    _, radio_map = load_road(None, config, overrides, log)
    return radio_map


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
    values = gather(config, overrides, {"log.file": log})
    if values.get("log.file"):
        from plql.logs.measured import measured_log  # polars is slow to import

        _, measured = load(values, read=measured_log)
        radio_map = measured.radio_map
        support = measured.support
        points = measured.points
    else:
        _, radio_map = load(values)
        support = None
        points = None

    from plql.scoring.figures.road_figures import road_figure  # matplotlib is slow to import

    road_figure(radio_map, points).save(path)
    return description(radio_map) | {
        "support": support,
        "route": radio_map.axis.tolist(),
        "out": str(path),
    }
