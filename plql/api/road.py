"""A road by itself, before any training."""

from itertools import count
from pathlib import Path
from typing import Any

from plql import files
from plql.api.inputs import Logs, Overrides, load_road
from plql.config import StrPath
from plql.errors import InputError
from plql.road.radio_map import RadioMap
from plql.road.survey import survey


def load_map(
    *, config: StrPath | None = None, overrides: Overrides | None = None, log: Logs | None = None
) -> RadioMap:
    """The radio map that `run_training` would use with these arguments."""
    return load_road(None, config, overrides, log)[1]


def describe_road(
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    out: StrPath | None = None,
) -> dict[str, Any]:
    """Describe the road, and draw it: by default in road.png, or the next free name."""
    names = (Path("road.png" if copy == 1 else f"road-{copy}.png") for copy in count(1))
    path = files.unused(Path(out)) if out else next(name for name in names if not name.exists())
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: the picture's name must end in .png, .pdf or .svg")
    radio_map = load_map(config=config, overrides=overrides, log=log)

    from plql.figures.road import draw_road  # matplotlib is slow to import

    draw_road(radio_map, path)
    return survey(radio_map) | {"out": str(path)}
