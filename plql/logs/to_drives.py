"""The samples of a log's files as `Drives`, and what a user should know of them."""

from collections import Counter

import numpy as np

from plql.core.amounts import counted
from plql.core.jit import kernel
from plql.logs.columns.rows import Rows
from plql.logs.geometry.positions import Placed
from plql.logs.geometry.samples import Samples
from plql.road.drives.recording import Drives
from plql.road.radio_map import NULL

_FEW = 0.02  # of the samples, as when a phone marks both cells during a handover


def recorded(
    files: list[Placed],
    on_map: list[np.ndarray],
    levels: list[np.ndarray],
    numbers: np.ndarray,
    stations: np.ndarray,
    notes: list[str],
) -> Drives | None:
    """`on_map` marks each file's rows, and `numbers` turns their beams into the map's.

    `stations` are those of the map's beams.
    """
    parts, left_out, splits = [], Counter[str](), Counter[str]()
    for file, inside, level in zip(files, on_map, levels, strict=True):
        if file.samples:
            parts.append(
                _drives(file, file.samples, inside, level, (numbers, stations), left_out, notes)
            )
            splits += file.samples.splits
    notes += [f"left out {count:,} {what}" for what, count in left_out.items() if count]
    if not (parts := [part for part in parts if len(part.names)]):
        return None
    drives = parts[0] if len(parts) == 1 else _joined(parts)
    notes.append(_found(drives, splits))
    marked = np.maximum.reduceat(drives.serving, drives.first_sample[:-1]) != NULL
    if marked.any() and not marked.all():
        notes.append(
            f"warning: no serving station is marked on {counted((~marked).sum(), 'drive')}, such "
            f"as {drives.names[marked.argmin()]}; `logged` is too low, as it holds one beam there"
        )
    return drives


def _drives(
    file: Placed,
    samples: Samples,
    on_map: np.ndarray,
    level: np.ndarray,
    beams: tuple[np.ndarray, np.ndarray],
    left_out: Counter[str],
    notes: list[str],
) -> Drives:
    rows, (numbers, stations) = file.rows, beams
    sample = np.repeat(np.arange(len(samples.time_s)), np.diff(samples.first_row))  # of each row
    drive = np.cumsum(samples.begins) - 1  # of each sample
    inside = on_map[samples.rows]
    present = np.bincount(sample[inside], minlength=len(drive)) > 0
    sizes = np.bincount(drive[present], minlength=drive[-1] + 1)
    left_out["samples beyond the road's zones"] += int((~present).sum())
    left_out["drives of fewer than two samples"] += int((sizes < 2).sum())
    kept = inside & (sizes >= 2)[drive[sample]]
    order, sample, sizes = samples.rows[kept], sample[kept], sizes[sizes >= 2]
    first_row = np.flatnonzero(np.diff(sample, prepend=-1, append=len(drive)))
    leading, first_sample = first_row[:-1], np.r_[0, np.cumsum(sizes)]
    time_s, opening = samples.time_s[sample[leading]], leading[first_sample[:-1]]
    names = [
        f"{file.name}: {rows.timing.trip_names[trip] if rows.timing.has_trips else number + 1}"
        for trip, number in zip(
            rows.timing.trip[order[opening]],
            drive[sample[opening]] + rows.timing.drives_before,
            strict=True,
        )
    ]
    laps: Counter[str] = Counter()
    for index, name in enumerate(names):  # one trip may go round a loop several times
        laps[name] += 1
        names[index] += f", lap {laps[name]}" if laps[name] > 1 else ""
    serving, several = _serving(rows, order, first_row, numbers, stations)
    if several > _FEW * len(serving):
        notes.append(
            f"warning: {file.name}: {several:,} samples mark several stations as serving, and "
            "`logged` takes the strongest, so it may be too high; check log.serving_column"
        )
    most = int(rows.count[order].sum())
    drives = Drives(
        names=np.array(names, str),
        first_sample=first_sample,
        time_s=(time_s - np.repeat(time_s[first_sample[:-1]], sizes)).round(9),
        position_m=file.along_m[order[leading]],
        first_value=np.zeros(len(first_row), np.int64),
        beam=np.empty(most, np.uint16),
        value=np.empty(most, np.float32),
        level=np.empty(most, np.uint8),
        serving=serving,
    )
    heard_in, source = np.full(len(numbers), -1), (rows.first, rows.beam, rows.value, level)
    target = drives.first_value, drives.beam, drives.value, drives.level
    twice, row = _gather(order, first_row, source, numbers, heard_in, target)
    end = drives.first_value[-1]
    if twice:
        spread_m = np.abs(file.along_m[order] - np.repeat(drives.position_m, np.diff(first_row)))
        notes.append(
            f"warning: {file.name}: {twice:,} values repeat a beam within one instant, the first "
            f"on line {rows.line[row]}; replay keeps the earlier one. Likely cause: "
            + _cause_of_repeats(spread_m.max())
        )
    return drives._replace(
        beam=drives.beam[:end], value=drives.value[:end], level=drives.level[:end]
    )


def _serving(
    rows: Rows, order: np.ndarray, first_row: np.ndarray, numbers: np.ndarray, stations: np.ndarray
) -> tuple[np.ndarray, int]:
    """[samples] the strongest beam that is marked; and in how many another station is too."""
    serving = np.zeros(len(first_row) - 1, np.uint16)
    if rows.serving is None:
        return serving, 0
    sample_of = np.full(len(rows.line), -1)
    sample_of[order] = np.arange(len(serving)).repeat(np.diff(first_row))
    marked = np.flatnonzero(rows.serving)
    sample = sample_of[rows.first.searchsorted(marked, "right") - 1]
    marked, sample = marked[sample >= 0], sample[sample >= 0]
    beam, ranked = numbers[rows.beam[marked]], np.lexsort((-rows.value[marked], sample))
    strongest = ranked[np.diff(sample[ranked], prepend=-1) != 0]
    serving[sample[strongest]] = beam[strongest]
    return serving, len(np.unique(sample[stations[beam] != stations[serving[sample]]]))


@kernel
def _gather(
    order: np.ndarray,
    first_row: np.ndarray,
    source: tuple,
    numbers: np.ndarray,
    heard_in: np.ndarray,
    target: tuple,
) -> tuple[int, int]:
    """Copy each sample's values, one for each beam. Returns the repeats, and the first's row."""
    first, beam, value, level = source
    first_value, to_beam, to_value, to_level = target
    end, repeats, culprit = 0, 0, -1
    for sample in range(len(first_row) - 1):
        for place in range(first_row[sample], first_row[sample + 1]):
            row = order[place]
            for index in range(first[row], first[row + 1]):
                if numbers[beam[index]] == NULL:  # heard only in rows that the map left out
                    continue
                if heard_in[beam[index]] != sample:
                    heard_in[beam[index]] = sample
                    to_beam[end] = numbers[beam[index]]
                    to_value[end], to_level[end] = value[index], level[index]
                    end += 1
                else:
                    repeats, culprit = repeats + 1, culprit if repeats else row
        first_value[sample + 1] = end
    return repeats, culprit


def _cause_of_repeats(spread_m: float) -> str:
    coarse = "the clock is coarser than the measurements (log.time_column)"
    if spread_m > 0:
        return f"{coarse}, or a trip column is missing (log.trip_column)"
    missing = "a station, beam or carrier column is missing (log.station_column and the like)"
    return f"{missing}, or {coarse}"


def _joined(parts: list[Drives]) -> Drives:
    def field(name: str) -> np.ndarray:
        arrays = [getattr(part, name) for part in parts]
        if name.startswith("first_"):
            return np.r_[0, np.cumsum(np.concatenate([np.diff(array) for array in arrays]))]
        return np.concatenate(arrays)

    return Drives(*map(field, Drives._fields))


def _found(drives: Drives, splits: Counter[str]) -> str:
    first, last = drives.first_sample[:-1], drives.first_sample[1:] - 1
    down = int(drives.direction.sum())
    why = ", ".join(f"{what} ({count:,})" for what, count in splits.items())
    return (
        f"found {counted(len(first), 'drive')}: "
        f"{len(first) - down:,} up the road and {down:,} down, "
        f"{len(drives.time_s):,} samples in {drives.time_s[last].sum():,.1f} s"
        + (f"; split at {why}" if why else "")
    )
