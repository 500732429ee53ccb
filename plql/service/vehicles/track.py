"""A tick as it is given, and a vehicle's track: where it is, and when."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.road.locator import Beam, finite
from plql.service.vehicles.clock import Clock, Step, first_clock, is_set_back, ticked
from plql.service.vehicles.coordinates import Fix, RoadAxis

NUMBERS = (int, float, np.number, np.bool_)
STRAY_M = 15.0  # a position may be this wrong without meaning anything


class Tick(NamedTuple):
    """The arguments of `Vehicle.tick`."""

    time_s: float
    position_m: float | None = None
    speed_mps: float | None = None
    direction: int | None = None
    level: int | None = None
    data_gbit: float = 0.0
    probes: Mapping[Beam, int] | None = None
    power_db: float | None = None
    probes_db: Mapping[Beam, float | None] | None = None
    latitude: float | None = None
    longitude: float | None = None


class Track(NamedTuple):
    """A vehicle's motion, up to its latest tick."""

    time_s: float
    position_m: float
    speed_mps: float | None
    direction: int
    fixes: tuple[Fix, ...]  # the latest, if it gives latitude and longitude
    clock: Clock


def extended(track: Track | None, tick: Tick, axis: RoadAxis) -> Track:
    """The track with one more tick. Raises InputError if the tick cannot follow on it.

    After a tick whose time turns out to have been wrong, the track begins anew, at an earlier time.
    """
    time_s = finite("time_s", tick.time_s)
    if track and time_s < track.time_s and is_set_back(track.clock, track.time_s, time_s):
        track = None
    speed_mps = None if tick.speed_mps is None else checked_speed(tick.speed_mps)
    fixes: tuple[Fix, ...] = ()
    if tick.latitude is None and tick.longitude is None:
        position_m = finite("position_m", tick.position_m)
    elif tick.position_m is None:
        fixes = axis.with_fix(track.fixes if track else (), time_s, tick.latitude, tick.longitude)
        last_m = track.position_m if track else None
        position_m = axis.position_m(fixes, last_m, down=tick.direction == 1)
    else:
        raise InputError("give position_m, or latitude and longitude, and not both")
    direction = checked_direction(tick.direction)
    if track:
        moved_m = abs(position_m - track.position_m)
        goes_on = moved_m < STRAY_M and direction == track.direction
        step = Step(track.time_s, time_s, moved_m, track.speed_mps, speed_mps, goes_on)
        clock = ticked(track.clock, step)
    else:
        clock = first_clock(time_s)
    return Track(time_s, position_m, speed_mps, direction, fixes, clock)


def checked_direction(direction: Any) -> int:
    if not isinstance(direction, NUMBERS) or direction not in (0, 1):
        raise InputError(f"direction is {direction!r}: must be 0 (up the road) or 1 (down)")
    return 1 if direction else 0


def checked_speed(speed_mps: object) -> float:
    checked = finite("speed_mps", speed_mps)
    if checked < 0:
        raise InputError(f"speed_mps is {speed_mps!r}: must not be negative")
    return checked
