"""Steering vehicles through recorded drives. The drive's own loop asks, and Python answers."""

from typing import Any, NamedTuple

import numpy as np

from plql.core.jit import inline, kernel
from plql.road.controller import ALL
from plql.road.drives import loop
from plql.road.drives.drive_state import PROGRESS, DriveState, Progress, empty_drive, entering
from plql.road.drives.loop import close_decision, measure_probes, open_decision, reach_decision
from plql.road.drives.measurements import measured_level
from plql.road.drives.recorded import Recorded, totals_of
from plql.road.radio_map import NULL
from plql.road.steppers.stepper import STAY, Stepper, Views, show_state
from plql.road.world import Moment, Probes, VehicleState, add_totals


class _Steering(NamedTuple):
    """What passes between Python and the loop. Each array has a row for each vehicle."""

    sees_all: bool  # there is no budget
    asked: np.ndarray  # [beams] as in `Stepper`
    ordered: np.ndarray  # [beams] as in `DriveState`
    initial: np.ndarray  # [beams] the values of the initial access
    moments: np.ndarray  # the fields of a `Moment`
    values: np.ndarray  # [beams] what a probe shows, in the log's unit; NaN if it was not probed


class _Steered(NamedTuple):
    """The controller of one row: it notes what it is told, and answers what Python has said."""

    steering: _Steering
    row: int
    beam: int

    def begin_drive(self, probes: Probes, count: int) -> None:
        initial = self.steering.initial[self.row]
        initial[NULL + 1 :] = -np.inf
        for entry in range(count):
            initial[probes.beam[entry]] = probes.value[entry]

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        for index in range(len(moment)):
            self.steering.moments[self.row, index] = moment[index]

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        if self.steering.sees_all:
            return ALL
        count = 0
        for beam, is_asked in enumerate(self.steering.asked[self.row]):
            if is_asked:
                probes.beam[count] = beam
                count += 1
        return count

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        return self.beam


class DriveStepper(Stepper):
    """`drive` holds what was done in each sample, by the vehicle that last passed it."""

    def __init__(
        self, recorded: Recorded, budget: int | str | None, count: int = 1, *, reports: bool = False
    ) -> None:
        beams = len(recorded.beam_station)
        super().__init__(beams, budget, count)
        # Every beam may be taken, since a mask of those that are heard would be a free probe.
        self.views.masks[:, NULL + 1 :] = True
        self.drive = empty_drive(recorded.rules, recorded.samples, reports=reports)
        self.progress = np.zeros(count, PROGRESS)
        self._recorded = recorded
        self._steering = _Steering(
            sees_all=self.budget is None,
            asked=self.asked,
            ordered=np.zeros((count, beams), np.int64),
            initial=np.full((count, beams), np.nan),
            moments=np.zeros((count, len(Moment._fields))),
            values=np.full((count, beams), np.nan),
        )
        self._has_new_probes = False  # that the loop has not been told of

    @property
    def asks_before_deciding(self) -> bool:
        return loop.asks_before_deciding(self.drive.rules, self.progress["decisions"][0])

    @property
    def asks_after_deciding(self) -> bool:
        return loop.asks_after_deciding(self.drive.rules)

    def advance(self, trips: np.ndarray, beams: np.ndarray) -> None:
        self._tell_of_probes()
        rows = np.flatnonzero(trips != STAY)
        if len(rows):
            start = self._recorded.start_of(trips[rows], self.vehicles["key"][rows])
            self.vehicles[rows], self.progress[rows] = entering(len(rows), start)
        self._move(np.array([trips, beams], np.int64))

    def probe(self, row: int, beams: Any) -> None:
        super().probe(row, beams)
        self._has_new_probes = True

    def observe(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        self._tell_of_probes()
        views = self.views
        steering = self._steering
        rules = self.drive.rules
        moment = Moment(*steering.moments.T.copy())
        info: dict[str, Any] = {
            "action_mask": views.masks.copy(),
            "probes": views.levels.copy(),
            "time_s": views.totals[:, 1].copy(),
            "probe_values": steering.values.copy(),
            "position_m": rules.start_m + moment.along_m,
            "last_time_s": moment.last_time_s,
            "last_position_m": rules.start_m + moment.last_along_m,
            "last_value": moment.last_value,
            "probe_age": np.full(len(self.vehicles), rules.probe_age),
            "seed": self.vehicles["key"].copy(),
        }
        if rules.by_sample:
            info["initial_values"] = steering.initial.copy()
        return views.observed.copy(), info

    def _tell_of_probes(self) -> None:
        if self._has_new_probes:
            self._has_new_probes = False
            self._move(np.full((2, len(self.vehicles)), STAY))

    def _move(self, moves: np.ndarray) -> None:
        _advance(
            self._recorded,
            self.drive,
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
    steering: _Steering,
    moves: np.ndarray,
    vehicles: np.ndarray,
    all_progress: np.ndarray,
    views: Views,
) -> None:
    """Bring each vehicle to an open decision. `moves` has a row of trips and a row of beams."""
    for row in range(len(vehicles)):
        vehicle = vehicles[row]
        progress = all_progress[row]
        controller = _Steered(steering, row, moves[1, row])
        drive = _with_order(shared, steering.ordered[row])
        if moves[0, row] != STAY:
            reach_decision(drive, vehicle, progress)
            views.totals[row] = 0
            steering.asked[row] = False
        elif moves[1, row] != STAY:
            _drive_epoch(recorded, drive, controller, vehicle, progress, views.totals[row])
            steering.asked[row] = False
        if progress.stop:  # else it has not begun a drive
            open_decision(drive, controller, vehicle, progress)
            count = measure_probes(drive, controller, vehicle, progress)
            show_state(vehicle, views.observed[row])
            _show_probes(drive.probes, count, steering, views, row)


@inline
def _with_order(drive: DriveState, ordered: np.ndarray) -> DriveState:
    """numba has no `_replace`."""
    return DriveState(
        rules=drive.rules,
        samples=drive.samples,
        taken=drive.taken,
        probed=drive.probed,
        ordered=ordered,
        probes=drive.probes,
        is_probe=drive.is_probe,
        measured=drive.measured,
    )


@inline
def _drive_epoch(
    recorded: Recorded,
    drive: DriveState,
    controller: _Steered,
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
        vehicle.level = measured_level(drive.samples, stop - 1, vehicle.beam)


@inline
def _show_probes(probes: Probes, count: int, steering: _Steering, views: Views, row: int) -> None:
    levels = views.levels[row]
    values = steering.values[row]
    levels[:] = -1
    values[:] = np.nan
    if steering.sees_all:  # `probes` has only the beams that were heard
        levels[NULL + 1 :] = 0
        values[NULL + 1 :] = -np.inf
    for entry in range(count):
        levels[probes.beam[entry]] = probes.level[entry]
        values[probes.beam[entry]] = probes.value[entry]
