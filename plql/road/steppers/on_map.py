"""Steering vehicles on a radio map: each alone, or in a stream that shares the beams."""

from typing import Any

import numpy as np

from plql.core.jit import inline, kernel
from plql.road.simulated.stream import OVER, Stream, next_turn, take_turn
from plql.road.simulated.trip import Road, measure_all
from plql.road.steppers.stepper import STAY, Stepper, Views, show_state
from plql.road.world import (
    TRANSITION,
    Probes,
    VehicleState,
    add_totals,
    empty_probes,
    start_random_trip,
    step,
)


class MapStepper(Stepper):
    def __init__(self, road: Road, budget: int | str | None = None, count: int = 1) -> None:
        super().__init__(len(road.beam_station), budget, count)
        self._road = road
        self._probes = empty_probes(len(road.beam_station))
        self._transition = np.zeros(1, TRANSITION)

    def advance(self, trips: np.ndarray, beams: np.ndarray) -> None:
        moves = np.array([trips, beams], np.int64)
        if self.budget is not None:
            self.asked[(moves != STAY).any(axis=0)] = False
        _advance(self._road, moves, self.vehicles, self._transition, self._probes, self.views)

    def observe(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        views = self.views
        levels = views.levels.copy()
        if self.budget is not None:
            levels[~self.asked] = -1
        time_s = views.totals[:, 1].copy()
        info = {"action_mask": views.masks.copy(), "probes": levels, "time_s": time_s}
        return views.observed.copy(), info

    def place(self, zone: int) -> None:
        """Put the one vehicle in a zone, keeping its beam."""
        self.vehicles["zone"] = zone
        self.take(STAY)


class StreamStepper(MapStepper):
    """Whichever vehicle of a stream has its turn. `trip` is its number, and OVER at the end."""

    def __init__(self, stream: Stream, budget: int | str | None) -> None:
        super().__init__(stream.road, budget)
        self.stream = stream
        self.take(STAY)

    def take(self, beam: int) -> None:
        """For a vehicle that has left, any beam will do."""
        self.asked[:] = False
        self.trip = _pass_turn(self.stream, beam, self.vehicles, self._probes, self.views)

    def look(self) -> tuple[np.ndarray, dict[str, Any]]:
        observed, info = super().look()
        return observed, info | {"load": self.stream.served[self.stream.resource]}


@inline
def _show(road: Road, vehicle: VehicleState, probes: Probes, views: Views, row: int) -> None:
    show_state(vehicle, views.observed[row])
    views.levels[row] = -1
    views.masks[row] = False
    for entry in range(measure_all(road, vehicle, probes)):
        views.levels[row, probes.beam[entry]] = probes.level[entry]
        views.masks[row, probes.beam[entry]] = True


@kernel
def _advance(
    road: Road,
    moves: np.ndarray,
    vehicles: np.ndarray,
    transition: np.ndarray,
    probes: Probes,
    views: Views,
) -> None:
    """`moves` has a row of trips and a row of beams."""
    for row in range(len(vehicles)):
        vehicle = vehicles[row]
        if moves[0, row] != STAY:
            start_random_trip(road, vehicle, 0)  # the vehicle's key says which trip it is
            views.totals[row] = 0
        elif moves[1, row] != STAY:
            add_totals(step(road, vehicle, moves[1, row], transition[0]), 1.0, views.totals[row])
        _show(road, vehicle, probes, views, row)


@kernel
def _pass_turn(
    stream: Stream, beam: int, vehicles: np.ndarray, probes: Probes, views: Views
) -> int:
    if beam != STAY:
        take_turn(stream, beam)
    slot = next_turn(stream)
    if slot == OVER:
        return OVER
    trip = stream.slots[slot].trip
    vehicles[0] = stream.vehicles[slot]
    for index in range(views.totals.shape[1]):
        views.totals[0, index] = stream.totals[trip, index]
    _show(stream.road, vehicles[0], probes, views, 0)
    return trip
