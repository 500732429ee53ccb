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
# A vehicle stands if it stays within this distance, for this long and for more samples than this.
_STANDING_M = 1.0
_STANDING_S = 3.0
_STANDING_SAMPLES = 5


class Placed(NamedTuple):
    """A file's rows, laid on the road."""

    name: str
    rows: Rows
    along_m: np.ndarray  # [rows] NaN where it is not known
    samples: Samples | None
    standing: np.ndarray  # [rows] whether the row repeats a place at which the vehicle stood


def place_files(
    read: dict[Path, Rows], axis: np.ndarray, log: LogSettings, notes: list[str]
) -> tuple[np.ndarray, list[Placed]]:
    """The road's axis, which is found unless it is given, and the files laid on it."""
    axis, laid = on_axis(list(read.values()), axis, log, notes)
    names_differ = len({path.name for path in read}) == len(read)
    files = []
    for (path, rows), file in zip(read.items(), laid, strict=True):
        name = path.name if names_differ else str(path)
        along_m = file.along_m
        samples = file.samples
        if samples:
            if samples.scan_s:
                notes.append(
                    f"{name}: rows up to {1000 * samples.scan_s:.3g} ms apart were taken for one "
                    "scan, and so for one sample; see log.sample_s"
                )
            along_m = _positions_from_times(name, rows, along_m, samples, log, notes)
            if not rows.timing.has_trips:
                samples = split_at_turns(samples, along_m, log.turn_m)
        if lost := rows.count[np.isnan(along_m)].sum():
            notes.append(f"{name}: dropped {counted(lost, 'measurement')} with no position")
        standing = _standing(along_m, samples)
        if stood := rows.count[standing].sum():
            notes.append(_standing_note(name, stood, len(rows.value), along_m[standing], log))
        files.append(
            Placed(name=name, rows=rows, along_m=along_m, samples=samples, standing=standing)
        )
    return axis, files


def _positions_from_times(
    name: str, rows: Rows, along_m: np.ndarray, samples: Samples, log: LogSettings, notes: list[str]
) -> np.ndarray:
    """The positions that follow from the times: by speed, or between the receiver's fixes."""
    given = np.fmax.reduceat(along_m[samples.rows], samples.first_row[:-1])
    fix_s = None if rows.by_speed else _fix_period_s(given, samples)
    if fix_s:  # a sweep of one beam after another shares a position too, and may keep it
        fix = np.cumsum(np.diff(along_m[samples.rows], prepend=np.inf) != 0)
        if repeated_share(fix, rows.leading_beam()[samples.rows]) <= 0.25:
            fix_s = None
    if not (rows.by_speed or (log.interpolate and (fix_s or np.isnan(along_m).any()))):
        return along_m
    found_m = np.full(len(given), np.nan)
    for drive in samples.drives():
        time_s = samples.time_s[drive]
        known = ~np.isnan(given[drive])
        if not known.any():
            continue
        at_s = time_s[known]
        values = given[drive][known]
        if rows.by_speed:  # integrated by the trapezoidal rule
            speed_mps = np.interp(time_s, at_s, values)
            steps_m = np.diff(time_s) * (speed_mps[1:] + speed_mps[:-1]) / 2
            found_m[drive] = np.r_[0, np.cumsum(steps_m)].round(6)
        elif log.online:  # a vehicle does not know its next fix
            latest = at_s.searchsorted(time_s, "right") - 1
            found_m[drive] = np.where(latest >= 0, values[latest], np.nan)
        else:
            at_s, at_m = _fresh_fixes(at_s, values, fix_s)
            found_m[drive] = np.interp(time_s, at_s, at_m, left=np.nan, right=np.nan)
    result = np.full(len(along_m), np.nan) if rows.by_speed else along_m.copy()
    each_m = np.repeat(found_m, np.diff(samples.first_row))
    to_fill = np.isnan(result[samples.rows]) | bool(fix_s)
    result[samples.rows[to_fill]] = each_m[to_fill]
    if not rows.by_speed:
        why = f"the fix changes only every {fix_s:.3g} s" if fix_s else "some rows have none"
        how = "kept from the last fix" if log.online else "interpolated in time"
        notes.append(f"{name}: positions {how}, as {why}; see log.interpolate")
    elif samples.begins.sum() > 1:
        notes.append(
            f"warning: {name}: positions come from the speed, so every drive is taken to start at "
            "one place and to go the same way"
        )
    return result


def _fix_period_s(position_m: np.ndarray, samples: Samples) -> float | None:
    """The seconds for which the receiver repeats a fix; None unless it repeats most of them."""
    known = ~np.isnan(position_m)
    time_s = samples.time_s[known]
    drive = np.cumsum(samples.begins)[known]
    new = np.diff(position_m[known], prepend=np.inf) != 0
    fresh = np.flatnonzero(new | (np.diff(drive, prepend=0) != 0))
    within = np.diff(drive[fresh]) == 0
    if within.sum() < 2 or np.percentile(np.diff(fresh)[within], 50, method="lower") < 2:
        return None
    held_s = float(np.median(np.diff(time_s[fresh])[within]))
    return held_s if held_s <= _SLOWEST_FIX_S else None


def _fresh_fixes(
    time_s: np.ndarray, position_m: np.ndarray, fix_s: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the position was really known, and those positions."""
    if not fix_s:
        return time_s, position_m
    fresh = np.diff(position_m, prepend=np.inf) != 0
    at_s = time_s[fresh]
    at_m = position_m[fresh]
    # A fix that lasts much longer than usual is a halt, up to one period before the next.
    halts = np.flatnonzero(np.diff(at_s) > 1.75 * fix_s)
    at_s = np.insert(at_s, halts + 1, at_s[halts + 1] - fix_s)
    at_m = np.insert(at_m, halts + 1, at_m[halts])
    return np.r_[at_s, time_s[-1] + fix_s], np.r_[at_m, at_m[-1]]


def _standing_without_times(along_m: np.ndarray) -> np.ndarray:
    """[rows] the repeats of a halt, which shows only as one position in very many rows on end."""
    standing = np.zeros(len(along_m), bool)
    starts = np.flatnonzero(np.diff(along_m, prepend=np.inf) != 0)
    lengths = np.diff(starts, append=len(along_m))
    usual = int(np.median(lengths))
    for start, length in np.c_[starts, lengths][lengths > 20 * usual]:
        standing[start + usual : start + length] = True
    return standing


def _standing(along_m: np.ndarray, samples: Samples | None) -> np.ndarray:
    """[rows] whether each row repeats a place at which the vehicle stood."""
    if not samples:
        return _standing_without_times(along_m)
    position_m = along_m[samples.leading_row]
    repeats = np.zeros(len(samples.time_s), bool)
    # One more drive begins after the last sample, to end a halt there.
    places_m = [*position_m.tolist(), np.inf]
    begins = [*samples.begins.tolist(), True]
    start = 0
    start_m = np.inf
    for index, (place_m, begin) in enumerate(zip(places_m, begins, strict=True)):
        if not begin and abs(place_m - start_m) <= _STANDING_M:
            continue
        many = index - start > _STANDING_SAMPLES
        if many and samples.time_s[index - 1] - samples.time_s[start] >= _STANDING_S:
            # Keep a sample for each half metre, so as not to lose the approach.
            _, kept = np.unique((2 * position_m[start:index]).round(), return_index=True)
            repeats[start:index] = True
            repeats[start + kept] = False
        start = index
        start_m = place_m
    standing = np.zeros(len(along_m), bool)
    standing[samples.rows] = np.repeat(repeats, np.diff(samples.first_row))
    return standing


def _standing_note(name: str, stood: int, total: int, at_m: np.ndarray, log: LogSettings) -> str:
    place_m = np.percentile(at_m, 50, method="lower")
    said = f"{name}: the vehicle stood still for {stood:,} measurements, as at {place_m:,.1f} m"
    if log.standing == "once":
        return f"{said}; the map counts each such place once"
    advice = 'they weigh on their zones unless log.standing = "once"'
    return f"warning: {said}; {advice}" if stood > 0.05 * total else f"{said}; {advice}"
