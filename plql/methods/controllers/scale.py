"""A log's values, of power or of rates, on one scale in dB."""

from typing import Any, NamedTuple

import numpy as np

from plql.core.jit import inline

_LEVEL_DB = 2.0  # in a log of rates, a level counts as this much


class Scale(NamedTuple):
    """How a log's values become dB above the least value of level 1."""

    floor: float
    db_per_unit: float
    level_db: float  # the width of a level
    nothing: float  # the value that stands for no signal

    @staticmethod
    def of(level_edges: np.ndarray, *, in_db: bool) -> "Scale":
        floor = float(level_edges[0])
        step = float(level_edges[1] - level_edges[0])
        if in_db:
            return Scale(floor, db_per_unit=1.0, level_db=step, nothing=-np.inf)
        return Scale(floor, db_per_unit=_LEVEL_DB / step, level_db=_LEVEL_DB, nothing=0.0)


@inline
def above_floor_db(scale: Scale, value: Any) -> Any:
    return (value - scale.floor) * scale.db_per_unit


@inline
def to_db(scale: Scale, value: Any) -> Any:
    """As `above_floor_db`, but all that is two levels below the floor, or unheard, is alike."""
    return np.maximum(above_floor_db(scale, value), -2 * scale.level_db)
