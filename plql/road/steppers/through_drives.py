"""Steering vehicles through recorded drives."""

import numpy as np

from plql.core.jit import inline, kernel
from plql.road.drives.drive_state import (
    PROGRESS,
    DriveState,
    Orders,
    Progress,
    empty_drive,
    empty_orders,
    entering,
)
from plql.road.drives.loop import close_decision, reach_decision
from plql.road.drives.probing import last_sample, read_held
from plql.road.drives.recorded import Recorded, totals_of
from plql.road.steppers.steering import LoopStepper, Steered, Steering, show_decision
from plql.road.steppers.stepper import STAY, Views
from plql.road.world import VehicleState, add_totals


class DriveStepper(LoopStepper):
    """`drive` holds what was done in each sample, by the vehicle that last passed it."""

    def __init__(
        self,
        recorded: Recorded,
        budget: int | str | None,
        count: int = 1,
        *,
        scored: bool = False,
        reports: bool = False,
    ) -> None:
        drive = empty_drive(recorded.rules, recorded.samples, scored=scored, reports=reports)
        super().__init__(drive, np.zeros(count, PROGRESS), budget)
        self._recorded = recorded
        self._orders = empty_orders(recorded.rules, np.diff(recorded.first_sample).max(), (count,))

    def advance(self, trips: np.ndarray, beams: np.ndarray) -> None:
        self._tell_of_probes()
        rows = np.flatnonzero(trips != STAY)
        if len(rows):
            start = self._recorded.start_of(trips[rows], self.vehicles["key"][rows])
            self.vehicles[rows], self.progress[rows] = entering(len(rows), start)
        self._move(np.array([trips, beams], np.int64))

    def _show_decisions(self) -> None:
        self._move(np.full((2, len(self.vehicles)), STAY))

    def _move(self, moves: np.ndarray) -> None:
        _advance(
            self._recorded,
            self.drive,
            self._orders,
            self._steering,
            moves,
            self.vehicles,
            self.progress,
            self.views,
        )


@kernel
def _advance(
    recorded: Recorded,
    shared: DriveState,
    orders: Orders,
    steering: Steering,
    moves: np.ndarray,
    vehicles: np.ndarray,
    all_progress: np.ndarray,
    views: Views,
) -> None:
    """Bring each vehicle to an open decision. `moves` has a row of trips and a row of beams."""
    for row in range(len(vehicles)):
        vehicle = vehicles[row]
        progress = all_progress[row]
        controller = Steered(steering, row, moves[1, row])
        drive = _with_orders(shared, orders, row)
        if moves[0, row] != STAY:
            reach_decision(drive, vehicle, progress)
            views.totals[row] = 0
            steering.asked[row] = False
        elif moves[1, row] != STAY:
            _drive_epoch(recorded, drive, controller, vehicle, progress, views.totals[row])
            steering.asked[row] = False
        if progress.stop:  # else it has not begun a drive
            show_decision(drive, controller, vehicle, progress, views)


@inline
def _with_orders(drive: DriveState, orders: Orders, row: int) -> DriveState:
    """numba has no `_replace`."""
    return DriveState(
        rules=drive.rules,
        samples=drive.samples,
        taken=drive.taken,
        choices=drive.choices,
        orders=Orders(orders.beams[row], orders.counts[row], orders.held[row]),
        probes=drive.probes,
        measured=drive.measured,
    )


@inline
def _drive_epoch(
    recorded: Recorded,
    drive: DriveState,
    controller: Steered,
    vehicle: VehicleState,
    progress: Progress,
    totals: np.ndarray,
) -> None:
    start = progress.decision
    close_decision(drive, controller, vehicle, progress)
    vehicle.on_road = reach_decision(drive, vehicle, progress)
    stop = progress.decision if vehicle.on_road else progress.stop
    handover = drive.taken[start].handover
    add_totals(totals_of(recorded, start, stop, vehicle.beam, handover), 1.0, totals)
    if not vehicle.on_road:
        last = last_sample(drive.rules, stop, progress.first)
        _, vehicle.level = read_held(drive, progress, last)
