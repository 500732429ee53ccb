"""What `planner` remembers of its training drives, arranged for the particle filter.

An *example* is one training sample: every beam's value, and the rates that followed. A *hypothesis*
says "the vehicle is where that example was". After the examples comes one more hypothesis for each
beam: "this beam is the strongest, in a place that training never saw".
"""

from typing import NamedTuple

import numpy as np

from plql.road.coverage import heading

_JITTER_M = 3.0  # within a drive, a position may fall back this far


class Examples(NamedTuple):
    """The examples, in the order in which they were driven."""

    beams: int
    first_value: np.ndarray  # [hypotheses] where its row of [beams] begins in the next two
    value_db: np.ndarray
    gbps: np.ndarray  # the mean rate over the zone's length that followed
    direction: np.ndarray  # [examples]
    continues: np.ndarray  # [examples] whether the next one is of the same drive
    driven_m: np.ndarray  # [examples] rising
    by_place: np.ndarray  # [examples] their numbers, in the order of the road
    along_m: np.ndarray  # [examples] in that order
    step_m: float  # the usual distance from one to the next


def arrange(
    sample: np.ndarray, place: np.ndarray, value_db: np.ndarray, gbps: np.ndarray, zone_m: float
) -> Examples:
    """Arrange examples, given in the order of their samples' numbers.

    `place` is [examples, 2]: the position of the sample after each, and the direction. `value_db`
    and `gbps` are [examples, beams], with NaN for what was not measured.
    """
    next_m = place[:, 0]
    direction = place[:, 1].astype(np.int64)
    along_m = np.where(np.diff(sample, prepend=-2) == 1, np.roll(next_m, 1), next_m)
    steps_m = np.diff(along_m * heading(direction), append=-np.inf)  # type: ignore[arg-type]
    step_m = max(float(np.median(steps_m)), 0.0)
    slack_m = max(_JITTER_M, step_m)
    same_way = np.roll(direction, -1) == direction
    continues = same_way & (-slack_m < steps_m) & (steps_m < 3 * slack_m + zone_m)
    driven_m = np.r_[0, np.where(continues, steps_m.clip(1e-3), 1).cumsum()[:-1]]

    zone_and_direction = np.unique(along_m // zone_m * 2 + direction, return_inverse=True)[1]
    value_db = _filled(value_db, zone_and_direction, np.nanmin(value_db))
    gbps = _filled(gbps, zone_and_direction, 0)
    count, beams = value_db.shape
    strongest = value_db.argmax(axis=1)
    by_place = np.argsort(along_m, kind="stable")
    return Examples(
        beams=beams,
        # The rows of the further hypotheses are windows on one pattern, centred on their beam.
        first_value=np.r_[np.arange(count) * beams, (count + 1) * beams - 1 - np.arange(beams)],
        value_db=_rows_and_pattern(value_db, strongest),
        gbps=_rows_and_pattern(gbps, strongest),
        direction=direction,
        continues=continues,
        driven_m=driven_m,
        by_place=by_place,
        along_m=along_m[by_place],
        step_m=step_m,
    )


def _filled(values: np.ndarray, group: np.ndarray, default: float) -> np.ndarray:
    """What a vehicle with few probes did not see is its group's mean, or else the default."""
    known = ~np.isnan(values)
    sums = np.zeros((group.max() + 1, values.shape[1]))
    counts = np.zeros_like(sums)
    np.add.at(sums, group, np.where(known, values, 0))
    np.add.at(counts, group, known)
    means = np.divide(sums, counts, out=np.full_like(sums, default), where=counts > 0)
    return np.where(known, values, means[group])


def _rows_and_pattern(values: np.ndarray, strongest: np.ndarray) -> np.ndarray:
    """All rows, and then [2 x beams - 1] the mean value by distance from the strongest beam."""
    beams = values.shape[1]
    distance = (np.arange(beams) - strongest[:, None] + beams - 1).ravel()
    sums = np.bincount(distance, values.ravel(), 2 * beams - 1)
    counts = np.bincount(distance, minlength=2 * beams - 1)
    pattern = np.where(counts > 0, sums / counts.clip(1), values.min())
    return np.r_[values.ravel(), pattern].astype(np.float32)
