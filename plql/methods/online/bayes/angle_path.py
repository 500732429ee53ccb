"""The likeliest angle in each sample of a whole drive, which the eNodeB learns from."""

from typing import Annotated, Protocol

import numpy as np

from plql.core.jit import kernel, record_type, wide
from plql.methods.online.bayes.angle_filter import AngleFilter, predict, start, update


class PathPoint(Protocol):
    """What the backward pass needs of a hypothesis."""

    gain_db: Annotated[float, "<f4"]
    offset_db: Annotated[float, "<f4"]
    angle: Annotated[int, "u1"]
    step_m: Annotated[float, "<f4"]  # the d that led here


PATH = record_type(PathPoint)


@kernel
def likeliest_path(
    belief: AngleFilter,
    station: int,
    direction: int,
    values_db: np.ndarray,
    moved_m: np.ndarray,
    history: np.ndarray,
    path: np.ndarray,
) -> None:
    """Filter [samples, beams] values, and then go back from the last sample's likeliest angle.

    `history` is a buffer of [samples, ANGLES] PATH records. `path` gets one for each sample.
    """
    start(belief, station, direction, values_db[0])
    for sample in range(len(path)):
        if sample:
            predict(belief, moved_m[sample - 1])
        update(belief, values_db[sample])
        for angle, each in enumerate(belief.hypotheses):
            history[sample, angle].gain_db = each.gain_db
            history[sample, angle].offset_db = each.offset_db
            history[sample, angle].angle = each.came_from
            history[sample, angle].step_m = belief.track[0].step_m
    angle = belief.track[0].best
    for sample in range(len(path) - 1, -1, -1):
        path[sample] = history[sample, angle]
        path[sample].angle = angle
        angle = wide(history[sample, angle].angle)
