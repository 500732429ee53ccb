"""The eNodeB of an on-line run. It hands out the drives, and applies each one's report once."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plql.fleet.enodeb.store import Store
from plql.fleet.enodeb.update_log import UpdateLog
from plql.fleet.messages import Changes
from plql.methods.online.drive_report import READING, reported_drive
from plql.methods.online.method import Learner
from plql.methods.update_rules.agent import State
from plql.road.outline import Outline
from plql.scoring.online.online_references import History
from plql.scoring.scenarios.sample_scores import held_type

NONE = -1
MODEL = "model."  # begins the name of each of the method's arrays in a state


@dataclass(frozen=True)
class OnlineConfig:
    """What the eNodeB is told about the run. No value of any drive is part of it."""

    method: Learner
    outline: Outline
    names: list[str]  # of the drives
    first_sample: np.ndarray  # [drives + 1] where each one's scores lie
    log: Path | None


class DriveMessage(NamedTuple):
    """What a vehicle sends when its drive ends. Ray moves bytes faster than arrays."""

    drive: int
    learned_from: int  # how many reports the model held that it drove on
    report: bytes  # READING records
    scores: bytes  # `Held` records, which the eNodeB only keeps


def run_state(drives: int, samples: int, beams: int) -> State:
    """All of a new run's state but the model."""
    return {
        # [drives] as in `History`, or NONE until the drive's report has been applied:
        "learned_from": np.full(drives, NONE),
        "applied_as": np.full(drives, NONE),
        "taken_by": np.full(drives, NONE),  # the vehicle that has been handed it
        "scores": np.zeros(samples, held_type(beams)),
        "applied": np.zeros((), np.int64),
        "applied_at_s": np.zeros(()),
        "readings": np.zeros((), np.int64),  # of all those reports
        "log_crc": np.zeros((), np.uint32),
        "joins": np.zeros((), np.int64),
    }


def model_in(state: State) -> State:
    return {name[len(MODEL) :]: array for name, array in state.items() if name.startswith(MODEL)}


def model_snapshot(store: Store) -> Changes:
    """A copy of the whole model, as it stands between two reports."""
    return store.changes(-1, [name for name in store.state if name.startswith(MODEL)])


def history_in(state: State) -> History:
    return History(state["learned_from"], state["applied_as"])


class OnlineENodeB:
    """All that it knows is in the store, so it can be replaced. Any call may come twice."""

    def __init__(self, config: OnlineConfig, store: Store) -> None:
        self.config = config
        self.store = store
        self.state = store.state
        self.model = model_in(self.state)
        self.log = UpdateLog(config.log) if config.log else None

    def ready(self, rehearsal: DriveMessage | None) -> None:
        """Compile or load the kernels, by learning from that drive in a model that is not kept."""
        if rehearsal:
            self._learn(self.config.method.initial_model(), rehearsal)

    def join(self, vehicle: int) -> int:
        """Returns the vehicle's drive, or NONE. After a restart, that is the one it had begun."""
        with self.store.transaction():
            self.store.touch_rows({"scores": np.arange(0)})
            self.state["joins"] += 1
            return self._drive_for(vehicle)

    def push(self, vehicle: int, message: DriveMessage) -> int:
        """Apply the report, unless that has been done. Returns the vehicle's next drive."""
        with self.store.transaction():
            samples = np.arange(*self.config.first_sample[message.drive : message.drive + 2])
            self.store.touch_rows({"scores": samples})
            if self.state["applied_as"][message.drive] == NONE and not self.store.closed:
                scores = self.state["scores"]
                scores[samples] = np.frombuffer(message.scores, scores.dtype)
                self._apply(message)
            return self._drive_for(vehicle)

    def snapshot(self) -> Changes:
        """For a vehicle that cannot read the model in shared memory."""
        return model_snapshot(self.store)

    def _learn(self, model: State, message: DriveMessage) -> np.ndarray:
        """Returns the message's readings."""
        config = self.config
        report = np.frombuffer(message.report, READING)
        drive = reported_drive(report, config.names[message.drive], config.outline)
        config.method.learn(model, drive)
        return report

    def _apply(self, message: DriveMessage) -> None:
        state = self.state
        report = self._learn(self.model, message)
        if self.log:
            crc = self.log.write(int(state["readings"]), report, None, int(state["log_crc"]))
            state["log_crc"][()] = crc
        state["learned_from"][message.drive] = message.learned_from
        state["applied_as"][message.drive] = state["applied"]
        state["applied"] += 1
        state["readings"] += len(report)
        state["applied_at_s"][()] = time.time()

    def _drive_for(self, vehicle: int) -> int:
        """The drive that it has and has not reported, or else the first that nobody has."""
        taken_by = self.state["taken_by"]
        waiting = self.state["applied_as"] == NONE
        for owner in (vehicle, NONE):
            drives = waiting & (taken_by == owner)
            if drives.any() and not self.store.closed:
                taken_by[drives.argmax()] = vehicle
                return int(drives.argmax())
        return NONE
