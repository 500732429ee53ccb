"""Steering one vehicle whose samples come one at a time."""

import numpy as np

from plql.core.jit import kernel
from plql.road.drives.drive_state import DriveState
from plql.road.drives.live_drive import LiveDrive
from plql.road.drives.loop import close_decision, reach_decision
from plql.road.steppers.steering import LoopStepper, Steered, Steering, show_decision
from plql.road.steppers.stepper import STAY, Views
from plql.road.world import Moment, Totals

_REACH, _SHOW, _CLOSE = range(3)
_MOMENT_TIME = Moment._fields.index("time_s")
_TOTAL_TIME = Totals._fields.index("time_s")


class LiveStepper(LoopStepper):
    """Of its `totals` it knows only the time, since nobody knows what a live beam brings."""

    def __init__(self, live: LiveDrive, budget: int | str | None) -> None:
        super().__init__(live.state, live.progress, budget)
        self.vehicles = live.vehicles
        self._live = live

    def reach_decision(self) -> bool:
        """Drive on through the samples that have come. Returns whether a decision is open."""
        self.drive = self._live.state
        if not self._call(_REACH):
            return False
        self._show_decisions()
        self.views.totals[0, _TOTAL_TIME] = self._steering.moments[0, _MOMENT_TIME]
        return True

    def advance(self, trips: np.ndarray, beams: np.ndarray) -> None:
        self._tell_of_probes()
        self._call(_CLOSE, int(beams[0]))
        self.asked[:] = False

    def _show_decisions(self) -> None:
        self._call(_SHOW)

    def _call(self, action: int, beam: int = STAY) -> bool:
        return _step_live(
            self.drive, self._steering, self.vehicles, self.progress, self.views, action, beam
        )


@kernel
def _step_live(
    drive: DriveState,
    steering: Steering,
    vehicles: np.ndarray,
    progress: np.ndarray,
    views: Views,
    action: int,
    beam: int,
) -> bool:
    """One kernel for all three actions, so that the first call compiles them all."""
    controller = Steered(steering, 0, beam)
    if action == _REACH:
        return reach_decision(drive, vehicles[0], progress[0])
    if action == _SHOW:
        show_decision(drive, controller, vehicles[0], progress[0], views)
    else:
        close_decision(drive, controller, vehicles[0], progress[0])
    return True
