"""A road whose extent, stations and beams are known, and none of its power."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plql.core.config import RoadSettings, Settings
from plql.core.errors import InputError
from plql.logs.geometry.axis import Plane, distances_m
from plql.road.radio_map import LEVELS, MAX_BEAMS, MAX_ZONES, NULL, RadioMap

FLOOR_DB = -120.0  # with the ceiling, it spans what receivers report in dBm
CEILING_DB = -40.0
_MOST_LINKS = 5_000_000
_NO_LIMITS = (
    "warning: the levels are taken to run from {:g} to {:g} dB. Set log.floor_db and "
    "log.ceiling_db to the weakest and the strongest power that you expect"
)


def blank_road(settings: Settings, coverage: Path | None) -> RadioMap:
    """That of the log, of the coverage file, or else of the `road.*` settings."""
    keys = settings.road.of_an_undriven_road
    if settings.pathloss.stations:
        raise InputError("pathloss.*: --online knows no power; give the road by road.* or --log")
    if keys and (settings.log.files or coverage):
        raise InputError(f"{', '.join(keys)}: the file gives the road; leave out one or the other")
    if settings.log.files:
        from plql.logs.measured import measured_road  # polars is slow to import

        return replace(blanked(measured_road(settings)), fingerprint=None)  # none is learned from
    if not coverage:
        return _from_settings(settings)
    from plql.logs.coverage_file import coverage_road

    return _with_limits(blanked(coverage_road(coverage, settings)), settings)


def blanked(radio_map: RadioMap) -> RadioMap:
    """The same frame, with nothing that was measured on it. Its fingerprint stays."""
    links = _all_links(radio_map.zones, len(radio_map.beam_names) - 1)
    return replace(radio_map, **links, drives=0, recorded=None, held_out=None)


def _from_settings(settings: Settings) -> RadioMap:
    road = settings.road
    stations = _names(road, "station_names", "stations")
    beams = _names(road, "beam_names", "beams_per_station")
    axis, length_m = _route(road) if road.route else (np.empty((0, 2)), road.length_m)
    zones = math.ceil(length_m / road.zone_m - 1e-9)
    radio_map = RadioMap(
        **_all_links(zones, len(stations) * len(beams)),
        zone_m=float(road.zone_m),
        first_zone=0,
        station_names=np.array(["", *np.repeat(stations, len(beams))]),
        beam_names=np.array(["", *beams * len(stations)]),
        rates_gbps=np.array(settings.channel.rates_gbps, float),
        axis=axis,
    )
    return _with_limits(radio_map, settings)


def _names(road: RoadSettings, names_key: str, count_key: str) -> list[str]:
    count = getattr(road, count_key)
    names = getattr(road, names_key) or [str(number) for number in range(count)]
    if count_key in road.model_fields_set and len(names) != count:
        raise InputError(f"road.{names_key} has {len(names)} names, and road.{count_key} = {count}")
    return names


def _route(road: RoadSettings) -> tuple[np.ndarray, float]:
    """Its corners, less those that repeat the one before, and its length."""
    corners = np.array(road.route, float)
    corners = corners[np.r_[True, np.diff(corners, axis=0).any(axis=1)]]
    length_m = float(distances_m(Plane.around(corners, geographic=True).metres(corners))[-1])
    if length_m < 1:
        raise InputError("road.route is under a metre long: give two different corners at least")
    if "length_m" in road.model_fields_set and not math.isclose(
        road.length_m, length_m, rel_tol=0.1
    ):
        raise InputError(
            f"road.route is {length_m:,.0f} m long, and road.length_m = {road.length_m:g}: check "
            "that the latitudes come first, or leave the length unset"
        )
    return corners, length_m


def _all_links(zones: int, beams: int) -> dict[str, Any]:
    """A map's fields for a road on which any beam may be heard anywhere."""
    if zones > MAX_ZONES or beams >= MAX_BEAMS or zones * beams > _MOST_LINKS:
        raise InputError(
            f"the road has {zones:,} zones and {beams:,} beams, which is too many to learn "
            "on-line: raise road.zone_m, or serve a shorter stretch"
        )
    link_zone, link_beam = np.mgrid[:zones, NULL + 1 : beams + 1].reshape(2, -1).astype(np.int32)
    return {
        "link_zone": link_zone,
        "link_beam": link_beam,
        "probabilities": np.full((len(link_zone), LEVELS), 1 / LEVELS),
        "samples": np.zeros(len(link_zone), np.int64),
    }


def _with_limits(radio_map: RadioMap, settings: Settings) -> RadioMap:
    """Make it a road of power, as a log with those level limits would."""
    log = settings.log
    floor_db = FLOOR_DB if log.floor_db is None else log.floor_db
    ceiling_db = CEILING_DB if log.ceiling_db is None else log.ceiling_db
    if floor_db >= ceiling_db:
        raise InputError("set both log.floor_db and log.ceiling_db")
    is_guess = log.floor_db is None or log.ceiling_db is None
    return replace(
        radio_map,
        measure="rssi_db",
        level_edges=np.linspace(floor_db, ceiling_db, LEVELS),
        position_kind="latitude" if len(radio_map.axis) else "position",
        notes=np.array([_NO_LIMITS.format(floor_db, ceiling_db)] * is_guess, str),
    )
