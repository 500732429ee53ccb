"""From latitude and longitude to a position on the road: as for a log, but with no later fixes."""

from typing import NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.logs.geometry.axis import Plane, on_line
from plql.logs.geometry.fixes import Fixes, replace_strays
from plql.logs.geometry.matching import OVERHANG, legs_of, matched
from plql.road.locator import finite
from plql.road.radio_map import RadioMap

_KEPT_FIXES = 16  # enough to tell apart two stretches of a route that cross
_FURTHEST_M = 1000.0  # from the axis


class Fix(NamedTuple):
    """One position, however many ticks repeat it."""

    latitude: float
    longitude: float
    time_s: float
    last_tick_s: float  # of the tick before, which still had the earlier fix
    until_s: float  # of the latest tick that has this one


class RoadAxis:
    """The line that positions are measured along: straight, or a route with corners."""

    def __init__(self, radio_map: RadioMap) -> None:
        self._axis = radio_map.axis if radio_map.position_kind == "latitude" else None
        self._ends_m = radio_map.position_m(0), radio_map.position_m(radio_map.zones)
        if self._axis is not None and len(self._axis) > 2:
            self._plane = Plane.around(self._axis, geographic=True)
            self._legs = legs_of(self._plane.metres(self._axis))
            # Compile the kernels now, so that the first tick does not wait for them.
            latitude, longitude = self._axis[0]
            self.position_m(self.with_fix((), 0.0, latitude, longitude), None, down=False)

    def with_fix(
        self, fixes: tuple[Fix, ...], time_s: float, latitude: object, longitude: object
    ) -> tuple[Fix, ...]:
        """The latest fixes, after a tick at this time and place."""
        if self._axis is None:
            raise InputError("this road's log had no latitude and longitude: give position_m")
        north = finite("latitude", latitude)
        east = finite("longitude", longitude)
        if abs(north) > 90 or abs(east) > 360:
            raise InputError(f"latitude and longitude are {(north, east)}: give decimal degrees")
        if not fixes:
            return (Fix(north, east, time_s, last_tick_s=time_s, until_s=time_s),)
        last = fixes[-1]
        if north == last.latitude and east == last.longitude:
            return (*fixes[:-1], last._replace(until_s=time_s))
        new = Fix(north, east, time_s, last_tick_s=last.until_s, until_s=time_s)
        return (*fixes[1 - _KEPT_FIXES :], new)

    def position_m(self, fixes: tuple[Fix, ...], last_m: float | None, down: bool) -> float:
        """The position of the latest fix.

        On a loop, the lap follows from `last_m`, the position at the tick before, and from `down`,
        whether the vehicle drives toward lower positions.
        """
        assert self._axis is not None
        fix = fixes[-1]
        if len(self._axis) == 2:
            point = np.array([(fix.latitude, fix.longitude)])
            along_m, aside_m = on_line(point, self._axis, geographic=True)[:, 0]
        else:
            along_m, aside_m = self._on_route(fixes)
            if self._legs.loop_m:
                along_m = self._in_its_lap(along_m, last_m, down)
        if aside_m > _FURTHEST_M:
            raise InputError(
                f"latitude {fix.latitude:g} and longitude {fix.longitude:g} lie "
                f"{aside_m / 1000:,.1f} km from the road: are they swapped, or is there no fix?"
            )
        return float(along_m)

    def _on_route(self, fixes: tuple[Fix, ...]) -> np.ndarray:
        """The latest fix's distances along the route and aside from it, in metres."""
        table = np.array(fixes)  # [fixes, fields of a Fix]
        points_m = self._plane.metres(table[:, :2])
        time_s = table[:, 2].copy()
        last_tick_s = table[:, 3].copy()
        rows = np.arange(len(fixes))
        begins = rows == 0
        strays = replace_strays(points_m, time_s, last_tick_s, begins)
        track = Fixes(points_m=points_m, begins=begins, row=rows, of_row=rows, strays=strays)
        return matched(track, self._legs)[:, -1]

    def _in_its_lap(self, along_m: float, last_m: float | None, down: bool) -> float:
        """A drive may begin a little before the loop's start. Past the road's end, a lap begins."""
        loop_m = self._legs.loop_m
        if last_m is None:
            if down and along_m < OVERHANG * loop_m:
                return along_m + loop_m
            if not down and along_m > (1 - OVERHANG) * loop_m:
                return along_m - loop_m
            return along_m
        along_m += loop_m * round((last_m - along_m) / loop_m)  # the lap nearest to the last tick
        start_m, end_m = self._ends_m
        lap_start_m = 0.0 if down else -loop_m * OVERHANG
        lap_end_m = loop_m * (1 + OVERHANG) if down else loop_m
        if along_m >= max(end_m, lap_end_m):
            return along_m - loop_m
        if along_m < min(start_m, lap_start_m):
            return along_m + loop_m
        return along_m
