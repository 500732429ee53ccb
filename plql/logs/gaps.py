"""Beams that a scan leaves out, although they are still there."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.logs.limits import check_size
from plql.road.drives.recorded import INSTANT_S
from plql.road.drives.recording import Drives

_SHORT = 2  # samples
_FEW, _MANY = 0.005, 0.05  # shares of the values: from which to mention gaps, and to warn of them


class _Heard(NamedTuple):
    """The part of `Drives` that kernels need. With the names, each length would compile anew."""

    time_s: np.ndarray
    first_value: np.ndarray
    beam: np.ndarray

    @staticmethod
    def of(drives: Drives) -> "_Heard":
        return _Heard(drives.time_s, drives.first_value, drives.beam)


def gap_notes(drives: Drives, beams: int) -> list[str]:
    missing, values = _count_gaps(_Heard.of(drives), np.full(beams, -1)), len(drives.value)
    if missing <= _FEW * values:
        return []
    period_s = np.median(np.diff(drives.time_s)[drives.time_s[1:] > 0])
    return [
        f"{'warning: ' * (missing > _MANY * values)}{missing:,} times, a beam is missing for a "
        "sample or two and then is back, as when a phone skips a neighbour; replay counts each "
        f"such gap as an outage. log.hold_s = {(_SHORT + 0.5) * period_s:.2g} would fill them"
    ]


def held(drives: Drives, beams: int, hold_s: float) -> Drives:
    """Each value stands until the beam's next, for `hold_s` at most.

    It stands whether or not the beam comes back, since anything else would tell of the future.
    """
    heard, first = _Heard.of(drives), np.zeros_like(drives.first_value)
    _hold(heard, hold_s, np.full(beams, -1), first, np.empty(0, np.int64))
    check_size(values=first[-1])
    source = np.empty(first[-1], np.int64)
    _hold(heard, hold_s, np.full(beams, -1), first, source)
    values = {name: getattr(drives, name)[source] for name in ("beam", "value", "level")}
    return drives._replace(first_value=first, **values)


@kernel
def _count_gaps(drives: _Heard, heard_in: np.ndarray) -> int:
    gaps, start = 0, 0
    for sample in range(len(drives.time_s)):
        start = sample if drives.time_s[sample] == 0 else start
        for beam in drives.beam[drives.first_value[sample] : drives.first_value[sample + 1]]:
            gaps += heard_in[beam] >= start and 1 < sample - heard_in[beam] <= _SHORT + 1
            heard_in[beam] = sample
    return gaps


@kernel
def _hold(
    drives: _Heard, hold_s: float, used_in: np.ndarray, first: np.ndarray, source: np.ndarray
) -> None:
    """Write each sample's values' numbers to `source`; if that is empty, only count them."""
    end, time_s = 0, drives.time_s
    for sample in range(len(time_s)):
        for earlier in range(sample, -1, -1):
            if time_s[sample] - time_s[earlier] > hold_s + INSTANT_S:
                break
            for index in range(drives.first_value[earlier], drives.first_value[earlier + 1]):
                if used_in[drives.beam[index]] != sample:
                    used_in[drives.beam[index]] = sample
                    if len(source):
                        source[end] = index
                    end += 1
            if time_s[earlier] == 0:  # the drive's first
                break
        first[sample + 1] = end
