"""Sorting one file's rows into samples, and its samples into drives."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from plql.core.config import LogSettings
from plql.logs.columns.rows import Rows

# A pause is longer than this many seconds, and than this many usual steps.
_PAUSE_S = 10.0
_PAUSE_STEPS = 10
_APART_M = 10.0  # one vehicle is never in two places this far apart
_LOOKED_AT = 100_000  # rows that are enough to tell how a log is timed


class Samples(NamedTuple):
    rows: np.ndarray  # the file's rows that have a time, by drive and then by time
    first_row: np.ndarray  # [samples + 1] into `rows`
    time_s: np.ndarray  # [samples]
    begins: np.ndarray  # [samples] whether a drive begins here
    splits: Counter[str]  # why drives were split, and how often
    scan_s: float  # the longest that a sample's rows were spread, if scans had to be found

    @property
    def leading_row(self) -> np.ndarray:
        """[samples] the row that gives each its position."""
        return self.rows[self.first_row[:-1]]

    def drives(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([*np.flatnonzero(self.begins), len(self.begins)])]


def repeated_share(*keys: np.ndarray) -> float:
    """The share of rows whose keys are all those of an earlier row."""
    return 1 - pl.DataFrame(list(keys), orient="col").n_unique() / max(len(keys[0]), 1)


def samples_of(rows: Rows, along_m: np.ndarray, log: LogSettings) -> Samples | None:
    """Group the rows into samples and drives; None if no row has a time.

    Drives are split by trip; failing that, where the clock starts again and at pauses.
    """
    timing = rows.timing
    if timing.time_s is None:
        return None
    timed = np.flatnonzero(~np.isnan(timing.time_s))
    if not len(timed):
        return None
    time_s = timing.time_s[timed]
    trip = timing.trip[timed]
    splits: Counter[str] = Counter()
    if not timing.has_trips:
        beam = rows.leading_beam()
        clocks = np.zeros(len(timed), np.int64)
        for part in np.split(np.argsort(trip, kind="stable"), np.bincount(trip).cumsum()[:-1]):
            clocks[part] = _clocks(time_s[part], along_m[timed[part]], beam[timed[part]])
        trip = trip * (clocks.max() + 1) + clocks
        splits["restarts of the clock"] = int(clocks.max())
    if log.sample_s:
        time_s = (time_s / log.sample_s + 1e-6) // 1 * log.sample_s

    order = np.lexsort((time_s, trip))
    time_s = time_s[order]
    new_trip = np.r_[True, np.diff(trip[order]) != 0]
    looked_at = timed[order[:_LOOKED_AT]]
    within_s = 0.0 if log.sample_s else _scan_s(time_s, new_trip, rows.leading_beam(looked_at))
    first = np.flatnonzero(new_trip | np.r_[True, np.diff(time_s) > within_s])
    scan_s = float(_spans_s(time_s, first).max())

    time_s = time_s[first]
    begins = new_trip[first]
    if not timing.has_trips and not begins.all():
        steps_s = np.diff(time_s, prepend=time_s[0])
        usual_s = np.percentile(steps_s[~begins], 50, method="lower")
        pauses = ~begins & (steps_s > (log.pause_s or max(_PAUSE_S, _PAUSE_STEPS * usual_s)))
        splits["pauses"] = int(pauses.sum())
        begins |= pauses
    return Samples(
        rows=timed[order],
        first_row=np.r_[first, len(order)],
        time_s=time_s,
        begins=begins,
        splits=splits,
        scan_s=scan_s,
    )


def _spans_s(time_s: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The time from the first row of each group to its last. `first` is where the groups begin."""
    last = np.r_[first[1:], len(time_s)] - 1
    return time_s[last] - time_s[first]


def _scan_s(time_s: np.ndarray, new_trip: np.ndarray, beam: np.ndarray) -> float:
    """The longest step within a scan, if rows come in short bursts of different beams; else 0."""
    time_s = time_s[: len(beam)]
    new_trip = new_trip[: len(beam)]
    steps_s = np.where(new_trip, np.inf, np.diff(time_s, prepend=0))
    by_beam = np.argsort(beam, kind="stable")
    again_s = np.diff(time_s[by_beam])[np.diff(beam[by_beam]) == 0]
    again_s = again_s[again_s > 0]
    if not len(again_s):
        return 0.0
    period_s = np.median(again_s)
    joined = (steps_s > 0) & (steps_s <= period_s / 5)
    begins = steps_s > period_s / 5
    between_s = steps_s[begins & ~new_trip]
    if not (joined.any() and len(between_s) and np.median(between_s) > period_s / 2):
        return 0.0
    spans_s = _spans_s(time_s, np.flatnonzero(begins))
    repeats = repeated_share(begins.cumsum(), beam) - repeated_share((steps_s > 0).cumsum(), beam)
    is_scan = np.percentile(spans_s, 95) < period_s / 2 and repeats < joined.mean() / 2
    return period_s / 5 if is_scan else 0.0


def _clocks(time_s: np.ndarray, along_m: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """[rows] which start of the clock each row belongs to.

    Time also falls back in a file that is unsorted or grouped by beam. But sorting such a file
    gives one smooth journey, in which no beam is measured twice at once.
    """
    run = np.cumsum(np.diff(time_s, prepend=time_s[:1]) < 0)
    clock = np.zeros(len(run), np.int64)
    if not run.any():
        return clock
    order = np.lexsort((beam, time_s))
    again = (np.diff(time_s[order]) == 0) & (np.diff(beam[order]) == 0) & (np.diff(run[order]) != 0)
    zigzag = _travelled_m(along_m[order]) > 1.5 * _travelled_m(along_m)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    shuffled = len(starts) > len(run) / 4 and np.ptp(time_s[starts]) > 0
    if shuffled or not (zigzag or again.mean() > 0.1):
        return clock

    def together(ours: slice, theirs: slice) -> bool:
        there_m = np.interp(time_s[ours], time_s[theirs], along_m[theirs], np.nan, np.nan)
        return not (np.abs(along_m[ours] - there_m) > _APART_M).any()

    leaders: list[slice] = []  # each clock's first run of rows
    latest: dict[int, int] = {}  # the last clock under which each beam was heard
    for rows in map(slice, starts, [*starts[1:], len(run)]):
        beams = set(beam[rows].tolist()) - {-1}
        free = max((latest.get(number, -1) + 1 for number in beams), default=0)
        tried = (free, len(leaders) - 1) if free < len(leaders) else ()
        number = next((n for n in tried if together(rows, leaders[n])), len(leaders))
        if number == len(leaders):
            leaders.append(rows)
        clock[rows] = number
        latest |= dict.fromkeys(beams, number)
    return clock


def _travelled_m(along_m: np.ndarray) -> float:
    return np.abs(np.diff(along_m[~np.isnan(along_m)])).sum()


def split_at_turns(samples: Samples, along_m: np.ndarray, turn_m: float) -> Samples:
    """Begin a new drive wherever the vehicle turns and goes `turn_m` back."""
    position_m = along_m[samples.leading_row]
    begins = samples.begins.copy()
    for drive in samples.drives():
        known = drive.start + np.flatnonzero(~np.isnan(position_m[drive]))
        if len(known):
            begins[known[_turns(position_m[known], turn_m)]] = True
    turns = Counter(turns=int(begins.sum() - samples.begins.sum()))
    return samples._replace(begins=begins, splits=samples.splits + turns)


def _turns(position_m: np.ndarray, turn_m: float) -> list[int]:
    """The samples that follow a furthest point, from which the vehicle came `turn_m` back."""
    # A running median passes over a stray fix or two.
    smooth_m = np.median(sliding_window_view(np.pad(position_m, 2, "edge"), 5), axis=1).tolist()
    turns: list[int] = []
    direction = 0  # 1 up the road, -1 down, and 0 until the vehicle has moved
    furthest = 0
    for index, here_m in enumerate(smooth_m):
        ahead_m = here_m - smooth_m[furthest]
        if direction * ahead_m > 0:
            furthest = index
        elif abs(ahead_m) >= turn_m:
            if direction:
                start = max(furthest - 2, 0)
                near_m = direction * position_m[start:index]
                tips = start + np.flatnonzero(near_m == near_m.max())
                turn = int(tips[0] + tips[-1]) // 2 + 1
                # A jump back to the start of the road looks like two turns in a row.
                if not turns or turn > turns[-1] + 1:
                    turns.append(turn)
            direction = 1 if ahead_m > 0 else -1
            furthest = index
    return turns
