"""Counting a log's measurements into a radio map, by zone, beam and level."""

from typing import NamedTuple

import numpy as np

from plql.core.config import Settings
from plql.core.errors import InputError
from plql.logs.geometry.placing import joined
from plql.logs.geometry.positions import Placed
from plql.road.radio_map import LEVELS, MAX_BEAMS, MAX_ZONES, RadioMap, zone_at

MAX_LINKS = 2_000_000
_AT_ONCE = 2**22  # measurements that are counted together, to bound the memory
_NOWHERE = -(2**62)  # the zone of a row with no position


class Selection(NamedTuple):
    """The measurements that go into the map, from the rows of all files one after another."""

    zone: np.ndarray  # [rows]
    count: np.ndarray  # type: ignore[assignment]  # [rows] of measurements; 0 if left out
    measurements: np.ndarray | slice  # selects them from an array of all measurements


def select_measurements(
    files: list[Placed], settings: Settings, like: RadioMap | None, notes: list[str]
) -> Selection:
    """Leave out rows with no position, repeats at a halt if asked to, and rows beyond `like`."""
    zone = joined([_zones(file.along_m, settings.road.zone_m) for file in files])
    count = joined([file.rows.count for file in files])
    kept = zone != _NOWHERE
    if settings.log.standing == "once":
        kept &= ~joined([file.standing for file in files])
    if not count[kept].any():
        raise InputError("has no measurement with a position")
    if like:
        beyond = kept & ((zone < like.first_zone) | (zone >= like.first_zone + like.zones))
        kept &= ~beyond
        if not count[kept].any():
            raise InputError("has no row within the zones that the run was trained on")
        if left_out := count[beyond].sum():
            notes.append(f"left out {left_out:,} measurements beyond the trained zones")
    measurements = slice(None) if kept.all() else np.repeat(kept, count)  # a slice copies nothing
    count = np.where(kept, count, 0)
    if not like:
        _check_extent(zone, count, files, settings)
    return Selection(zone, count, measurements)


def _zones(along_m: np.ndarray, zone_m: float) -> np.ndarray:
    return np.nan_to_num(zone_at(along_m, zone_m), nan=_NOWHERE).astype(np.int64)


def _check_extent(
    zone: np.ndarray, count: np.ndarray, files: list[Placed], settings: Settings
) -> None:
    """Refuse a road that has a long gap, or too many zones."""
    zone_m = settings.road.zone_m
    used = np.unique(zone[count > 0])
    gaps_m = (np.diff(used) - 1) * zone_m
    if gaps_m.max(initial=0) > settings.log.max_gap_m:
        beyond = zone > used[gaps_m.argmax()]
        smaller_side = beyond if 2 * count[beyond].sum() < count.sum() else ~beyond
        stray = (count > 0) & smaller_side
        index = int(stray.argmax())
        for file in files:
            lines = file.rows.line
            if index < len(lines):
                raise InputError(
                    f"a stray position? {count[stray].sum():,} measurements, the first on line "
                    f"{lines[index]} of {file.name}, lie {gaps_m.max() / 1000:,.1f} km from "
                    "the rest: remove them, add the value to log.missing, or raise log.max_gap_m"
                )
            index -= len(lines)
    if used[-1] - used[0] >= MAX_ZONES:
        raise InputError(
            f"the road is {(used[-1] - used[0]) * zone_m / 1000:,.0f} km long, past the limit of "
            f"{MAX_ZONES:,} zones: check log.position_unit, or raise road.zone_m"
        )


def count_levels(
    selection: Selection,
    beam: np.ndarray,
    level: np.ndarray,
    beams: list[tuple[str, str]],
    zone_m: float,
    rates_gbps: list[float],
) -> RadioMap:
    """Build the map from how often each beam had each level in each zone.

    `beam` and `level` have an entry for each selected measurement; `beam` indexes `beams`.
    """
    first_zone = int(selection.zone[selection.count > 0].min())
    offset = np.repeat((selection.zone - first_zone).astype(np.uint16), selection.count)
    # One integer stands for a zone, a beam and a level, so that `np.unique` can count them.
    tallies = []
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
    links = {}
    for pair, link_weights in zip(pairs.tolist(), weights.reshape(-1, LEVELS), strict=True):
        zone, number = divmod(pair, len(beams))
        station, name = beams[number]
        links[first_zone + zone, station, name] = link_weights
    radio_map = RadioMap.from_links(links, zone_m=zone_m, rates_gbps=rates_gbps)
    samples = dict(zip(links, np.bincount(link, counts).tolist(), strict=True))
    radio_map.samples[:] = [samples.get(key, 0) for key in radio_map.link_names()]
    return radio_map
