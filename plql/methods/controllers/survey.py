"""What `planner` remembers of its training drives, arranged for following a vehicle.

An *example* is one training sample: every beam's value, and the rates that followed. A *hypothesis*
says "the vehicle is where that example was". After the examples comes one more hypothesis for each
beam: "this beam is the strongest, in a place that training never saw".
"""

from typing import Any, NamedTuple

import numpy as np

from plql.core.jit import inline
from plql.road.coverage import heading

_JITTER_M = 3.0  # within a drive, a position may fall back this far
_LEVEL_DB = 2.0  # in a log of rates, a level counts as this much


class Scale(NamedTuple):
    """How a log's values become dB above the least of level 1."""

    floor: float
    db_per_unit: float
    level_db: float  # the width of a level
    nothing: float  # the value that stands for no signal

    @staticmethod
    def of(level_edges: np.ndarray, *, in_db: bool) -> "Scale":
        floor, step = float(level_edges[0]), float(level_edges[1] - level_edges[0])
        if in_db:
            return Scale(floor, 1.0, step, -np.inf)
        return Scale(floor, _LEVEL_DB / step, _LEVEL_DB, 0.0)


@inline
def above_floor_db(scale: Scale, value: Any) -> Any:
    return (value - scale.floor) * scale.db_per_unit


@inline
def to_db(scale: Scale, value: Any) -> Any:
    """All that is two levels below the floor, or unheard, is alike."""
    return np.maximum(above_floor_db(scale, value), -2 * scale.level_db)


class Examples(NamedTuple):
    """In the order in which they were driven."""

    beams: int
    first_value: np.ndarray  # [hypotheses] where its row of [beams] begins in the next two
    value_db: np.ndarray
    gbps: np.ndarray  # the mean rate over the zone's length that followed
    direction: np.ndarray  # [examples]
    continues: np.ndarray  # [examples] the next one is of the same drive
    driven_m: np.ndarray  # [examples] rising
    by_place: np.ndarray  # [examples] their numbers, in the order of the road
    along_m: np.ndarray  # [examples] in that order
    step_m: float  # the usual distance from one to the next


def arrange(
    sample: np.ndarray, place: np.ndarray, value_db: np.ndarray, gbps: np.ndarray, zone_m: float
) -> Examples:
    """From their samples' numbers, rising. `place` has the next sample's position, and the way."""
    along_m, direction = place[:, 0], place[:, 1].astype(np.int64)
    along_m = np.where(np.diff(sample, prepend=-2) == 1, np.roll(along_m, 1), along_m)
    steps_m = np.diff(along_m * heading(direction), append=-np.inf)  # type: ignore[arg-type]
    step_m = max(float(np.median(steps_m)), 0.0)
    continues = (np.roll(direction, -1) == direction) & (-max(_JITTER_M, step_m) < steps_m)
    continues &= steps_m < 3 * max(_JITTER_M, step_m) + zone_m
    driven_m = np.r_[0, np.where(continues, steps_m.clip(1e-3), 1).cumsum()[:-1]]

    zone = np.unique(along_m // zone_m * 2 + direction, return_inverse=True)[1]
    value_db, gbps = _filled(value_db, zone, np.nanmin(value_db)), _filled(gbps, zone, 0)
    (count, beams), strongest = value_db.shape, value_db.argmax(axis=1)
    # The rows of all further hypotheses are windows on one pattern, centred on their beam.
    first_value = np.r_[np.arange(count) * beams, (count + 1) * beams - 1 - np.arange(beams)]
    rows = (np.r_[a.ravel(), _pattern(a, strongest)].astype(np.float32) for a in (value_db, gbps))
    by_place = np.argsort(along_m, kind="stable")
    facts = direction, continues, driven_m, by_place, along_m[by_place], step_m
    return Examples._make([beams, first_value, *rows, *facts])


def _filled(values: np.ndarray, group: np.ndarray, default: float) -> np.ndarray:
    """What a vehicle with few probes did not see is its group's mean, or else the default."""
    known, (sums, counts) = ~np.isnan(values), np.zeros((2, group.max() + 1, values.shape[1]))
    np.add.at(sums, group, np.where(known, values, 0))
    np.add.at(counts, group, known)
    means = np.divide(sums, counts, out=np.full_like(sums, default), where=counts > 0)
    return np.where(known, values, means[group])


def _pattern(values: np.ndarray, strongest: np.ndarray) -> np.ndarray:
    """[2 x beams - 1] the mean value, by how far a beam's number is from the strongest's."""
    beams = values.shape[1]
    apart = (np.arange(beams) - strongest[:, None] + beams - 1).ravel()
    sums, counts = (np.bincount(apart, each, 2 * beams - 1) for each in (values.ravel(), None))
    return np.where(counts > 0, sums / counts.clip(1), values.min())
