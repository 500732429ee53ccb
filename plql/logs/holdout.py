"""Which of a log's drives are learned from, and which are held out.

The rows are divided before anything is worked out from them, so each part is read as if it were a
log of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.core.amounts import counted
from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.geometry.positions import Placed, placed
from plql.logs.log import Log

_NO_DRIVE = -1


class Fold(NamedTuple):
    number: int  # from 0
    of: int


class Split(NamedTuple):
    training: Log
    held_out: Log | None
    note: str


class _Order(NamedTuple):
    """One file's drives."""

    drive: np.ndarray  # [rows] as the file's samples number them, or _NO_DRIVE
    rank: np.ndarray  # [rows] the place of that drive in time, or _NO_DRIVE
    drives: int
    by: str


def split(log: Log, settings: LogSettings, fold: Fold | None = None) -> Split:
    """A fold is taken from the drives before those of `log.holdout`, which then go unused."""
    if len(set(settings.stations)) > 1:
        raise InputError(
            "each file holds one station, so holding out drives would hold out a station: put the "
            "rows in one file with a station column"
        )
    orders = [
        _order(file) for file in placed(log.files, np.array(settings.polyline), settings, [])[1]
    ]
    firsts = np.cumsum([0, *(order.drives for order in orders)])
    ranks = [
        np.where(order.rank == _NO_DRIVE, _NO_DRIVE, first + order.rank)
        for order, first in zip(orders, firsts, strict=False)
    ]
    training, held_out = _chosen(int(firsts[-1]), settings, fold)

    def part(drives: list[int]) -> Log:
        kept, files = [np.isin(rank, drives) for rank in ranks], {}
        for (path, rows), order, rank, keep in zip(
            log.files.items(), orders, ranks, kept, strict=True
        ):
            timing = rows.timing
            # Laps of one trip on both sides of the held-out ones must not be joined.
            after = rank > max(held_out, default=firsts[-1])
            timing = timing._replace(
                trip=timing.trip + len(timing.trip_names) * after,
                trip_names=timing.trip_names * 2,
                drives_before=int(order.drive[keep].min()) if keep.any() else 0,
            )
            files[path] = rows._replace(timing=timing)
        return Log(files, log.beams).part(kept)

    by = " and ".join(dict.fromkeys(order.by for order in orders))
    note = (
        f"of {counted(firsts[-1], 'drive')}, in the order of "
        f"{'the files and then of ' * (len(orders) > 1)}{by}, "
        f"{len(training):,} are learned from and {len(held_out):,} held out"
    )
    return Split(part(training), part(held_out) if held_out else None, note)


def _chosen(drives: int, settings: LogSettings, fold: Fold | None) -> tuple[list[int], list[int]]:
    """The ranks of the training drives, and of the held-out ones."""
    earlier = math.floor(drives * (1 - settings.holdout) + 1e-9)
    if settings.holdout and not 0 < earlier < drives:
        raise InputError(
            f"has {counted(drives, 'drive')}, of which log.holdout = {settings.holdout:g} leaves "
            "none to learn from or none to score: check log.time_column and log.trip_column"
        )
    training, held_out = list(range(earlier)), list(range(earlier, drives))
    if fold:
        if earlier < fold.of:
            raise InputError(f"has {counted(earlier, 'drive')}, too few for folds = {fold.of}")
        held_out = np.array_split(training, fold.of)[fold.number].tolist()
        training = sorted({*training} - {*held_out})
    wanted = settings.training_drives or len(training)
    if wanted > len(training):
        raise InputError(
            f"has {counted(len(training), 'drive')} to learn from, fewer than "
            f"log.training_drives = {wanted}"
        )
    return training[-wanted:], held_out


def _order(file: Placed) -> _Order:
    """By the clock if the drives share one; else by the trips' numbers; else as in the file."""
    samples, timing = file.samples, file.rows.timing
    drive, rank = np.full((2, len(file.rows.line)), _NO_DRIVE)
    if samples is None:
        return _Order(drive, rank, 0, "their rows")
    of_sample, first = np.cumsum(samples.begins) - 1, np.flatnonzero(samples.begins)
    drive[samples.rows] = of_sample.repeat(np.diff(samples.first_row))
    located = np.logical_or.reduceat(~np.isnan(file.along_m[samples.rows]), samples.first_row[:-1])
    whole = np.bincount(of_sample, located) >= 2  # a shorter one goes with the drive before it
    start_s, end_s = samples.time_s[first], np.maximum.reduceat(samples.time_s, first)
    names = np.array(timing.trip_names)[timing.trip[samples.leading_row[first]]]
    # Where each drive's clock starts anew, all drives seem to overlap.
    if np.sort(start_s)[len(first) // 2] > end_s[whole].min(initial=np.inf):
        key, by = start_s, "their times"
    elif timing.has_trips and np.char.isdecimal(names).all():
        key, by = names.astype(float), "their trips' numbers"
    else:
        key, by = np.arange(len(first)), "their rows"
    in_time, of_drive = np.argsort(key, kind="stable"), np.zeros(len(first), np.int64)
    of_drive[in_time] = (np.cumsum(whole[in_time]) - 1).clip(0)
    if whole.any():
        rank[samples.rows] = of_drive[drive[samples.rows]]
    return _Order(drive, rank, int(whole.sum()), by)
