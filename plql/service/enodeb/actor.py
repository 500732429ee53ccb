"""The eNodeB that never stops: it applies its clients' reports, and checkpoints."""

import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ray
from ray.util.metrics import Gauge

from plql.core.errors import PlqlError, UserCodeError
from plql.fleet.backends.actors import ENodeBActor, pickled
from plql.fleet.enodeb import staleness
from plql.fleet.enodeb.enodeb import ENodeBConfig, data_and_time
from plql.fleet.enodeb.store import StoreAddress
from plql.fleet.messages import Batch
from plql.fleet.runs.folder import NO_CURVE, Checkpoint, RunFolder
from plql.fleet.vehicles.driving import Exploration
from plql.methods.controllers.learned import Conditions
from plql.methods.qtable.validation import possible
from plql.road.reports import transitions_of
from plql.service.load_counters import LoadCounters
from plql.service.numbering import count_by_vehicle, renumber
from plql.service.protocol import SLOTS, ReportBatch, ReportReply, ServiceInfo, StampedPlan

_SILENT_S = 3.0  # after this a connection's vehicles no longer count as present
_ABANDONED_S = 600.0  # and after this its slot may go to another
_RECENT_TICKS = 10
_GAUGES = ("vehicles", "updates_per_s", "staleness_median", "staleness_max", "rate_gbps")


@dataclass(frozen=True, kw_only=True)
class ServiceConfig(ENodeBConfig):
    folder: Path
    name: str
    info: ServiceInfo
    exploration: Exploration
    frozen: bool


class _LastPlan(NamedTuple):
    """What the latest LoadPlan was made for."""

    updates: int
    vehicles: int
    redo_at_s: float  # at the earliest


class ServiceActor(ENodeBActor):
    """Each connection takes one fleet's slot; `incarnation` stores its client's id."""

    config: ServiceConfig

    def __init__(self, address: StoreAddress) -> None:
        super().__init__(address)
        self._saved: dict[int, int] = {}  # by client
        self._heard_s = np.full(SLOTS, time.monotonic())
        self._present = np.zeros(SLOTS, int)
        self._odd_speeds: dict[int, int] = {}  # by client
        self._mixed_reports = 0  # of vehicles for which no number was left
        info = self.config.info
        self._load_counters = LoadCounters(info.load_counters, len(info.coverage.beam_station))
        self._load_plan: StampedPlan | None = None
        self._last_plan = _LastPlan(updates=-1, vehicles=1, redo_at_s=0.0)
        self._failure: UserCodeError | None = None
        self._traffic = np.zeros(2)  # Gbit and seconds that were reported
        self._ticks: deque[np.ndarray] = deque([self._sample()], _RECENT_TICKS)
        self._gauges = {name: Gauge(f"plql_{name}", tag_keys=("service",)) for name in _GAUGES}
        here = ray.get_runtime_context().get_node_id()
        node = next(node for node in ray.nodes() if node["NodeID"] == here)
        host, port = node["NodeManagerAddress"], node["MetricsExportPort"]
        self._metrics_url = f"http://{host}:{port}/metrics" if port > 0 else None

    def info(self) -> bytes:
        return pickled(self.config.info)

    def report(self, reports: ReportBatch) -> ReportReply:
        slot = self._slot(reports)
        self._heard_s[slot] = time.monotonic()
        self._present[slot] = reports.vehicles
        self._load_counters.post(slot, np.frombuffer(reports.load, np.int32))
        if reports.odd_speeds:
            self._odd_speeds[reports.client] = reports.odd_speeds
        applied = int(self.state["fleet_applied"][slot])
        if reports.first <= applied and not self._failure:
            new = np.frombuffer(reports.transitions, self.config.report)[applied - reports.first :]
            try:
                if len(new):
                    applied = self._take(slot, reports, new.copy(), applied)
            except UserCodeError as error:  # the service stops; its clients keep their reports
                self._failure = error
        saved = applied if self.config.frozen else self._saved.get(reports.client, 0)
        changes = None if reports.serial is None else self.changes(reports.serial)
        others = None if changes is None else self._load_counters.others(slot)
        plan = self._current_load_plan()
        return ReportReply(
            applied=applied,
            saved=saved,
            epsilon=self._epsilon(),
            changes=changes,
            slot=slot,
            others=others,
            plan=plan if plan and plan.stamp != reports.plan_stamp else None,
        )

    def leave(self, client: int) -> None:
        """Called once all of the client's reports are saved."""
        with self.store.transaction():
            slot = self.state["incarnation"] == client
            self.state["incarnation"][slot] = 0
            self._present[slot] = 0
        self._load_counters.expire(slot)

    def save(self) -> None:
        if not self.config.frozen:
            state = self.config.agent.to_store(self.store.copy())
            RunFolder(self.config.folder).write_checkpoint(Checkpoint(state, NO_CURVE, False))
            clients = state["incarnation"].tolist()
            applied = state["fleet_applied"].tolist()
            self._saved = dict(zip(clients, applied, strict=True))

    def tick(self) -> dict[str, Any]:
        """Called once a second: it moves the window of recent figures, and publishes them."""
        if self._failure:
            raise self._failure
        self._ticks.append(self._sample())
        status = self.status()
        figures = status | {f"staleness_{key}": value for key, value in status["staleness"].items()}
        for name, gauge in self._gauges.items():
            gauge.set(float(figures[name]), {"service": self.config.name})
        return status

    def status(self) -> dict[str, Any]:
        elapsed_s, updates, data_gbit, driven_s = (self._sample() - self._ticks[0]).tolist()
        self._load_counters.expire(self._silent())
        beams = self.config.info.radio_map.beams()
        load = self._load_counters.total
        return {
            "vehicles": self._vehicles_present(),
            "load": [
                {"station": beams[n][0], "beam": beams[n][1], "vehicles": int(load[n])}
                for n in np.argsort(-load, kind="stable")[: np.count_nonzero(load)]
            ],
            "odd_speeds": sum(self._odd_speeds.values()),
            "mixed_reports": self._mixed_reports,
            "updates": int(self.state["applied"]),
            "updates_per_s": updates / elapsed_s,
            "staleness": staleness.summary(self.state),
            "rate_gbps": data_gbit / driven_s if driven_s else 0.0,
            "nominal_rates": self.config.info.radio_map.nominal_rates,
            "epsilon": self._epsilon(),
            "frozen": self.config.frozen,
            "metrics_url": self._metrics_url,
        }

    def _vehicles(self, fleet: int) -> np.ndarray:
        """Any of them may be a connection's."""
        return self.state["vehicles"]

    def _silent(self) -> np.ndarray:
        return self._heard_s < time.monotonic() - _SILENT_S

    def _vehicles_present(self) -> int:
        return int(self._present[~self._silent()].sum())

    def _current_load_plan(self) -> StampedPlan | None:
        """Made anew when the data or the traffic have changed, in a fifth of the time at most."""
        last = self._last_plan
        updates = int(self.state["applied"])
        vehicles = max(self._vehicles_present(), 1)
        changed = updates > 1.05 * last.updates or not 0.8 < vehicles / last.vehicles < 1.25
        started_s = time.monotonic()
        if changed and started_s > last.redo_at_s:
            config = self.config
            sharing = config.info.settings["network.sharing"]
            conditions = Conditions(sharing=sharing, vehicles=vehicles)
            plan = config.agent.plan_for_load(self.state, conditions, explore=not config.frozen)
            self._load_plan = StampedPlan(time.time_ns(), plan) if plan else None
            redo_at_s = started_s + 5 * (time.monotonic() - started_s)
            self._last_plan = _LastPlan(updates, vehicles, redo_at_s)
        return self._load_plan

    def _sample(self) -> np.ndarray:
        return np.array([time.monotonic(), self.state["applied"], *self._traffic])

    def _epsilon(self) -> float:
        """With no end to aim at, it falls as 1 / updates: halfway at ten for each cell."""
        config = self.config
        updates = config.head_start + int(self.state["applied"])
        left = 1 / (1 + updates / (10 * len(self.state["visits"])))
        start, end, _ = config.exploration
        return 0.0 if config.frozen else end + (start - end) * left

    def _slot(self, reports: ReportBatch) -> int:
        clients = self.state["incarnation"]
        if reports.client in clients:
            return int((clients == reports.client).argmax())
        if reports.client in self.state["evicted"]:
            raise PlqlError("the connection was silent for too long, and has lost its slot")
        slot = int(np.where(clients == 0, -np.inf, self._heard_s).argmin())
        if clients[slot] and self._heard_s[slot] > time.monotonic() - _ABANDONED_S:
            raise PlqlError(f"all {SLOTS} slots are taken: let vehicles share a connection")
        with self.store.transaction():
            self.state["evicted"][slot] = clients[slot] or self.state["evicted"][slot]
            clients[slot] = reports.client
            self.state["fleet_applied"][slot] = reports.saved
        return slot

    def _take(self, slot: int, reports: ReportBatch, new: np.ndarray, applied: int) -> int:
        info = self.config.info
        if not possible(new, info.coverage, info.layout).all():
            raise PlqlError("refused reports that cannot have happened on this road")
        self._traffic += data_and_time(transitions_of(new))
        if self.config.frozen:
            with self.store.transaction():
                self.state["fleet_applied"][slot] += len(new)
            return applied + len(new)
        vehicles = self.state["vehicles"].copy()
        clients = self.state["incarnation"]
        self._mixed_reports += renumber(new, reports.client, vehicles, clients, self._silent())
        count_by_vehicle(new, applied, vehicles)
        batch = Batch(
            fleet=slot,
            incarnation=reports.client,
            first=applied,
            end=applied + len(new),
            read_at=reports.read_at,
            period=0,
            transitions=new.tobytes(),
            vehicles=vehicles.tobytes(),
        )
        return self.push(batch).applied
