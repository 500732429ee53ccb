"""From the files of a drive log to a radio map, and to its recorded drives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plql.core.config import LogSettings, Settings
from plql.core.errors import InputError, about
from plql.logs import levels, support
from plql.logs.checks import doubts_about
from plql.logs.checks.reading import Reading
from plql.logs.columns.beams import named
from plql.logs.gaps import gap_notes, held
from plql.logs.geometry.placing import joined
from plql.logs.geometry.positions import Placed, placed
from plql.logs.holdout import Fold, split
from plql.logs.log import Log, read_log
from plql.logs.to_drives import recorded
from plql.road.drives.recording import Drives
from plql.road.radio_map import LEVELS, MAX_BEAMS, MAX_ZONES, NULL, RadioMap, zone_at

MAX_LINKS = 2_000_000
_AT_ONCE = 2**22  # measurements that are counted together, to bound the memory
_MOST_POINTS = 20_000
_NOWHERE = -(2**62)  # the zone of a row with no position


class Measured(NamedTuple):
    radio_map: RadioMap
    drives: Drives | None
    support: dict[str, Any]  # whether the log can support a result
    points: np.ndarray  # [some rows, 1 or 2] their positions, as the log gave them
    held_out: "Measured | None" = None


def measured_road(settings: Settings, like: RadioMap | None = None) -> RadioMap:
    """With `like`, on that map's axis, zones and level limits, and never smoothed."""
    return measured_log(settings, like).radio_map


def measured_log(
    settings: Settings,
    like: RadioMap | None = None,
    *,
    for_replay: bool = False,
    fold: Fold | None = None,
    beside: Sequence[RadioMap] = (),
) -> Measured:
    """Of the training drives, with the others in `held_out`; or against `like`, of those others.

    `beside` are the maps of runs that must be scored on the same samples as `like`.
    """
    divided = settings.log.holdout or fold or (settings.log.training_drives and not like)
    log = read_log(settings.log, for_replay or bool(divided))

    def road(log: Log, like: RadioMap | None, *notes: str) -> Measured:
        for each in [like, *beside] if like else ():
            _check_kind(log, each)
        measured = _road(_common(log, beside, settings.log), settings, like, notes)
        if for_replay and measured.drives is None:
            raise InputError(
                "has no drive of two samples or more on the road, which replay needs: check "
                "log.time_column and log.trip_column"
            )
        return measured

    with about(", ".join(map(str, log.files))):
        if not divided:
            return road(log, like)
        training, held_out, note = split(log, settings.log, fold)
        if like and held_out:
            return road(held_out, like, note)
        measured = road(training, None, note)
        with about("its held-out drives"):
            return measured._replace(held_out=held_out and road(held_out, measured.radio_map))


def _check_kind(log: Log, like: RadioMap) -> None:
    kind, measure, *_ = next(iter(log.files.values()))
    if (like.position_kind, like.measure) != (kind, measure):
        trained = f"{like.measure} by {like.position_kind}" if like.measure else "a generated road"
        raise InputError(f"has {measure} by {kind}, but the run was trained on {trained}")


def _common(log: Log, maps: Sequence[RadioMap], settings: LogSettings) -> Log:
    """Without the rows that lie on some of those maps only."""
    if not maps:
        return log
    on_maps = [
        [each.has(file.along_m) for file in placed(log.files, each.axis, settings, [])[1]]
        for each in maps
    ]
    by_file: list[Any] = [np.array(marks) for marks in zip(*on_maps, strict=True)]
    if not any(marks.all(axis=0).any() for marks in by_file):
        raise InputError("has no row within the zones that all the runs were trained on")
    return log.part([marks.all(axis=0) | ~marks.any(axis=0) for marks in by_file])


def _road(whole: Log, settings: Settings, like: RadioMap | None, said: Sequence[str]) -> Measured:
    read, met = whole
    log, zone_m = settings.log, settings.road.zone_m
    kind, measure, *_ = next(iter(read.values()))
    notes = [
        f"warning: {path.name}: {note[9:]}" if note[:9] == "warning: " else f"{path.name}: {note}"
        for path, rows in read.items()
        for note in rows.notes
    ]
    notes += said
    beams, numbers = named(met, like, notes)
    if len(beams) < len(met):
        read = {path: rows._replace(beam=numbers[rows.beam]) for path, rows in read.items()}
    line, files = placed(read, like.axis if like else np.array(log.polyline), log, notes)
    zones = [
        np.nan_to_num(zone_at(f.along_m, zone_m), nan=_NOWHERE).astype(np.int64) for f in files
    ]
    zone, count = joined(zones), joined([file.rows.count for file in files])
    beam, values = (joined([getattr(f.rows, name) for f in files]) for name in ("beam", "value"))
    counted = zone != _NOWHERE
    if log.standing == "once":
        counted &= ~joined([file.standing for file in files])
    if not count[counted].any():
        raise InputError("has no measurement with a position")
    if like:
        beyond = counted & ((zone < like.first_zone) | (zone >= like.first_zone + like.zones))
        if not count[counted := counted & ~beyond].any():
            raise InputError("has no row within the zones that the run was trained on")
        if left_out := count[beyond].sum():
            notes.append(f"left out {left_out:,} measurements beyond the trained zones")
    inside = slice(None) if counted.all() else np.repeat(counted, count)
    count = count * counted
    if not like:
        _check_extent(zone, count, files, settings)

    edges = like.level_edges if like else levels.level_edges(values[inside], measure, log)
    level = levels.levels_of(values, edges, measure)
    rates_gbps = settings.channel.rates_gbps
    if measure == "rate_gbps":
        rates_gbps = levels.mean_rates(values[inside], level[inside], edges).tolist()
    radio_map = _counted(zone, count, beam[inside], level[inside], beams, zone_m, rates_gbps)

    if like:
        _check_shared(radio_map, like)
    number = {name: index for index, name in enumerate(radio_map.beams())}
    drives = recorded(
        files,
        [radio_map.has(file.along_m) for file in files],
        np.split(level, np.cumsum([len(file.rows.value) for file in files])[:-1]),
        np.array([number.get(name, NULL) for name in beams], np.uint16),
        radio_map.beam_station,
        notes,
    )
    if drives and log.hold_s:
        listed, drives = len(drives.value), held(drives, len(number), log.hold_s)
        notes.append(f"log.hold_s: added {len(drives.value) - listed:,} values to the drives")
    elif drives:
        notes += gap_notes(drives, len(number))
    if drives and len(set(log.stations)) > 1:
        notes.append(
            "warning: each file holds one station and makes its own drives, so a replay has no "
            "handover between them; for that, put the rows in one file with a station column"
        )
    radio_map = replace(
        radio_map,
        drives=len(drives.names) if drives else 0,
        measure=measure,
        level_edges=edges,
        position_kind=kind,
        axis=line,
    )
    facts = support.support(radio_map, drives, files)
    measurements = beams, beam[inside], values[inside]
    doubts = doubts_about(Reading(log, files, radio_map, drives, facts, *measurements))
    others = ["see the warnings"] * any(note.startswith("warning: ") for note in notes)
    facts["doubts"] = [*doubts, *support.too_little(facts, radio_map), *others]
    notes += [f"warning: {warning}" for warnings in doubts.values() for warning in warnings]
    radio_map = replace(radio_map, notes=np.array(notes))
    if log.smoothing_m and not like:
        radio_map = levels.smoothed(radio_map, log.smoothing_m)
    points = joined([rows.position[:: len(zone) // _MOST_POINTS + 1] for rows in read.values()])
    return Measured(radio_map, drives, facts, points)


def _check_shared(ours: RadioMap, like: RadioMap) -> None:
    if not set(ours.beams()[1:]) & set(like.beams()):
        new, old = ("station {!r}, beam {!r}".format(*each.beams()[1]) for each in (ours, like))
        raise InputError(
            f"shares no beam with the run, so a score would mean nothing: it has names such as "
            f"{new}, and the run {old}; check the file, log.station_column and log.stations"
        )


def _check_extent(
    zone: np.ndarray, count: np.ndarray, files: list[Placed], settings: Settings
) -> None:
    zone_m, used = settings.road.zone_m, np.unique(zone[count > 0])
    gaps_m = (np.diff(used) - 1) * zone_m
    if gaps_m.max(initial=0) > settings.log.max_gap_m:
        beyond = zone > used[gaps_m.argmax()]
        stray = (count > 0) & (beyond if 2 * count[beyond].sum() < count.sum() else ~beyond)
        index = int(stray.argmax())
        for name, rows, *_ in files:
            if index < len(rows.line):
                raise InputError(
                    f"a stray position? {count[stray].sum():,} measurements, the first on line "
                    f"{rows.line[index]} of {name}, lie {gaps_m.max() / 1000:,.1f} km from "
                    "the rest: remove them, add the value to log.missing, or raise log.max_gap_m"
                )
            index -= len(rows.line)
    if used[-1] - used[0] >= MAX_ZONES:
        raise InputError(
            f"the road is {(used[-1] - used[0]) * zone_m / 1000:,.0f} km long, past the limit of "
            f"{MAX_ZONES:,} zones: check log.position_unit, or raise road.zone_m"
        )


def _counted(
    zone: np.ndarray,
    count: np.ndarray,
    beam: np.ndarray,
    level: np.ndarray,
    beams: list[tuple[str, str]],
    zone_m: float,
    rates_gbps: list[float],
) -> RadioMap:
    """`zone` and `count` go by row, and `beam` and `level` by measurement."""
    first = int(zone[count > 0].min())
    offset, tallies = np.repeat((zone - first).astype(np.uint16), count), []
    for start in range(0, len(beam), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        key = (offset[part].astype(np.int64) * len(beams) + beam[part]) * LEVELS + level[part]
        tallies.append(np.unique(key, return_counts=True))
    keys, counts = map(np.concatenate, zip(*tallies, strict=True))
    pairs, link = np.unique(keys // LEVELS, return_inverse=True)
    if len(pairs) > MAX_LINKS:
        raise InputError(
            f"has {len(beams):,} beams, in {len(pairs):,} zones between them; the limits are "
            f"{MAX_BEAMS:,} and {MAX_LINKS:,}: check the beam column, or raise road.zone_m"
        )
    weights = np.bincount(link * LEVELS + keys % LEVELS, counts, len(pairs) * LEVELS)
    names = ((first + pair // len(beams), *beams[pair % len(beams)]) for pair in pairs.tolist())
    links = dict(zip(names, weights.reshape(-1, LEVELS), strict=True))
    radio_map = RadioMap.from_links(links, zone_m=zone_m, rates_gbps=rates_gbps)
    rows = dict(zip(links, np.bincount(link, counts).tolist(), strict=True))
    radio_map.samples[:] = [rows.get(key, 0) for key in radio_map.link_names()]
    return radio_map
