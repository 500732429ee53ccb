"""Hashes by which measurements are known again, whatever their file, names, clock or order.

As in the shingling of texts, each short stretch of a drive has a hash, so that a part of a drive is
known too. A fingerprint is a set of those, and of one hash for each whole drive.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from plql.road.draws import next_key
from plql.road.drives.recording import Drives

# A stretch has this many changes and this many values at least. Shorter ones recur by chance in
# logs of whole dB.
_STRETCH_CHANGES = 12
_STRETCH_VALUES = 48
_FEW_VALUES = 16  # a drive with fewer is the same as another only if it is at the same places
_MOST_STRETCHES = 2**16  # a larger log keeps the lowest hashes, which are the same in a copy
_AT_ONCE = 2**18  # values, to bound the memory
_BASE = 0x9E3779B97F4A7C15  # of the rolling hash: odd, so that it has an inverse modulo 2^64


class Series(NamedTuple):
    """The measurements of some drives, in the fields of `Drives`."""

    first_sample: np.ndarray
    first_value: np.ndarray
    value: np.ndarray
    stamp: np.ndarray  # [samples] a time or a position, which tells whole drives apart

    @classmethod
    def of(cls, drives: Drives) -> Self:
        few = np.diff(drives.first_value[drives.first_sample]) < _FEW_VALUES
        by_place = few.repeat(np.diff(drives.first_sample))
        stamp = np.where(by_place, drives.position_m, drives.time_s)
        return cls(drives.first_sample, drives.first_value, drives.value, stamp)

    def blocks(self) -> Iterator["Series"]:
        """The same, a few drives at a time."""
        for start, stop in _ranges(self.first_value[self.first_sample]):
            first = self.first_sample[start : stop + 1]
            first_value = self.first_value[first[0] : first[-1] + 1]
            yield Series(
                first - first[0], first_value, self.value, self.stamp[first[0] : first[-1]]
            )


def fingerprint(parts: list[Series]) -> np.ndarray:
    """[hashes] uint64, in order."""
    wholes = []
    lowest = np.empty(0, np.uint64)
    for block in (block for part in parts for block in part.blocks()):
        of_drives, stretches, _ = _hashes(block)
        wholes.append(of_drives)
        if len(lowest) == _MOST_STRETCHES:
            stretches = stretches[stretches < lowest[-1]]
        lowest = np.union1d(lowest, stretches)[:_MOST_STRETCHES]
    return np.unique(np.concatenate([*wholes, lowest]))


def has_repeats(drives: Drives) -> bool:
    """Whether one of the drives repeats another, or a stretch of it."""
    wholes, stretches, drive = _hashes(Series.of(drives))
    order = np.argsort(stretches)
    shared = (np.diff(stretches[order]) == 0) & (np.diff(drive[order]) != 0)
    return len(np.unique(wholes)) < len(wholes) or bool(shared.any())


def sample_hashes(first_value: np.ndarray, value: np.ndarray) -> np.ndarray:
    """[samples] a hash of each one's values, in any order. It is 0 if nothing was heard."""
    hashes = np.zeros(len(first_value) - 1, np.uint64)
    for start, stop in _ranges(first_value):
        first = first_value[start : stop + 1]
        values = value[first[0] : first[-1]].astype(np.float32) + np.float32(0)  # -0 becomes 0
        each = _scrambled(values.view(np.uint32).astype(np.uint64)) * (values > -np.inf)
        hashes[start:stop] = np.diff(_sums(each)[first - first[0]])
    return hashes


def _ranges(first_value: np.ndarray) -> Iterator[tuple[int, int]]:
    """Cut the groups that begin at `first_value` into ranges of about _AT_ONCE values."""
    cuts = first_value.searchsorted(np.arange(first_value[0], first_value[-1], _AT_ONCE))
    return pairwise(np.union1d(cuts, len(first_value) - 1).tolist())


def _hashes(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hashes of the whole drives, those of the stretches, and the drive of each stretch."""
    samples = sample_hashes(series.first_value, series.value)
    rounded = np.rint(series.stamp * 1024).astype(np.int64).view(np.uint64)
    stamps = _scrambled(rounded) | np.uint64(1)
    wholes = np.diff(_sums(samples * stamps)[series.first_sample])

    # Samples that repeat the one before, as at a halt, are one change and its length.
    changed = np.r_[True, samples[1:] != samples[:-1]]
    changed[series.first_sample[:-1]] = True
    at = np.flatnonzero(changed)
    lengths = np.diff(at, append=len(samples)).view(np.uint64)
    drive = series.first_sample.searchsorted(at, "right") - 1
    values = np.r_[0, np.diff(series.first_value)[at].cumsum()]  # before each change
    enough = values.searchsorted(values[:-1] + _STRETCH_VALUES)
    stop = np.maximum(enough, np.arange(len(at)) + _STRETCH_CHANGES)
    start = np.flatnonzero(stop <= drive.searchsorted(drive, "right"))
    stretches = _rolling(_scrambled(samples[at] + lengths), start, stop[start])
    return wholes[wholes != 0], stretches, drive[start]


def _scrambled(numbers: Any) -> Any:
    """SplitMix64's hash of each uint64."""
    return next_key(numbers)


def _rolling(hashes: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """For each range of `hashes`, the sum of its k-th member times _BASE^k."""
    powers = np.full(len(hashes), _BASE, np.uint64).cumprod()
    inverses = np.full(len(hashes), pow(_BASE, -1, 2**64), np.uint64).cumprod()
    sums = _sums(hashes * powers)
    return (sums[stop] - sums[start]) * inverses[start]


def _sums(hashes: np.ndarray) -> np.ndarray:
    """[hashes + 1] the sum of those before each, modulo 2^64."""
    return np.concatenate([np.zeros(1, np.uint64), hashes.cumsum()])
