"""The samples of a log's files as `Drives`, and what a user should know of them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from plql.core.amounts import counted
from plql.core.jit import kernel
from plql.logs.columns.rows import Rows
from plql.logs.geometry.positions import Placed
from plql.logs.holdout import drive_order
from plql.road.drives.recording import Drives
from plql.road.radio_map import NULL, RadioMap

# This share of the samples may mark several stations, as a phone does during a handover.
_DOUBLY_SERVED_SHARE = 0.02


class _Values(NamedTuple):
    """Measurements, grouped by row or by sample."""

    first: np.ndarray  # [groups + 1] where each group's measurements begin
    beam: np.ndarray
    value: np.ndarray
    level: np.ndarray


def recorded_drives(
    files: list[Placed],
    levels: list[np.ndarray],
    radio_map: RadioMap,
    map_beam: np.ndarray,
    notes: list[str],
    *,
    in_time: bool,
) -> Drives | None:
    """The drives of all files, as far as they lie on the map; None if there are none.

    `levels` has the level of each file's measurements. `map_beam` gives the map's number for each
    of the log's beams. With `in_time`, a file's drives come in the order in which they were driven.
    """
    parts = []
    left_out: Counter[str] = Counter()
    splits: Counter[str] = Counter()
    for file, level in zip(files, levels, strict=True):
        if not file.samples:
            continue
        part, first_rows = _drives_of_file(file, level, radio_map, map_beam, left_out, notes)
        if len(part.names) and in_time:
            order = drive_order(file)
            part = part.select(np.argsort(order.rank[first_rows], kind="stable"))
            notes.append(f"{file.name}: on-line, its drives come in the order of {order.by}")
        if len(part.names):
            parts.append(part)
        splits += file.samples.splits
    notes += [f"left out {count:,} {what}" for what, count in left_out.items() if count]
    if not parts:
        return None
    drives = parts[0] if len(parts) == 1 else _concatenated(parts)
    notes.append(_summary(drives, splits))
    marked = np.maximum.reduceat(drives.serving, drives.first_sample[:-1]) != NULL
    if marked.any() and not marked.all():
        notes.append(
            f"warning: no serving station is marked on {counted((~marked).sum(), 'drive')}, such "
            f"as {drives.names[marked.argmin()]}; `logged` is too low, as it holds one beam there"
        )
    return drives


def _drives_of_file(
    file: Placed,
    level: np.ndarray,
    radio_map: RadioMap,
    map_beam: np.ndarray,
    left_out: Counter[str],
    notes: list[str],
) -> tuple[Drives, np.ndarray]:
    """Its drives, and the first row of each."""
    rows = file.rows
    samples = file.samples
    assert samples
    sample = np.repeat(np.arange(len(samples.time_s)), np.diff(samples.first_row))  # of each row
    drive = np.cumsum(samples.begins) - 1  # of each sample
    inside = radio_map.has(file.along_m)[samples.rows]
    present = np.bincount(sample[inside], minlength=len(drive)) > 0
    sizes = np.bincount(drive[present], minlength=drive[-1] + 1)
    left_out["samples beyond the road's zones"] += int((~present).sum())
    left_out["drives of fewer than two samples"] += int((sizes < 2).sum())

    kept = inside & (sizes >= 2)[drive[sample]]
    order = samples.rows[kept]  # the file's rows, by drive and then by time
    sample = sample[kept]
    sizes = sizes[sizes >= 2]
    first_row = np.flatnonzero(np.diff(sample, prepend=-1, append=len(drive)))  # into `order`
    first_sample = np.r_[0, np.cumsum(sizes)]
    sample_starts = first_row[:-1]
    drive_starts = sample_starts[first_sample[:-1]]
    time_s = samples.time_s[sample[sample_starts]]
    position_m = file.along_m[order[sample_starts]]

    serving, several = _serving(rows, order, first_row, map_beam, radio_map.beam_station)
    if several > _DOUBLY_SERVED_SHARE * len(serving):
        notes.append(
            f"warning: {file.name}: {several:,} samples mark several stations as serving, and "
            "`logged` takes the strongest, so it may be too high; check log.serving_column"
        )

    most = int(rows.count[order].sum())
    by_row = _Values(first=rows.first, beam=rows.beam, value=rows.value, level=level)
    by_sample = _Values(
        first=np.zeros(len(first_row), np.int64),
        beam=np.empty(most, np.uint16),
        value=np.empty(most, np.float32),
        level=np.empty(most, np.uint8),
    )
    heard_in = np.full(len(map_beam), -1)
    repeats, row = _gather(order, first_row, by_row, map_beam, heard_in, by_sample)
    if repeats:
        spread_m = np.abs(file.along_m[order] - np.repeat(position_m, np.diff(first_row)))
        notes.append(
            f"warning: {file.name}: {repeats:,} values repeat a beam within one instant, the first "
            f"on line {rows.line[row]}; replay keeps the earlier one. Likely cause: "
            + _cause_of_repeats(spread_m.max())
        )
    end = by_sample.first[-1]
    drives = Drives(
        names=_drive_names(file, order[drive_starts], drive[sample[drive_starts]]),
        first_sample=first_sample,
        time_s=(time_s - np.repeat(time_s[first_sample[:-1]], sizes)).round(9),
        position_m=position_m,
        first_value=by_sample.first,
        beam=by_sample.beam[:end],
        value=by_sample.value[:end],
        level=by_sample.level[:end],
        serving=serving,
    )
    return drives, order[drive_starts]


def _drive_names(file: Placed, first_rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Name each drive after its trip, or else after its number in the file."""
    timing = file.rows.timing
    names = []
    laps: Counter[str] = Counter()  # one trip may go round a loop several times
    for trip, number in zip(timing.trip[first_rows], numbers + timing.drives_before, strict=True):
        name = f"{file.name}: {timing.trip_names[trip] if timing.has_trips else number + 1}"
        laps[name] += 1
        names.append(f"{name}, lap {laps[name]}" if laps[name] > 1 else name)
    return np.array(names, str)


def _serving(
    rows: Rows, order: np.ndarray, first_row: np.ndarray, map_beam: np.ndarray, stations: np.ndarray
) -> tuple[np.ndarray, int]:
    """Each sample's strongest marked beam, and the number of samples that mark several stations."""
    serving = np.zeros(len(first_row) - 1, np.uint16)
    if rows.serving is None:
        return serving, 0
    sample_of = np.full(len(rows.line), -1)
    sample_of[order] = np.arange(len(serving)).repeat(np.diff(first_row))
    marked = np.flatnonzero(rows.serving)
    sample = sample_of[rows.first.searchsorted(marked, "right") - 1]
    marked = marked[sample >= 0]
    sample = sample[sample >= 0]
    beam = map_beam[rows.beam[marked]]
    ranked = np.lexsort((-rows.value[marked], sample))
    strongest = ranked[np.diff(sample[ranked], prepend=-1) != 0]
    serving[sample[strongest]] = beam[strongest]
    return serving, len(np.unique(sample[stations[beam] != stations[serving[sample]]]))


@kernel
def _gather(
    order: np.ndarray,
    first_row: np.ndarray,
    by_row: _Values,
    map_beam: np.ndarray,
    heard_in: np.ndarray,
    by_sample: _Values,
) -> tuple[int, int]:
    """Fill `by_sample` with the first value that each beam has in each sample.

    Returns the number of further values, and the row of the first of them. `heard_in` keeps the
    last sample in which each beam was heard.
    """
    end = 0
    repeats = 0
    first_repeat = -1
    for sample in range(len(first_row) - 1):
        for place in range(first_row[sample], first_row[sample + 1]):
            row = order[place]
            for index in range(by_row.first[row], by_row.first[row + 1]):
                beam = by_row.beam[index]
                if map_beam[beam] == NULL:  # heard only in rows that the map left out
                    continue
                if heard_in[beam] != sample:
                    heard_in[beam] = sample
                    by_sample.beam[end] = map_beam[beam]
                    by_sample.value[end] = by_row.value[index]
                    by_sample.level[end] = by_row.level[index]
                    end += 1
                else:
                    if repeats == 0:
                        first_repeat = row
                    repeats += 1
        by_sample.first[sample + 1] = end
    return repeats, first_repeat


def _cause_of_repeats(spread_m: float) -> str:
    coarse = "the clock is coarser than the measurements (log.time_column)"
    if spread_m > 0:
        return f"{coarse}, or a trip column is missing (log.trip_column)"
    missing = "a station, beam or carrier column is missing (log.station_column and the like)"
    return f"{missing}, or {coarse}"


def _concatenated(parts: list[Drives]) -> Drives:
    def field(name: str) -> np.ndarray:
        arrays = [getattr(part, name) for part in parts]
        if name.startswith("first_"):
            return np.r_[0, np.cumsum(np.concatenate([np.diff(array) for array in arrays]))]
        return np.concatenate(arrays)

    return Drives(**{name: field(name) for name in Drives._fields})


def _summary(drives: Drives, splits: Counter[str]) -> str:
    first = drives.first_sample[:-1]
    last = drives.first_sample[1:] - 1
    down = int(drives.direction.sum())
    why = ", ".join(f"{what} ({count:,})" for what, count in splits.items())
    return (
        f"found {counted(len(first), 'drive')}: "
        f"{len(first) - down:,} up the road and {down:,} down, "
        f"{len(drives.time_s):,} samples in {drives.time_s[last].sum():,.1f} s"
        + (f"; split at {why}" if why else "")
    )
