"""Sums of measurements along the road, and the arithmetic that methods share for their sums."""

import math
from typing import Any, NamedTuple

import numpy as np

from plql.core.jit import inline
from plql.methods.controllers.scale import Scale, to_db
from plql.methods.online.drive_report import ReportedDrive
from plql.road.outline import Outline

_MOST_PLACES = 1024  # on a long road, unless its zones are shorter still
_LEAST_PLACE_M = 1.0
_LEAST_STEP_M = 0.1
_TOP_DB = 300.0  # above the floor; a higher value is no measurement, and would swamp the sums


def blurred(values: np.ndarray, width: float, axis: int = 0) -> np.ndarray:
    """Sums under a Gaussian window of that standard deviation, whose peak counts as 1."""
    from scipy.ndimage import correlate1d  # slow to import

    reach = min(math.ceil(3 * width), values.shape[axis])
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return correlate1d(values, window, axis, mode="constant")


def agreement(expected: np.ndarray, seen: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The cosine between the two along their last axis. Where there is nothing to compare, 1."""
    size = np.sqrt((weight * expected**2).sum(axis=-1) * (weight * seen**2).sum(axis=-1))
    return np.where(size > 1e-9, (weight * expected * seen).sum(axis=-1) / (size + 1e-300), 1.0)


@inline
def bounded_db(scale: Scale, value: Any) -> Any:
    """As `to_db`, with an upper limit too. NaN, for what was not measured, stays."""
    return np.minimum(to_db(scale, value), _TOP_DB)


class Places(NamedTuple):
    """The road in even steps, which may be finer than its zones."""

    size: int  # how many there are
    place_m: float
    start_m: float

    @staticmethod
    def on(outline: Outline) -> "Places":
        place_m = min(max(outline.length_m / _MOST_PLACES, _LEAST_PLACE_M), outline.zone_m)
        return Places(max(math.ceil(outline.length_m / place_m), 2), place_m, outline.start_m)

    def of(self, drive: ReportedDrive) -> np.ndarray:
        """[samples] each one's place."""
        place = (drive.position_m - self.start_m) // self.place_m
        return place.clip(0, self.size - 1).astype(np.int64)

    def width(self, step_sums: np.ndarray, steps: float) -> float:
        """That many usual steps from sample to sample, in places."""
        return max(steps * usual_step_m(step_sums) / self.place_m, 0.3)


def usual_step_m(step_sums: np.ndarray) -> float:
    """From the sums of steps and of their squares, in which standing still counts for nothing."""
    return max((step_sums[1] + 1) / (step_sums[0] + 1), _LEAST_STEP_M)


def add_steps(step_sums: np.ndarray, drive: ReportedDrive) -> np.ndarray:
    """Returns each sample's weight. It is low at a standstill, where samples tell nothing new."""
    step_m = np.abs(np.gradient(drive.position_m))
    step_m = np.minimum(step_m, np.percentile(step_m, 90))  # a gap in the log is no usual step
    step_sums += step_m.sum(), (step_m**2).sum()
    return np.minimum(step_m / usual_step_m(step_sums) + 0.05, 1)
