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
from plql.logs.columns.beams import name_beams
from plql.logs.counting import count_levels, select_measurements
from plql.logs.gaps import gap_notes, hold_values
from plql.logs.geometry.placing import joined
from plql.logs.geometry.positions import Placed, place_files
from plql.logs.holdout import Fold, split
from plql.logs.log import Log, read_log
from plql.logs.repeats import fingerprint_of
from plql.logs.to_drives import recorded_drives
from plql.road.drives.fingerprint import has_repeats
from plql.road.drives.recording import Drives
from plql.road.radio_map import NULL, RadioMap
from plql.road.seen import REPEATED, has_seen

_MOST_POINTS = 20_000
_WARNING = "warning: "


class Measured(NamedTuple):
    radio_map: RadioMap
    drives: Drives | None
    support: dict[str, Any]  # whether the log can support a result
    points: np.ndarray  # [some rows, 1 or 2] their positions, as the log gave them
    held_out: "Measured | None" = None


def measured_road(settings: Settings, like: RadioMap | None = None) -> RadioMap:
    """The log's map. With `like`, it has that map's axis, zones and levels, and is not smoothed."""
    return measured_log(settings, like).radio_map


def measured_log(
    settings: Settings,
    like: RadioMap | None = None,
    *,
    for_replay: bool = False,
    fold: Fold | None = None,
    beside: Sequence[RadioMap] = (),
) -> Measured:
    """Read a log as a radio map and its drives.

    If drives are held out, the result is that of the training drives, and has the others in
    `held_out`. With `like`, it is that of the held-out drives alone, laid on that map.

    `beside` are the maps of runs that must be scored on the same samples as `like`.
    """
    divided = settings.log.holdout or fold or (settings.log.training_drives and not like)
    log = read_log(settings.log, for_replay or bool(divided))

    def measure(log: Log, like: RadioMap | None, *notes: str) -> Measured:
        if like:
            for radio_map in (like, *beside):
                _check_kind(log, radio_map)
        measured = _measure(_common_rows(log, beside, settings.log), settings, like, notes)
        if not for_replay:
            return measured
        if measured.drives is None:
            raise InputError(
                "has no drive of two samples or more on the road, which replay needs: check "
                "log.time_column and log.trip_column"
            )
        if settings.log.online and not like and has_repeats(measured.drives):
            return _said_to_repeat(measured)
        return measured

    with about(", ".join(map(str, log.files))):
        if not divided:
            return measure(log, like)
        training, held_out, note = split(log, settings.log, fold)
        if like and held_out:
            return measure(held_out, like, note)
        measured = measure(training, None, note)
        if not held_out:
            return measured
        with about("its held-out drives"):
            later = measure(held_out, measured.radio_map)
        if has_seen(measured.radio_map, later.radio_map):
            later = _said_to_repeat(later)
        return measured._replace(held_out=later)


def _said_to_repeat(measured: Measured) -> Measured:
    notes = np.append(measured.radio_map.notes, REPEATED)
    return measured._replace(radio_map=replace(measured.radio_map, notes=notes))


def _check_kind(log: Log, like: RadioMap) -> None:
    rows = next(iter(log.files.values()))
    if (like.position_kind, like.measure) != (rows.kind, rows.measure):
        trained = f"{like.measure} by {like.position_kind}" if like.measure else "a generated road"
        raise InputError(f"has {rows.measure} by {rows.kind}, but the run was trained on {trained}")


def _common_rows(log: Log, maps: Sequence[RadioMap], settings: LogSettings) -> Log:
    """Drop the rows that lie on some of the maps but not on all."""
    if not maps:
        return log
    on_maps = []
    for radio_map in maps:
        _, files = place_files(log.files, radio_map.axis, settings, [])
        on_maps.append([radio_map.has(file.along_m) for file in files])
    by_file: list[Any] = [np.array(marks) for marks in zip(*on_maps, strict=True)]  # [maps, rows]
    if not any(marks.all(axis=0).any() for marks in by_file):
        raise InputError("has no row within the zones that all the runs were trained on")
    return log.part([marks.all(axis=0) | ~marks.any(axis=0) for marks in by_file])


def _measure(
    log: Log, settings: Settings, like: RadioMap | None, first_notes: Sequence[str]
) -> Measured:
    """Place the rows on the road, count them into a map, find the drives and check it all."""
    notes = [
        _note_of_file(path.name, note) for path, rows in log.files.items() for note in rows.notes
    ]
    notes += first_notes
    read = log.files
    beams, numbers = name_beams(log.beams, like, notes)
    if len(beams) < len(log.beams):
        read = {path: rows._replace(beam=numbers[rows.beam]) for path, rows in read.items()}
    given_axis = like.axis if like else np.array(settings.log.polyline)
    axis, files = place_files(read, given_axis, settings.log, notes)

    selection = select_measurements(files, settings, like, notes)
    selected = selection.measurements
    beam = joined([file.rows.beam for file in files])
    values = joined([file.rows.value for file in files])
    measure = files[0].rows.measure
    if like:
        edges = like.level_edges
    else:
        edges = levels.level_edges(values[selected], measure, settings.log)
    level = levels.levels_of(values, edges, measure)
    rates_gbps = settings.channel.rates_gbps
    if measure == "rate_gbps":
        rates_gbps = levels.mean_rates(values[selected], level[selected], edges).tolist()
    radio_map = count_levels(
        selection, beam[selected], level[selected], beams, settings.road.zone_m, rates_gbps
    )
    if like:
        _check_shares_a_beam(radio_map, like)

    drives = _drives(files, level, beams, radio_map, settings.log, notes)
    fingerprint = fingerprint_of(files, drives)  # of what was measured, before any gap is filled
    if drives:
        drives = _with_gaps_handled(drives, len(radio_map.beam_names), settings.log, notes)
    radio_map = replace(
        radio_map,
        fingerprint=fingerprint,
        drives=len(drives.names) if drives else 0,
        measure=measure,
        level_edges=edges,
        position_kind=files[0].rows.kind,
        axis=axis,
    )

    facts = support.support(radio_map, drives, files)
    reading = Reading(
        log=settings.log,
        files=files,
        radio_map=radio_map,
        drives=drives,
        facts=facts,
        beams=beams,
        beam=beam[selected],
        value=values[selected],
    )
    doubts = doubts_about(reading)
    facts["doubts"] = [*doubts, *support.too_little(facts, radio_map)]
    if any(note.startswith(_WARNING) for note in notes):
        facts["doubts"].append("see the warnings")
    notes += [_WARNING + warning for warnings in doubts.values() for warning in warnings]

    radio_map = replace(radio_map, notes=np.array(notes))
    if settings.log.smoothing_m and not like:
        radio_map = levels.smoothed(radio_map, settings.log.smoothing_m)
    step = len(selection.zone) // _MOST_POINTS + 1
    points = joined([rows.position[::step] for rows in read.values()])
    return Measured(radio_map=radio_map, drives=drives, support=facts, points=points)


def _note_of_file(name: str, note: str) -> str:
    if note.startswith(_WARNING):
        return f"{_WARNING}{name}: {note.removeprefix(_WARNING)}"
    return f"{name}: {note}"


def _drives(
    files: list[Placed],
    level: np.ndarray,
    beams: list[tuple[str, str]],
    radio_map: RadioMap,
    log: LogSettings,
    notes: list[str],
) -> Drives | None:
    """The drives on the map."""
    on_map = {name: number for number, name in enumerate(radio_map.beams())}
    map_beam = np.array([on_map.get(name, NULL) for name in beams], np.uint16)
    file_ends = np.cumsum([len(file.rows.value) for file in files])
    levels_by_file = np.split(level, file_ends[:-1])
    drives = recorded_drives(files, levels_by_file, radio_map, map_beam, notes, in_time=log.online)
    if drives and len(set(log.stations)) > 1:
        notes.append(
            "warning: each file holds one station and makes its own drives, so a replay has no "
            "handover between them; for that, put the rows in one file with a station column"
        )
    return drives


def _with_gaps_handled(drives: Drives, beams: int, log: LogSettings, notes: list[str]) -> Drives:
    """Fill the drives' gaps if `log.hold_s` asks for that, and else tell of them."""
    if not log.hold_s:
        notes += gap_notes(drives, beams)
        return drives
    held = hold_values(drives, beams, log.hold_s)
    notes.append(f"log.hold_s: added {len(held.value) - len(drives.value):,} values to the drives")
    return held


def _check_shares_a_beam(ours: RadioMap, like: RadioMap) -> None:
    if not set(ours.beams()[1:]) & set(like.beams()):
        new, old = ("station {!r}, beam {!r}".format(*each.beams()[1]) for each in (ours, like))
        raise InputError(
            f"shares no beam with the run, so a score would mean nothing: it has names such as "
            f"{new}, and the run {old}; check the file, log.station_column and log.stations"
        )
