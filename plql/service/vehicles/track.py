"""A tick as it is given, and a vehicle's track: where it is, and whether its clock can be right."""

from collections.abc import Mapping
from typing import NamedTuple

from plql.core.errors import InputError
from plql.road.locator import Beam, finite
from plql.service.vehicles.coordinates import Fix, RoadAxis

_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_MOVING_MPS = 1.0  # a slower vehicle counts as standing
_AGREEMENT_FACTOR = 30  # two distances agree if they differ by less than this factor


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
    speed_mps: float
    fixes: tuple[Fix, ...]  # the latest, if it gives latitude and longitude
    # Two measures of the distance covered while moving. They are summed until they first agree.
    driven_m: float = 0.0  # by its positions
    claimed_m: float = 0.0  # by its speeds and times


def extended(track: Track | None, tick: Tick, axis: RoadAxis) -> Track:
    """The track with one more tick. Raises InputError if the tick cannot follow on it."""
    time_s = finite("time_s", tick.time_s)
    if track and time_s < track.time_s:
        raise InputError(
            f"time_s is {time_s!r}: must not be before the last tick's {track.time_s!r}"
        )
    speed_mps = 0.0 if tick.speed_mps is None else checked_speed(tick.speed_mps)
    fixes: tuple[Fix, ...] = ()
    if tick.latitude is None and tick.longitude is None:
        position_m = finite("position_m", tick.position_m)
    elif tick.position_m is None:
        fixes = axis.with_fix(track.fixes if track else (), time_s, tick.latitude, tick.longitude)
        last_m = track.position_m if track else None
        position_m = axis.position_m(fixes, last_m, down=tick.direction == 1)
    else:
        raise InputError("give position_m, or latitude and longitude, and not both")
    if not track:
        return Track(time_s, position_m, speed_mps, fixes)
    driven_m = track.driven_m
    claimed_m = track.claimed_m
    # A clock keeps its unit, so a later halt with a stale speed is not taken for a wrong one.
    has_agreed = driven_m > 0 and claimed_m < _AGREEMENT_FACTOR * driven_m
    if not has_agreed and min(speed_mps, track.speed_mps) >= _MOVING_MPS:
        driven_m += abs(position_m - track.position_m)
        claimed_m += (time_s - track.time_s) * (speed_mps + track.speed_mps) / 2
        _check_clock(time_s, driven_m, claimed_m)
    return Track(time_s, position_m, speed_mps, fixes, driven_m, claimed_m)


def _check_clock(time_s: float, driven_m: float, claimed_m: float) -> None:
    """Refuse a clock whose unit seems to be a fraction of a second."""
    for scale, unit in _UNITS.items():
        if scale / 3 * driven_m < claimed_m < 3 * scale * driven_m:
            raise InputError(
                f"time_s is {time_s!r}: by its times and speeds the vehicle has driven "
                f"{claimed_m:,.0f} m, and by its positions {driven_m:.3g} m. "
                f"Is the time in {unit}? Give seconds, and positions in metres"
            )


def checked_speed(speed_mps: object) -> float:
    checked = finite("speed_mps", speed_mps)
    if checked < 0:
        raise InputError(f"speed_mps is {speed_mps!r}: must not be negative")
    return checked
