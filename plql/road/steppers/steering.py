"""Steering vehicles on drives, recorded or live. The drive's own loop asks, and Python answers."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from plql.core.jit import inline
from plql.road.controller import ALL
from plql.road.drives import probing
from plql.road.drives.drive_state import DriveState, Progress
from plql.road.drives.loop import measure_probes, moment_of, open_decision
from plql.road.radio_map import NULL
from plql.road.steppers.stepper import Stepper, Views, show_state
from plql.road.world import Moment, Probes, VehicleState


class Steering(NamedTuple):
    """What passes between Python and the loop. Each array has a row for each vehicle."""

    has_budget: bool
    sees_all: bool  # there is neither a budget nor a set of probes
    asked: np.ndarray  # [beams] as in `Stepper`
    initial: np.ndarray  # [beams] the values of the initial access
    moments: np.ndarray  # the fields of a `Moment`
    values: np.ndarray  # [beams] what a probe shows, in the log's unit; NaN if it was not probed


class Steered(NamedTuple):
    """The controller of one row: it notes what it is told, and answers what Python has said."""

    steering: Steering
    row: int
    beam: int

    def begin_drive(self, probes: Probes, count: int) -> None:
        initial = self.steering.initial[self.row]
        initial[NULL + 1 :] = -np.inf
        for entry in range(count):
            initial[probes.beam[entry]] = probes.value[entry]

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        row = self.steering.moments[self.row]
        row[0], row[1], row[2], row[3], row[4], row[5], row[6] = moment

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        if self.steering.sees_all:
            return ALL
        count = 0
        for beam, is_asked in enumerate(self.steering.asked[self.row]):
            if is_asked or not self.steering.has_budget:
                probes.beam[count] = beam
                count += 1
        return count

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        return self.beam

    def rank_beams(
        self, vehicle: VehicleState, probes: Probes, count: int, worths: np.ndarray
    ) -> None:
        """Python gives its own ranking, if it has one."""


class LoopStepper(Stepper):
    """It pauses the loop at each open decision."""

    def __init__(self, drive: DriveState, progress: np.ndarray, budget: int | str | None) -> None:
        """`progress` has a record for each vehicle."""
        beams = len(drive.rules.beam_station)
        count = len(progress)
        super().__init__(beams, budget, count)
        # Every beam may be taken, since a mask of those that are heard would be a free probe.
        self.views.masks[:, NULL + 1 :] = True
        self.drive = drive
        self.progress = progress
        self._steering = Steering(
            has_budget=self.budget is not None,
            sees_all=self.budget is None and not len(drive.rules.probe_set),
            asked=self.asked,
            initial=np.full((count, beams), np.nan),
            moments=np.zeros((count, len(Moment._fields))),
            values=np.full((count, beams), np.nan),
        )
        self._has_new_probes = False  # that the loop has not been told of

    @property
    def asks_before_deciding(self) -> bool:
        return probing.asks_before_deciding(self.drive.rules, self.progress["decisions"][0])

    @property
    def asks_after_deciding(self) -> bool:
        return probing.asks_after_deciding(self.drive.rules)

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
            "last_beam": np.int64(moment.last_beam),
            "last_age": np.int64(moment.last_age),
            "probe_age": np.full(len(self.vehicles), rules.probe_age),
            "seed": self.vehicles["key"].copy(),
        }
        if rules.by_sample:
            info["initial_values"] = steering.initial.copy()
        return views.observed.copy(), info

    def _may_probe(self, row: int) -> np.ndarray:
        return self.drive.probes.allowed

    def _tell_of_probes(self) -> None:
        if self._has_new_probes:
            self._has_new_probes = False
            self._show_decisions()

    @abstractmethod
    def _show_decisions(self) -> None:
        """Call `show_decision` for each vehicle."""


@inline
def show_decision(
    drive: DriveState, controller: Steered, vehicle: VehicleState, progress: Progress, views: Views
) -> None:
    """Open the decision that the vehicle has reached, and show Python what it may go by."""
    open_decision(drive, controller, vehicle, progress, moment_of(drive, progress))
    count = measure_probes(drive, controller, vehicle, progress)
    show_state(vehicle, views.observed[controller.row])
    _show_probes(drive.probes, count, controller.steering, views, controller.row)


@inline
def _show_probes(probes: Probes, count: int, steering: Steering, views: Views, row: int) -> None:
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
