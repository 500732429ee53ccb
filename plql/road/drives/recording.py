"""Recorded drives: what was measured, sample by sample."""

import hashlib
from itertools import pairwise
from typing import NamedTuple

import numpy as np

# The kind and the size in bytes of each numeric field's type.
_TYPES = {
    "first_sample": "i8",
    "time_s": "f8",
    "position_m": "f8",
    "first_value": "i8",
    "beam": "u2",
    "value": "f4",
    "level": "u1",
    "serving": "u2",
}


class Drives(NamedTuple):
    """A *drive* is one trip's samples in order of time, two at least.

    A *sample* is one instant: a position, and a value for each beam that was heard, in the
    order of the file. A beam has one value in a sample at most; with none, its level is 0.
    Beams have the numbers of the log's radio map, and every position lies on that map.
    """

    names: np.ndarray  # [drives] str
    first_sample: np.ndarray  # [drives + 1] int64; a drive's samples run up to the next's first
    time_s: np.ndarray  # [samples] float64, rising from 0 within each drive
    position_m: np.ndarray  # [samples] float64
    first_value: np.ndarray  # [samples + 1] int64; a sample's values run up to the next's first
    beam: np.ndarray  # [values] uint16
    value: np.ndarray  # [values] float32, in dB or Gbit/s; -inf where there was no power
    level: np.ndarray  # [values] uint8
    serving: np.ndarray  # [samples] uint16: the beam that the log marks, or the null beam

    @property
    def direction(self) -> np.ndarray:
        """[drives] 1 for one that ends below where it began, and else 0."""
        first = self.first_sample[:-1]
        last = self.first_sample[1:] - 1
        return (self.position_m[last] < self.position_m[first]).astype(np.int64)

    def digests(self) -> list[bytes]:
        """For each drive, a hash of its times and values, which is the same on any map."""
        found = []
        for first, stop in pairwise(self.first_sample):
            digest = hashlib.sha256(self.time_s[first:stop].tobytes())
            digest.update(self.value[self.first_value[first] : self.first_value[stop]].tobytes())
            found.append(digest.digest())
        return found

    def head(self, values: int) -> "Drives":
        """The first samples, which hold about that many values."""
        samples = min(int(self.first_value.searchsorted(values)), len(self.time_s))
        drives = int(self.first_sample.searchsorted(max(samples, 1)))
        samples = max(samples, self.first_sample[drives - 1] + 2)  # the last drive needs two
        kept_values = self.first_value[samples]
        return Drives(
            names=self.names[:drives],
            first_sample=np.r_[self.first_sample[:drives], samples],
            time_s=self.time_s[:samples],
            position_m=self.position_m[:samples],
            first_value=self.first_value[: samples + 1],
            beam=self.beam[:kept_values],
            value=self.value[:kept_values],
            level=self.level[:kept_values],
            serving=self.serving[:samples],
        )

    def select(self, numbers: np.ndarray) -> "Drives":
        """The drives of those numbers, in that order."""
        first_sample, samples = _gathered(self.first_sample, numbers)
        first_value, values = _gathered(self.first_value, samples)
        return Drives(
            names=self.names[numbers],
            first_sample=first_sample,
            time_s=self.time_s[samples],
            position_m=self.position_m[samples],
            first_value=first_value,
            beam=self.beam[values],
            value=self.value[values],
            level=self.level[values],
            serving=self.serving[samples],
        )

    def is_sound(self, beams: int, levels: int) -> bool:
        """Whether it is as described above, for a map of that many beams. Kernels rely on it."""
        if any(array.ndim != 1 for array in self):
            return False
        for name, wanted in _TYPES.items():
            dtype = getattr(self, name).dtype
            if f"{dtype.kind}{dtype.itemsize}" != wanted:
                return False
        samples = len(self.time_s)
        values = len(self.beam)
        return bool(
            len(self.first_sample) == len(self.names) + 1 > 1
            and len(self.position_m) == len(self.serving) == samples == len(self.first_value) - 1
            and len(self.value) == len(self.level) == values
            and _cuts(self.first_sample, samples, least=2)
            and _cuts(self.first_value, values, least=0)
            and (np.abs([self.time_s, self.position_m]) < 1e12).all()
            # Each drive's time starts at 0, and rises.
            and not self.time_s[self.first_sample[:-1]].any()
            and (np.delete(np.diff(self.time_s), self.first_sample[1:-1] - 1) > 0).all()
            and ((self.beam > 0) & (self.beam < beams) & (self.level < levels)).all()
            and (self.serving < beams).all()
            and (self.value < np.inf).all()
        )


def _gathered(first: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put those groups in a row. Returns where each then begins, and its members' old places."""
    sizes = first[groups + 1] - first[groups]
    new_first = np.r_[0, sizes.cumsum()]
    return new_first, np.arange(new_first[-1]) + np.repeat(first[groups] - new_first[:-1], sizes)


def _cuts(first: np.ndarray, count: int, least: int) -> bool:
    """Whether `first` cuts that many things into runs of `least` or more."""
    within = first.min() == first[0] == 0 and first.max() == first[-1] == count
    return within and bool((np.diff(first) >= least).all())
