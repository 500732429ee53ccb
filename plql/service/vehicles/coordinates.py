"""Latitude and longitude on a road's axis, as a log's are laid there, but from the past alone."""

from typing import NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.logs.geometry.axis import Plane, on_line
from plql.logs.geometry.fixes import Fixes, replace_strays
from plql.logs.geometry.matching import OVERHANG, legs_of, matched
from plql.road.locator import finite
from plql.road.radio_map import RadioMap

_REMEMBERED = 16  # fixes; enough to tell apart two stretches of a route that cross
_FURTHEST_M = 1000.0  # from the axis


class Fix(NamedTuple):
    latitude: float
    longitude: float
    time_s: float
    last_tick_s: float  # of the tick before, which still had the earlier fix
    until_s: float  # of the latest tick that has this one


class RoadAxis:
    def __init__(self, radio_map: RadioMap) -> None:
        self._axis = radio_map.axis if radio_map.position_kind == "latitude" else None
        self._ends_m = radio_map.position_m(0), radio_map.position_m(radio_map.zones)
        if self._axis is not None and len(self._axis) > 2:
            self._plane = Plane.around(self._axis, geographic=True)
            self._legs = legs_of(self._plane.metres(self._axis))
            self.position_m(self.with_fix((), 0.0, *self._axis[0]), None, down=False)  # compiles

    def with_fix(
        self, fixes: tuple[Fix, ...], time_s: float, latitude: object, longitude: object
    ) -> tuple[Fix, ...]:
        if self._axis is None:
            raise InputError("this road's log had no latitude and longitude: give position_m")
        place = finite("latitude", latitude), finite("longitude", longitude)
        if abs(place[0]) > 90 or abs(place[1]) > 360:
            raise InputError(f"latitude and longitude are {place}: give decimal degrees")
        if fixes and fixes[-1][:2] == place:
            return *fixes[:-1], fixes[-1]._replace(until_s=time_s)
        last_tick_s = fixes[-1].until_s if fixes else time_s
        return *fixes[1 - _REMEMBERED :], Fix(*place, time_s, last_tick_s, time_s)

    def position_m(self, fixes: tuple[Fix, ...], last_m: float | None, down: bool) -> float:
        """Of the latest fix."""
        assert self._axis is not None
        if len(self._axis) == 2:
            along_m, aside_m = on_line(np.array([fixes[-1][:2]]), self._axis, geographic=True)[:, 0]
        else:
            along_m, aside_m = self._on_route(np.array(fixes))
            along_m = self._in_its_lap(along_m, last_m, down) if self._legs.loop_m else along_m
        if aside_m > _FURTHEST_M:
            raise InputError(
                f"latitude {fixes[-1].latitude:g} and longitude {fixes[-1].longitude:g} lie "
                f"{aside_m / 1000:,.1f} km from the road: are they swapped, or is there no fix?"
            )
        return float(along_m)

    def _on_route(self, fixes: np.ndarray) -> np.ndarray:
        points_m, numbers = self._plane.metres(fixes[:, :2]), np.arange(len(fixes))
        begins = numbers == 0
        strays = replace_strays(points_m, fixes[:, 2].copy(), fixes[:, 3].copy(), begins)
        return matched(Fixes(points_m, begins, numbers, numbers, strays), self._legs)[:, -1]

    def _in_its_lap(self, along_m: float, last_m: float | None, down: bool) -> float:
        """A drive may begin a little before the loop's start. Past the road's end, a lap begins."""
        loop_m, (start_m, end_m) = self._legs.loop_m, self._ends_m
        if last_m is None:
            if down:
                return along_m + loop_m * (along_m < OVERHANG * loop_m)
            return along_m - loop_m * (along_m > (1 - OVERHANG) * loop_m)
        along_m += loop_m * round((last_m - along_m) / loop_m)
        if along_m >= max(end_m, loop_m * (1 + OVERHANG * down)):
            return along_m - loop_m
        if along_m < min(start_m, -loop_m * OVERHANG * (not down)):
            return along_m + loop_m
        return along_m
