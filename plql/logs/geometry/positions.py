"""Where on the road each row of a log was measured."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from plql.core.amounts import counted
from plql.core.config import LogSettings
from plql.logs.columns.rows import Rows
from plql.logs.geometry.placing import on_axis
from plql.logs.geometry.samples import Samples, repeated_share, split_at_turns

_SLOWEST_FIX_S = 5.0  # a position that is usually held for longer is a halt, not a slow receiver
_STANDING_M, _STANDING_S, _STANDING_SAMPLES = 1.0, 3.0, 5


class Placed(NamedTuple):
    """A file's rows, laid on the road."""

    name: str
    rows: Rows
    along_m: np.ndarray  # [rows] NaN where it is not known
    samples: Samples | None
    standing: np.ndarray  # [rows] those that repeat a place at which the vehicle stood


def placed(
    read: dict[Path, Rows], axis: np.ndarray, log: LogSettings, notes: list[str]
) -> tuple[np.ndarray, list[Placed]]:
    """The road's axis, which is found unless it is given, and the files laid on it."""
    axis, laid = on_axis(list(read.values()), axis, log, notes)
    files, unique = [], len({path.name for path in read}) == len(read)
    for (path, rows), (ours_m, _, samples, _) in zip(read.items(), laid, strict=True):
        name = path.name if unique else str(path)
        if samples:
            if samples.scan_s:
                notes.append(
                    f"{name}: rows up to {1000 * samples.scan_s:.3g} ms apart were taken for one "
                    "scan, and so for one sample; see log.sample_s"
                )
            ours_m = _in_time(name, rows, ours_m, samples, log, notes)
            if not rows.timing.has_trips:
                samples = split_at_turns(samples, ours_m, log.turn_m)
        if lost := rows.count[np.isnan(ours_m)].sum():
            notes.append(f"{name}: dropped {counted(lost, 'measurement')} with no position")
        standing = _standing(ours_m, samples)
        if stood := rows.count[standing].sum():
            notes.append(_standing_note(name, stood, len(rows.value), ours_m[standing], log))
        files.append(Placed(name, rows, ours_m, samples, standing))
    return axis, files


def _in_time(
    name: str, rows: Rows, along_m: np.ndarray, samples: Samples, log: LogSettings, notes: list[str]
) -> np.ndarray:
    """The positions that follow from the times: by speed, or between the receiver's fixes."""
    given = np.fmax.reduceat(along_m[samples.rows], samples.first_row[:-1])
    fix_s = None if rows.by_speed else _held_s(given, samples)
    if fix_s:  # a sweep of one beam after another shares a position too, and may keep it
        fix = np.cumsum(np.diff(along_m[samples.rows], prepend=np.inf) != 0)
        fix_s = fix_s if repeated_share(fix, rows.leading_beam()[samples.rows]) > 0.25 else None
    if not (rows.by_speed or (log.interpolate and (fix_s or np.isnan(along_m).any()))):
        return along_m
    found_m = np.full(len(given), np.nan)
    for drive in samples.drives():
        time_s, known = samples.time_s[drive], ~np.isnan(given[drive])
        if not known.any():
            continue
        at_s, values = time_s[known], given[drive][known]
        if rows.by_speed:
            speed_mps = np.interp(time_s, at_s, values)
            steps_m = np.diff(time_s) * (speed_mps[1:] + speed_mps[:-1]) / 2
            found_m[drive] = np.r_[0, np.cumsum(steps_m)].round(6)
        else:
            found_m[drive] = np.interp(time_s, *_fixes(at_s, values, fix_s), np.nan, np.nan)
    result = np.full(len(along_m), np.nan) if rows.by_speed else along_m.copy()
    each_m = np.repeat(found_m, np.diff(samples.first_row))
    open_ = np.isnan(result[samples.rows]) | bool(fix_s)
    result[samples.rows[open_]] = each_m[open_]
    if not rows.by_speed:
        why = f"the fix changes only every {fix_s:.3g} s" if fix_s else "some rows have none"
        notes.append(f"{name}: positions interpolated in time, as {why}; see log.interpolate")
    elif samples.begins.sum() > 1:
        notes.append(
            f"warning: {name}: positions come from the speed, so every drive is taken to start at "
            "one place and to go the same way"
        )
    return result


def _held_s(position_m: np.ndarray, samples: Samples) -> float | None:
    """How long a fix is repeated, if most of them are."""
    known = ~np.isnan(position_m)
    time_s, drive = samples.time_s[known], np.cumsum(samples.begins)[known]
    new = np.diff(position_m[known], prepend=np.inf) != 0
    fresh = np.flatnonzero(new | (np.diff(drive, prepend=0) != 0))
    within = np.diff(drive[fresh]) == 0
    if within.sum() < 2 or np.percentile(np.diff(fresh)[within], 50, method="lower") < 2:
        return None
    held_s = float(np.median(np.diff(time_s[fresh])[within]))
    return held_s if held_s <= _SLOWEST_FIX_S else None


def _fixes(
    time_s: np.ndarray, position_m: np.ndarray, fix_s: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the position was really known, and those positions."""
    if not fix_s:
        return time_s, position_m
    fresh = np.diff(position_m, prepend=np.inf) != 0
    at_s, at_m = time_s[fresh], position_m[fresh]
    # A fix that lasts much longer than usual is a halt, up to one period before the next.
    halts = np.flatnonzero(np.diff(at_s) > 1.75 * fix_s)
    at_s = np.insert(at_s, halts + 1, at_s[halts + 1] - fix_s)
    at_m = np.insert(at_m, halts + 1, at_m[halts])
    return np.r_[at_s, time_s[-1] + fix_s], np.r_[at_m, at_m[-1]]


def _standing(along_m: np.ndarray, samples: Samples | None) -> np.ndarray:
    standing = np.zeros(len(along_m), bool)
    if not samples:  # all that shows without times is one position in very many rows on end
        starts = np.flatnonzero(np.diff(along_m, prepend=np.inf) != 0)
        lengths = np.diff(starts, append=len(along_m))
        usual = int(np.median(lengths))
        for start, length in np.c_[starts, lengths][lengths > 20 * usual]:
            standing[start + usual : start + length] = True
        return standing
    position_m, again = along_m[samples.leading_row], np.zeros(len(samples.time_s), bool)
    start, here_m = 0, np.inf
    places_m, begins = [*position_m.tolist(), np.inf], [*samples.begins.tolist(), True]
    for index, (place_m, begin) in enumerate(zip(places_m, begins, strict=True)):
        if begin or not abs(place_m - here_m) <= _STANDING_M:
            long = index - start > _STANDING_SAMPLES
            if long and samples.time_s[index - 1] - samples.time_s[start] >= _STANDING_S:
                # Keep a sample for each half metre, so as not to lose the approach.
                kept = np.unique((2 * position_m[start:index]).round(), return_index=True)[1]
                again[start:index], again[start + kept] = True, False
            start, here_m = index, place_m
    standing[samples.rows] = np.repeat(again, np.diff(samples.first_row))
    return standing


def _standing_note(name: str, stood: int, total: int, at_m: np.ndarray, log: LogSettings) -> str:
    place_m = np.percentile(at_m, 50, method="lower")
    said = f"{name}: the vehicle stood still for {stood:,} measurements, as at {place_m:,.1f} m"
    if log.standing == "once":
        return f"{said}; the map counts each such place once"
    advice = 'they weigh on their zones unless log.standing = "once"'
    return f"warning: {said}; {advice}" if stood > 0.05 * total else f"{said}; {advice}"
