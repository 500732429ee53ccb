"""One vehicle that Python steers, on the same step and the same draws as every other."""

from typing import Any

import numpy as np

from plql.jit import kernel
from plql.road.coverage import link_of
from plql.road.trip import TRANSITION, VEHICLE, Road, add_epoch, enter, probed_level, step

OBSERVED = ("zone", "direction", "speed_mps", "beam", "level")
_ENTER, _STAY = -1, -2


class Driver:
    def __init__(self, road: Road) -> None:
        self.road = road
        self._vehicle, self._transition = np.zeros(1, VEHICLE), np.zeros(1, TRANSITION)
        self._probes = np.full(len(road.coverage.beam_station), -1)
        self.observed = np.zeros(len(OBSERVED), np.int64)
        self.totals = np.zeros(4)  # the `Totals` of the trip so far

    @property
    def on_road(self) -> bool:
        return bool(self._vehicle["on_road"][0])

    def enter(self, key: np.uint64) -> None:
        self._vehicle["key"], self.totals[:] = key, 0
        self.take(_ENTER)

    def move(self, zone: int) -> None:
        """Put the vehicle in a zone, keeping its beam."""
        self._vehicle["zone"], self._probes[:] = zone, -1
        self.take(_STAY)

    def take(self, beam: int) -> None:
        """Drive one epoch on a beam, which must cover the zone."""
        arrays = self._vehicle, self._transition, self.observed, self._probes, self.totals
        _advance(self.road, beam, *arrays)

    def mask(self) -> np.ndarray:
        """[beams] which of them cover the zone."""
        return self._probes >= 0

    def observe(self) -> tuple[np.ndarray, dict[str, Any]]:
        """The OBSERVED values, and what else a policy may go by."""
        info = {"action_mask": self.mask(), "probes": self._probes.copy(), "time_s": self.totals[1]}
        return self.observed.copy(), info


@kernel
def _advance(
    road: Road,
    beam: int,
    vehicles: np.ndarray,
    transitions: np.ndarray,
    observed: np.ndarray,
    probes: np.ndarray,
    totals: np.ndarray,
) -> None:
    coverage, v = road.coverage, vehicles[0]
    for link in range(coverage.first_link[v.zone], coverage.first_link[v.zone + 1]):
        probes[coverage.link_beam[link]] = -1
    if beam == _ENTER:
        enter(coverage, v, 0)
    elif beam != _STAY:
        epoch = step(road, v, link_of(coverage, v.zone, beam), transitions[0])
        add_epoch(road, epoch, v.level, 1.0, totals)
    observed[0], observed[1], observed[2] = v.zone, v.direction, v.speed_mps
    observed[3], observed[4] = v.beam, v.level
    for link in range(coverage.first_link[v.zone], coverage.first_link[v.zone + 1]):
        probes[coverage.link_beam[link]] = probed_level(road, v, link)
