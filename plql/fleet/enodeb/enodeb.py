"""The eNodeB: it applies every vehicle's reports to the one model, each exactly once."""

import time
from bisect import bisect_right
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.fleet.enodeb import staleness
from plql.fleet.enodeb.store import Store
from plql.fleet.enodeb.update_log import UpdateLog
from plql.fleet.messages import Batch, Changes, JoinReply, PushReply
from plql.methods.update_rules.agent import Agent, Learned, State
from plql.road.reports import transitions_of
from plql.road.world import VEHICLE


@dataclass(frozen=True)
class ENodeBConfig:
    """What the eNodeB is told about the run. The radio map is no part of it."""

    agent: Agent
    snapshot_at: list[int]  # the update counts at which to keep the table, for the learning curve
    report: np.dtype
    log: Path | None = None
    racing: bool = False
    head_start: int = 0  # the updates that the agent had seen before this run began
    whole_at: Collection[int] = ()  # those of `snapshot_at` at which to keep all of the state


class Snapshot(NamedTuple):
    applied: int
    delivered_gbit: float
    driven_s: np.ndarray  # [periods]
    q: np.ndarray
    state: State | None


def initial_state(agent: Agent, keys: np.ndarray, fleets: int, periods: int) -> State:
    """The agent's state, and the eNodeB's counters. `keys` are the vehicles' first trip keys."""
    vehicles = np.zeros(len(keys), VEHICLE)
    vehicles["key"] = keys
    return agent.initial_state() | {
        "vehicles": vehicles,
        "fleet_applied": np.zeros(fleets, np.int64),
        "incarnation": np.zeros(fleets, np.int64),
        "applied": np.zeros((), np.int64),
        "applied_at_s": np.zeros(()),
        "delivered_gbit": np.zeros(()),
        "driven_s": np.zeros(periods),
        "staleness": staleness.empty(),
        "staleness_max": np.zeros((), np.int64),
        "log_crc": np.zeros((), np.uint32),
    }


def snapshot(state: State, q: np.ndarray, *, whole: bool) -> Snapshot:
    return Snapshot(
        applied=int(state["applied"]),
        delivered_gbit=float(state["delivered_gbit"]),
        driven_s=state["driven_s"].copy(),
        q=q,
        state={name: array.copy() for name, array in state.items()} if whole else None,
    )


class ENodeB:
    """One learning process. All that it knows is in the store, so it can be replaced."""

    def __init__(self, config: ENodeBConfig, store: Store) -> None:
        self.config = config
        self.store = store
        self.state = store.state
        self.model = {name: self.state[name] for name in config.agent.published}
        self.log = UpdateLog(config.log) if config.log else None
        self._snapshots: list[Snapshot] = []

    def ready(self) -> None:
        """Compile or load the kernels, by applying no transition."""
        none = np.frombuffer(b"", self.config.report)
        self.config.agent.learn(self.state, none, 0)
        self.config.agent.values(self.state)
        data_and_time(transitions_of(none))

    def join(self, fleet: int) -> JoinReply:
        state = self.state
        with self.store.transaction():
            state["incarnation"][fleet] += 1
            return JoinReply(
                fleet=fleet,
                incarnation=int(state["incarnation"][fleet]),
                applied=int(state["fleet_applied"][fleet]),
                vehicles=self._vehicles(fleet).tobytes(),
            )

    def push(self, batch: Batch, serial: int | None = None) -> PushReply:
        """Line 4: apply the batch if it is the fleet's next. With `serial`, say what changed."""
        transitions = np.frombuffer(batch.transitions, self.config.report)
        raced = None
        if self.config.racing and self._is_next(batch):
            # Update Q without the lock. The counters stay locked.
            raced = self._learn(transitions, int(self.state["applied"]))
        with self.store.transaction():
            if self._is_next(batch):
                self._apply(batch, transitions, raced)
            applied = int(self.state["fleet_applied"][batch.fleet])
            refused = self._is_refused(batch)
        return PushReply(applied, refused, None if serial is None else self.changes(serial))

    def changes(self, serial: int) -> Changes:
        """Publish the model to a vehicle that keeps a copy. With a `serial` of -1, all of it."""
        return self.store.changes(serial, self.model)

    def take_snapshots(self) -> list[Snapshot]:
        taken = self._snapshots
        self._snapshots = []
        return taken

    def _learn(self, transitions: np.ndarray, applied: int) -> Learned:
        return self.config.agent.learn(self.state, transitions, self.config.head_start + applied)

    def _vehicles(self, fleet: int) -> np.ndarray:
        return self.state["vehicles"][fleet :: len(self.state["incarnation"])]

    def _is_refused(self, batch: Batch) -> bool:
        return self.store.closed or batch.incarnation != int(self.state["incarnation"][batch.fleet])

    def _is_next(self, batch: Batch) -> bool:
        expected = self.state["fleet_applied"][batch.fleet]
        return batch.first == expected and not self._is_refused(batch)

    def _apply(self, batch: Batch, transitions: np.ndarray, raced: Learned | None) -> None:
        state = self.state
        snapshot_at = self.config.snapshot_at
        start = int(state["applied"])
        end = start + len(transitions)
        crossed = snapshot_at[bisect_right(snapshot_at, start) : bisect_right(snapshot_at, end)]
        applied = start
        for stop in sorted({*crossed, end}):
            part = slice(applied - start, stop - start)
            if raced:
                learned = Learned(raced.writes[part])
            else:
                learned = self._learn(transitions[part], applied)
            self._record(transitions[part], learned, batch.period)
            if stop in crossed:
                q = self.config.agent.values(state)
                self._snapshots.append(snapshot(state, q, whole=stop in self.config.whole_at))
            applied = stop

        staleness.add(state["staleness"], max(0, start - batch.read_at), len(transitions))
        state["staleness_max"][()] = max(state["staleness_max"], end - 1 - batch.read_at)
        self._vehicles(batch.fleet)[:] = np.frombuffer(batch.vehicles, VEHICLE)
        state["fleet_applied"][batch.fleet] = batch.end
        state["applied_at_s"][()] = time.time()

    def _record(self, transitions: np.ndarray, learned: Learned, period: int) -> None:
        state = self.state
        self.store.touch(None if learned.rewrote_table else learned.writes["cell"])
        self.store.touch_rows(learned.rows)
        if self.log:
            applied = int(state["applied"])
            crc = int(state["log_crc"])
            state["log_crc"][()] = self.log.write(applied, transitions, learned.writes, crc)
        state["applied"] += len(transitions)
        data_gbit, time_s = data_and_time(transitions_of(transitions))
        state["delivered_gbit"] += data_gbit
        state["driven_s"][period] += time_s


@kernel
def data_and_time(transitions: np.ndarray) -> tuple[float, float]:
    data_gbit = time_s = 0.0
    for index in range(len(transitions)):
        data_gbit += transitions[index].reward_gbit
        time_s += transitions[index].duration_s
    return data_gbit, time_s
