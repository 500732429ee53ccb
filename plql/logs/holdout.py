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
from plql.logs.columns.rows import Rows
from plql.logs.geometry.positions import Placed, place_files
from plql.logs.log import Log

_NO_DRIVE = -1


class Fold(NamedTuple):
    number: int  # from 0
    of: int


class Split(NamedTuple):
    training: Log
    held_out: Log | None
    note: str


class DriveOrder(NamedTuple):
    """The order in which one file's drives were driven."""

    drive: np.ndarray  # [rows] as the file's samples number them, or _NO_DRIVE
    rank: np.ndarray  # [rows] the place of that drive in time, or _NO_DRIVE
    drives: int
    by: str  # what gave the order, in words for the user


def split(log: Log, settings: LogSettings, fold: Fold | None = None) -> Split:
    """Divide a log. A fold is taken from the drives before those of `log.holdout`, left unused."""
    if len(set(settings.stations)) > 1:
        raise InputError(
            "each file holds one station, so holding out drives would hold out a station: put the "
            "rows in one file with a station column"
        )
    _, placed = place_files(log.files, np.array(settings.polyline), settings, [])
    orders = [drive_order(file) for file in placed]
    del placed  # as large as the log, and each part is placed anew
    drives = 0
    ranks = []  # among the drives of all files
    for order in orders:
        ranks.append(np.where(order.rank == _NO_DRIVE, _NO_DRIVE, drives + order.rank))
        drives += order.drives
    training, held_out = _choose_drives(drives, settings, fold)
    last_held_out = max(held_out, default=drives)

    def part(wanted: list[int]) -> Log:
        kept = [np.isin(rank, wanted) for rank in ranks]
        files = {}
        for index, (path, rows) in enumerate(log.files.items()):
            later = ranks[index] > last_held_out
            files[path] = _renumbered(rows, later, orders[index].drive[kept[index]])
        return Log(files, log.beams).part(kept)

    by = " and ".join(dict.fromkeys(order.by for order in orders))
    if len(orders) > 1:
        by = f"the files and then of {by}"
    note = (
        f"of {counted(drives, 'drive')}, in the order of {by}, "
        f"{len(training):,} are learned from and {len(held_out):,} held out"
    )
    return Split(part(training), part(held_out) if held_out else None, note)


def _renumbered(rows: Rows, later: np.ndarray, kept_drives: np.ndarray) -> Rows:
    """Give new trip numbers to the rows that are `later` than the held-out drives.

    Laps of one trip on both sides of the held-out ones would otherwise be joined.
    """
    timing = rows.timing
    timing = timing._replace(
        trip=timing.trip + np.where(later, len(timing.trip_names), 0),
        trip_names=timing.trip_names * 2,
        drives_before=int(kept_drives.min()) if len(kept_drives) else 0,
    )
    return rows._replace(timing=timing)


def _choose_drives(
    drives: int, settings: LogSettings, fold: Fold | None
) -> tuple[list[int], list[int]]:
    """The ranks of the training drives, and of the held-out ones."""
    earlier = math.floor(drives * (1 - settings.holdout) + 1e-9)
    if settings.holdout and not 0 < earlier < drives:
        raise InputError(
            f"has {counted(drives, 'drive')}, of which log.holdout = {settings.holdout:g} leaves "
            "none to learn from or none to score: check log.time_column and log.trip_column"
        )
    training = list(range(earlier))
    held_out = list(range(earlier, drives))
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


def drive_order(file: Placed) -> DriveOrder:
    """Order drives by the clock if they share one; else by trip number; else as in the file."""
    samples = file.samples
    timing = file.rows.timing
    drive = np.full(len(file.rows.line), _NO_DRIVE)
    rank = np.full(len(file.rows.line), _NO_DRIVE)
    if samples is None:
        return DriveOrder(drive=drive, rank=rank, drives=0, by="their rows")

    drive_of_sample = np.cumsum(samples.begins) - 1
    first = np.flatnonzero(samples.begins)
    drive[samples.rows] = drive_of_sample.repeat(np.diff(samples.first_row))
    located = np.logical_or.reduceat(~np.isnan(file.along_m[samples.rows]), samples.first_row[:-1])
    # A drive of fewer than two samples with a position goes with the drive before it.
    whole = np.bincount(drive_of_sample, located) >= 2

    start_s = samples.time_s[first]
    end_s = np.maximum.reduceat(samples.time_s, first)
    names = np.array(timing.trip_names)[timing.trip[samples.leading_row[first]]]
    # Where each drive's clock starts anew, all drives seem to overlap.
    if np.sort(start_s)[len(first) // 2] > end_s[whole].min(initial=np.inf):
        key = start_s
        by = "their times"
    elif timing.has_trips and np.char.isdecimal(names).all():
        key = names.astype(float)
        by = "their trips' numbers"
    else:
        key = np.arange(len(first))
        by = "their rows"

    in_time = np.argsort(key, kind="stable")
    rank_of_drive = np.zeros(len(first), np.int64)
    rank_of_drive[in_time] = (np.cumsum(whole[in_time]) - 1).clip(0)
    if whole.any():
        rank[samples.rows] = rank_of_drive[drive[samples.rows]]
    return DriveOrder(drive=drive, rank=rank, drives=int(whole.sum()), by=by)
