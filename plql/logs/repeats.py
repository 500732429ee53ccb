"""What a log measures twice: drives that are there again, and values that are not refreshed."""

from typing import Any

import numpy as np

from plql.logs.geometry.positions import Placed
from plql.road.drives.fingerprint import Series, fingerprint, sample_hashes
from plql.road.drives.recording import Drives

_MANY_REPEATS = 0.25  # of the samples
_ENOUGH_CHANGES = 20  # for their rhythm to be no accident
_MANY_JUMPS = 0.25  # of the changes
_LOOKED_AT = 200_000  # values that are enough to tell how they are rounded


def fingerprint_of(files: list[Placed], drives: Drives | None) -> np.ndarray:
    """That of the drives, and of the rows of each file that has no times."""
    parts = [_in_file_order(file) for file in files if not (drives and file.samples)]
    return fingerprint([Series.of(drives), *parts] if drives else parts)


def _in_file_order(file: Placed) -> Series:
    """Rows on end are one drive if they have one trip, and one sample if they have one place."""
    rows = file.rows
    place_m = np.nan_to_num(file.along_m)
    new_trip = np.diff(rows.timing.trip, prepend=-1) != 0
    first_row = np.flatnonzero(new_trip | (np.diff(place_m, prepend=np.inf) != 0))
    return Series(
        first_sample=np.r_[np.flatnonzero(new_trip[first_row]), len(first_row)],
        first_value=np.r_[rows.first[first_row], rows.first[-1]],
        value=rows.value,
        stamp=place_m[first_row],
    )


def slow_refresh(drives: Drives) -> dict[str, Any] | None:
    """How often the values change, if the receiver holds them for several samples.

    Values repeat at a halt too, and by chance if they are rounded. But then a change is as likely
    right after another as at any time, or else it is a single step of the rounding.
    """
    samples = sample_hashes(drives.first_value, drives.value)
    heard = samples != 0
    steps = np.flatnonzero((drives.time_s[1:] > 0) & heard[:-1] & heard[1:]) + 1
    changes = steps[samples[steps] != samples[steps - 1]]
    if not _ENOUGH_CHANGES <= len(changes) <= (1 - _MANY_REPEATS) * len(steps):
        return None
    changed_share = len(changes) / len(steps)
    in_one_drive = np.diff(drives.first_sample.searchsorted(changes, "right")) == 0
    if not in_one_drive.any() or np.mean(np.diff(changes) == 1) > changed_share / 2:
        return None
    if _jump_share(drives, heard, changes) < _MANY_JUMPS:
        return None
    refresh_s = np.median(np.diff(drives.time_s[changes])[in_one_drive])
    sample_s = np.median(drives.time_s[steps] - drives.time_s[steps - 1])
    return {
        "repeated_share": 1 - changed_share,
        "refresh_s": float(f"{refresh_s:.3g}"),
        "sample_s": float(f"{sample_s:.3g}"),
    }


def _jump_share(drives: Drives, heard: np.ndarray, changes: np.ndarray) -> float:
    """The share of changes in which the strongest value moves by more than a step of rounding."""
    strongest = np.zeros(len(heard))
    strongest[heard] = np.maximum.reduceat(drives.value, drives.first_value[:-1][heard])
    rounding = np.diff(np.unique(drives.value[:_LOOKED_AT])).min(initial=np.inf)
    return float(np.mean(np.abs(strongest[changes] - strongest[changes - 1]) > 1.5 * rounding))
