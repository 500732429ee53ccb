"""Beams that a scan leaves out, although they are still there."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.logs.limits import check_size
from plql.road.drives.loop import INSTANT_S
from plql.road.drives.recording import Drives

_SHORT_GAP = 2  # samples
# The shares of the values from which gaps get a note, and a warning.
_NOTE_SHARE = 0.005
_WARNING_SHARE = 0.05


class _Heard(NamedTuple):
    """The part of `Drives` that kernels need. With the names, each length would compile anew."""

    time_s: np.ndarray
    first_value: np.ndarray
    beam: np.ndarray

    @staticmethod
    def of(drives: Drives) -> "_Heard":
        return _Heard(drives.time_s, drives.first_value, drives.beam)


def gap_notes(drives: Drives, beams: int) -> list[str]:
    """Return a note if beams often go missing for a sample or two."""
    missing = _count_gaps(_Heard.of(drives), np.full(beams, -1))
    values = len(drives.value)
    if missing <= _NOTE_SHARE * values:
        return []
    period_s = np.median(np.diff(drives.time_s)[drives.time_s[1:] > 0])
    note = (
        f"{missing:,} times, a beam is missing for a sample or two and then is back, as when a "
        "phone skips a neighbour; replay counts each such gap as an outage. "
        f"log.hold_s = {(_SHORT_GAP + 0.5) * period_s:.2g} would fill them"
    )
    return [f"warning: {note}" if missing > _WARNING_SHARE * values else note]


def hold_values(drives: Drives, beams: int, hold_s: float) -> Drives:
    """Repeat each value until the beam's next one, for `hold_s` at most.

    It is repeated whether or not the beam comes back. Anything else would tell of the future.
    """
    heard = _Heard.of(drives)
    first_value = np.zeros_like(drives.first_value)
    # A kernel cannot allocate, so the first pass only counts.
    _hold(heard, hold_s, np.full(beams, -1), first_value, np.empty(0, np.int64))
    check_size(values=first_value[-1])
    source = np.empty(first_value[-1], np.int64)
    _hold(heard, hold_s, np.full(beams, -1), first_value, source)
    return drives._replace(
        first_value=first_value,
        beam=drives.beam[source],
        value=drives.value[source],
        level=drives.level[source],
    )


@kernel
def _count_gaps(drives: _Heard, heard_in: np.ndarray) -> int:
    """Count the short gaps. `heard_in` keeps the last sample in which each beam was heard."""
    gaps = 0
    drive_start = 0
    for sample in range(len(drives.time_s)):
        if drives.time_s[sample] == 0:
            drive_start = sample
        for beam in drives.beam[drives.first_value[sample] : drives.first_value[sample + 1]]:
            if heard_in[beam] >= drive_start and 1 < sample - heard_in[beam] <= _SHORT_GAP + 1:
                gaps += 1
            heard_in[beam] = sample
    return gaps


@kernel
def _hold(
    drives: _Heard, hold_s: float, used_in: np.ndarray, first: np.ndarray, source: np.ndarray
) -> None:
    """Write the indices of each sample's values to `source`; if that is empty, only count them."""
    time_s = drives.time_s
    end = 0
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
