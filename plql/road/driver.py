"""One vehicle that Python steers, on the same step and the same draws as every other."""

from typing import Any

import numpy as np

from plql.errors import InputError
from plql.jit import kernel
from plql.road.radio_map import NULL
from plql.road.recorded import Recorded
from plql.road.world import (
    TRANSITION,
    VEHICLE,
    Probes,
    World,
    add_totals,
    empty_probes,
    line_up,
    step,
    sweep,
)

OBSERVED = ("zone", "direction", "speed_mps", "beam", "level")
_STAY = -1


class Driver:
    def __init__(self, world: World, budget: int | str | None = None) -> None:
        """With a count as `budget`, `observe` shows only the beams that `probe` was asked for."""
        self.world, self.recorded = world, isinstance(world, Recorded)
        self.budget = budget if isinstance(budget, int) else None
        beams = len((world if self.recorded else world.coverage).beam_station)
        self.vehicle, self._transition = np.zeros(1, VEHICLE), np.zeros(1, TRANSITION)
        self._probes, self._asked = empty_probes(beams), np.zeros(beams, bool)
        self._levels, self._values = np.full(beams, -1), np.full(beams, np.nan)
        self.observed = np.zeros(len(OBSERVED), np.int64)
        self.totals = np.zeros(4)  # the `Totals` of the trip so far

    @property
    def on_road(self) -> bool:
        return bool(self.vehicle["on_road"][0])

    def enter(self, key: np.uint64, drive: int = 0) -> None:
        """Start a trip: on a map the one of `key`, and otherwise that drive."""
        self.vehicle["key"], self.totals[:] = key, 0
        self._advance(drive, _STAY)

    def move(self, zone: int) -> None:
        """Put the vehicle in a zone of a map, keeping its beam."""
        self.vehicle["zone"] = zone
        self._advance(_STAY, _STAY)

    def take(self, beam: int) -> None:
        """Drive one epoch on a beam that `mask` allows."""
        self._advance(_STAY, beam)

    def mask(self) -> np.ndarray:
        """[beams] which may be taken. On a drive all may: to say which will be heard is to tell."""
        return np.arange(len(self._levels)) != NULL if self.recorded else self._levels >= 0

    def probe(self, beams: Any) -> None:
        """Spend some of this decision's budget."""
        wanted, asked = np.asarray(beams).ravel(), self._asked.copy()
        allowed = np.flatnonzero(self.mask())
        if len(wanted) and (wanted.dtype.kind not in "iu" or not np.isin(wanted, allowed).all()):
            raise InputError(f"cannot probe {beams!r} here: choose from {allowed.tolist()}")
        asked[wanted.astype(int)] = True
        if self.budget is not None and asked.sum() > self.budget:
            raise InputError(
                f"{asked.sum()} beams were asked for at one decision, and network.probes allows "
                f"{self.budget}"
            )
        self._asked = asked

    def observe(self) -> tuple[np.ndarray, dict[str, Any]]:
        """The OBSERVED values, and what else a policy may go by."""
        levels, mask = self._levels.copy(), self.mask()
        info = {"action_mask": mask, "probes": levels, "time_s": self.totals[1]}
        if self.recorded:
            info["probe_values"] = np.where(mask & (levels < 0), -np.inf, self._values)
            levels[mask & (levels < 0)] = 0
        if self.budget is not None:
            levels[~self._asked] = -1
            if self.recorded:
                info["probe_values"][~self._asked] = np.nan
        return self.observed.copy(), info

    def measured(self) -> int:
        """How many beams this decision has been shown."""
        return int((self._levels >= 0 if self.budget is None else self._asked).sum())

    def _advance(self, trip: int, beam: int) -> None:
        if self.budget is not None:
            self._asked[:] = False
        shown = self.observed, self._levels, self._values, self.totals
        _advance(self.world, trip, beam, self.vehicle, self._transition, self._probes, shown)


@kernel
def _advance(
    world: World,
    trip: int,
    beam: int,
    vehicles: np.ndarray,
    transitions: np.ndarray,
    probes: Probes,
    shown: tuple[np.ndarray, ...],
) -> None:
    v, (observed, levels, values, totals) = vehicles[0], shown
    if trip != _STAY:
        line_up(world, v, trip)
    if beam != _STAY:
        add_totals(step(world, v, beam, transitions[0]), 1.0, totals)
    observed[0], observed[1], observed[2] = v.zone, v.direction, v.speed_mps
    observed[3], observed[4] = v.beam, v.level
    levels[:], values[:] = -1, np.nan
    for entry in range(sweep(world, v, probes, 0)):
        levels[probes.beam[entry]] = probes.level[entry]
        values[probes.beam[entry]] = probes.value[entry]
