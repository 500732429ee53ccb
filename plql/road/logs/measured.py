"""From the files of a drive log to a radio map."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from plql.config import LogSettings, Settings
from plql.errors import InputError, collecting
from plql.road.logs import axis, levels
from plql.road.logs.rows import Beams, Rows, read_rows
from plql.road.logs.tables import check_count
from plql.road.radio_map import LEVELS, MAX_BEAMS, MAX_ZONES, NULL, RadioMap, zone_at

MAX_LINKS = 2_000_000
OFF_ROAD_M = 20.0


def measured_road(settings: Settings, like: RadioMap | None = None) -> RadioMap:
    """With `like`, on that map's axis, zones and level limits, and never smoothed."""
    beams: Beams = {}
    files = _read(settings.log, beams)
    try:
        return _road(files, list(beams), settings, like)
    except InputError as error:
        names = ", ".join(map(str, files))
        raise InputError(*(f"{names}: {problem}" for problem in error.problems)) from None


def _read(log: LogSettings, beams: Beams) -> dict[Path, Rows]:
    files: dict[Path, Rows] = {}
    problems: list[str] = []
    for index, path in enumerate(map(Path, log.files)):
        with collecting(problems):
            if path in files:
                raise InputError(f"{path}: is given twice")
            files[path] = read_rows(path, log, log.stations[index] if log.stations else None, beams)
            check_count(sum(len(rows.value) for rows in files.values()))
    if len({(rows.kind, rows.measure) for rows in files.values()}) > 1:
        problems += [
            f"{path}: has {rows.measure} by {rows.kind}; all files must have the same"
            for path, rows in files.items()
        ]
    if problems:
        raise InputError(*problems)
    return files


def _road(
    files: dict[Path, Rows], beams: list[tuple[str, str]], settings: Settings, like: RadioMap | None
) -> RadioMap:
    def joined(field: str) -> np.ndarray:
        parts = [getattr(rows, field) for rows in files.values()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    log, zone_m = settings.log, settings.road.zone_m
    kind, measure, *_ = next(iter(files.values()))
    if like and (like.position_kind, like.measure) != (kind, measure):
        trained = f"{like.measure} by {like.position_kind}" if like.measure else "a generated road"
        raise InputError(f"has {measure} by {kind}, but the run was trained on {trained}")
    notes = [f"{path.name}: {note}" for path, rows in files.items() for note in rows.notes]
    line, along_m = _along(
        joined("position"), kind, like.axis if like else np.array(log.polyline), notes
    )
    zone = zone_at(along_m, zone_m).astype(np.int64)
    beam, values = joined("beam"), joined("value")
    if like:
        inside = (zone >= like.first_zone) & (zone < like.first_zone + like.zones)
        if not inside.any():
            raise InputError("has no row within the zones that the run was trained on")
        notes += [f"left out {(~inside).sum():,} measurements beyond the trained zones"] * (
            not inside.all()
        )
        zone, beam, values = zone[inside], beam[inside], values[inside]
    else:
        _check_extent(zone, files, settings)

    edges = like.level_edges if like else levels.level_edges(values, measure, log)
    level = levels.levels_of(values, edges, measure)
    rates_gbps = settings.channel.rates_gbps
    if measure == "rate_gbps":
        rates_gbps = levels.mean_rates(values, level, edges).tolist()
    notes += levels.sentinel_warnings(values, measure) + _spelling_warnings(beams)
    radio_map = _counted(zone, beam, level, beams, zone_m, rates_gbps)
    origin = {"measure": measure, "level_edges": edges, "position_kind": kind, "axis": line}
    radio_map = replace(radio_map, notes=np.array(notes), **origin)  # type: ignore[arg-type]
    return (
        levels.smoothed(radio_map, log.smoothing_m) if log.smoothing_m and not like else radio_map
    )


def _along(
    position: np.ndarray, kind: str, line: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The road's axis, fitted unless `line` is given, and each row's distance along it."""
    if kind == "position":
        if len(line):
            raise InputError("gives the distance along the road already: drop log.polyline")
        return np.empty((0, 2)), position[:, 0]
    line = line if len(line) else axis.fitted(position, kind == "latitude")
    along_m, aside_m = axis.project(position, line, kind == "latitude")
    if (off := aside_m > OFF_ROAD_M).any():
        notes.append(
            f"warning: the points do not lie along one road: {off.sum():,} measurements are over "
            f"{OFF_ROAD_M:g} m from its axis, up to {aside_m.max():,.0f} m; see log.polyline"
        )
    return line, along_m


def _check_extent(zone: np.ndarray, files: dict[Path, Rows], settings: Settings) -> None:
    zone_m, used = settings.road.zone_m, np.unique(zone)
    gaps_m = (np.diff(used) - 1) * zone_m
    if gaps_m.max(initial=0) > settings.log.max_gap_m:
        beyond = zone > used[gaps_m.argmax()]
        stray = beyond if beyond.mean() < 0.5 else ~beyond
        index = int(stray.argmax())
        for path, rows in files.items():
            if index < len(rows.line):
                raise InputError(
                    f"a stray position? {stray.sum():,} measurements, the first on line "
                    f"{rows.line[index]} of {path.name}, lie {gaps_m.max() / 1000:,.1f} km from "
                    "the rest: remove them, add the value to log.missing, or raise log.max_gap_m"
                )
            index -= len(rows.line)
    if used[-1] - used[0] >= MAX_ZONES:
        raise InputError(
            f"the road is {(used[-1] - used[0]) * zone_m / 1000:,.0f} km long, past the limit of "
            f"{MAX_ZONES:,} zones: check log.position_unit, or raise road.zone_m"
        )


def _spelling_warnings(beams: list[tuple[str, str]]) -> list[str]:
    spellings = defaultdict(set)
    for station, beam in beams:
        for within, name in ((None, station), (station, beam)):
            spellings[within, name.casefold().strip(".,;:*_ ")].add(name)
    alike = [sorted(names) for names in spellings.values() if len(names) > 1]
    return [f"warning: these names look alike, but are kept apart: {names}" for names in alike[:5]]


def _counted(
    zone: np.ndarray,
    beam: np.ndarray,
    level: np.ndarray,
    beams: list[tuple[str, str]],
    zone_m: float,
    rates_gbps: list[float],
) -> RadioMap:
    first = int(zone.min())
    keys, counts = np.unique(
        ((zone - first) * len(beams) + beam) * LEVELS + level, return_counts=True
    )
    pairs, link = np.unique(keys // LEVELS, return_inverse=True)
    if len(pairs) > MAX_LINKS or len(beams) > MAX_BEAMS:
        raise InputError(
            f"has {len(beams):,} beams, in {len(pairs):,} zones between them; the limits are "
            f"{MAX_BEAMS:,} and {MAX_LINKS:,}: check the beam column, or raise road.zone_m"
        )
    weights = np.zeros((len(pairs), LEVELS))
    weights[link, keys % LEVELS] = counts
    names = ((first + pair // len(beams), *beams[pair % len(beams)]) for pair in pairs.tolist())
    links = dict(zip(names, weights, strict=True))
    radio_map = RadioMap.from_links(links, zone_m=zone_m, rates_gbps=rates_gbps)
    covered = radio_map.link_beam != NULL
    radio_map.samples[covered] = [links[key].sum() for key in radio_map.link_names() if key[1]]
    return radio_map
