"""From the rows of a drive log to a radio map."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from plql.config import Settings
from plql.errors import InputError
from plql.road.log_file import read_rows
from plql.road.radio_map import LEVELS, MAX_ZONES, RadioMap


def measured_road(path: Path, settings: Settings) -> RadioMap:
    rows, measure = read_rows(path)
    values = rows["value"].to_numpy()
    if measure == "rssi_db":
        edges = _rssi_edges(path, values, settings)
    else:
        edges = _rate_edges(path, values)
    levels = _levels(values, edges, measure)
    rates_gbps = np.array(settings.channel.rates_gbps)
    if measure == "rate_gbps":
        rates_gbps = _mean_rates(values, levels, edges)

    zone_m = settings.road.zone_m
    zones = np.floor(rows["position_m"].to_numpy() / zone_m + 1e-9)
    if np.ptp(zones) >= MAX_ZONES:
        raise InputError(
            f"{path}: position_m runs from {zones.min() * zone_m:g} to {zones.max() * zone_m:g}, "
            f"past the limit of {MAX_ZONES:,} zones: drop stray rows, or raise road.zone_m"
        )
    counts = (
        rows.with_columns(zone=zones.astype(np.int64), level=levels)
        .group_by("zone", "station", "beam", "level")
        .len()
    )
    links: dict[tuple[int, str, str], np.ndarray] = {}
    for zone, station, beam, level, count in counts.iter_rows():
        links.setdefault((zone, station, beam), np.zeros(LEVELS))[level] = count
    radio_map = RadioMap.from_links(links, zone_m=zone_m, rates_gbps=rates_gbps.tolist())
    radio_map.samples[radio_map.link_beam > 0] = [links[key].sum() for key in sorted(links)]
    return replace(radio_map, measure=measure, level_edges=edges)


def _rssi_edges(path: Path, values: np.ndarray, settings: Settings) -> np.ndarray:
    log = settings.log
    floor_db = values.min() if log.floor_db is None else log.floor_db
    ceiling_db = values.max() if log.ceiling_db is None else log.ceiling_db
    if floor_db >= ceiling_db or floor_db > values.max():
        raise InputError(
            f"{path}: rssi_db runs from {values.min():g} to {values.max():g}, which a floor of "
            f"{floor_db:g} and a ceiling of {ceiling_db:g} cannot split into levels: "
            "set log.floor_db and log.ceiling_db"
        )
    return np.linspace(floor_db, ceiling_db, LEVELS)


def _rate_edges(path: Path, values: np.ndarray) -> np.ndarray:
    if not values.any():
        raise InputError(f"{path}: every rate is 0, so there is nothing to learn")
    return np.linspace(0, values.max(), LEVELS)


def _levels(values: np.ndarray, edges: np.ndarray, measure: str) -> np.ndarray:
    """A value on an edge takes the higher level, however the edge was rounded."""
    margin = 1e-9 * (edges[1] - edges[0])
    levels = np.searchsorted(edges[:-1] - margin, values, side="right").astype(np.uint8)
    return levels * (values > 0) if measure == "rate_gbps" else levels


def _mean_rates(values: np.ndarray, levels: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A level's rate is the mean of its rows, or the middle of its range if it has none."""
    rows = np.bincount(levels, minlength=LEVELS)
    middles = np.concatenate([[0], (edges[:-1] + edges[1:]) / 2])
    return np.divide(np.bincount(levels, values, LEVELS), rows, out=middles, where=rows > 0)
