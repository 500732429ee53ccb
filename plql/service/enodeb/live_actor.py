"""The eNodeB that never stops: what it does for its connections, whatever its model."""

import time
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ray
from ray.util.metrics import Gauge

from plql.core.errors import PlqlError
from plql.fleet.backends.actors import config_and_store, pickled
from plql.fleet.enodeb import staleness
from plql.fleet.enodeb.store import StoreAddress
from plql.fleet.messages import Changes
from plql.fleet.runs.folder import RunFolder
from plql.methods.update_rules.agent import State
from plql.service.load_counters import LoadCounters
from plql.service.protocol import SLOTS, Published, ReportBatch, ReportReply, ServiceInfo

_SILENT_S = 3.0  # after this a connection's vehicles no longer count as present
_ABANDONED_S = 600.0  # and after this its slot may go to another
RECENT_TICKS = 10


@dataclass(frozen=True, kw_only=True)
class LiveConfig(ABC):
    info: ServiceInfo

    @abstractmethod
    def save(self, folder: RunFolder, state: State, *, final: bool) -> None:
        """Write what has changed since the service began."""


class Place(NamedTuple):
    """Where a service runs."""

    folder: RunFolder  # with an absolute path, since an actor has its own working folder
    name: str
    load_counters: str  # the name of their segment


class LiveActor(ABC):
    """Each connection takes a slot. `incarnation` has its id, and `fleet_applied` its records."""

    gauges: tuple[str, ...] = "vehicles", "updates_per_s", "staleness_median", "staleness_max"

    def __init__(self, address: StoreAddress, place: Place) -> None:
        self.config, self.store = config_and_store(address)
        self.state = self.store.state
        self._undo_unfinished()
        self.place = place
        self.frozen: bool = self.config.info.frozen
        self._saved: dict[int, int] = {}  # by client
        self._heard_s = np.full(SLOTS, time.monotonic())
        self._present = np.zeros(SLOTS, int)
        self._beams = self.config.info.radio_map.beams()
        self._load_counters = LoadCounters(place.load_counters, len(self._beams))
        self._failure: PlqlError | None = None
        self._ticks = deque([self._sample()], RECENT_TICKS)
        self._gauges = {name: Gauge(f"plql_{name}", tag_keys=("service",)) for name in self.gauges}
        here = ray.get_runtime_context().get_node_id()
        node = next(node for node in ray.nodes() if node["NodeID"] == here)
        host, port = node["NodeManagerAddress"], node["MetricsExportPort"]
        self._metrics_url = f"http://{host}:{port}/metrics" if port > 0 else None

    def info(self) -> bytes:
        return pickled((self.config.info, self.store.address, self.place.load_counters))

    def changes(self, serial: int) -> Changes:
        """For a connection that cannot read the table in shared memory."""
        on_map = self.config.info.on_map
        return self.store.changes(serial, on_map.published if on_map else ())

    def report(self, reports: ReportBatch) -> ReportReply:
        slot = self._slot(reports)
        self._heard_s[slot] = time.monotonic()
        self._present[slot] = reports.vehicles
        self._load_counters.post(slot, np.frombuffer(reports.load, np.int32))
        skipped = int(self.state["fleet_applied"][slot]) - reports.first
        if skipped >= 0 and not self._failure:
            new = np.frombuffer(reports.records, self.config.info.report)[skipped:]
            self._take(slot, reports, new.copy())
        applied = int(self.state["fleet_applied"][slot])
        changes = None if reports.serial is None else self.changes(reports.serial)
        published = self._published(reports.is_waiting)
        return ReportReply(
            applied=applied,
            saved=applied if self.frozen else self._saved.get(reports.client, 0),
            epsilon=self._epsilon(),
            changes=changes,
            slot=slot,
            others=None if changes is None else self._load_counters.others(slot),
            published=None if published.stamp == reports.stamp else published,
        )

    def leave(self, client: int) -> None:
        """Called once all of the client's reports are saved."""
        with self.store.transaction():
            slot = self.state["incarnation"] == client
            self.state["incarnation"][slot] = 0
            self._present[slot] = 0
        self._load_counters.expire(slot)

    def save(self) -> None:
        state = self.store.copy()
        self.config.save(self.place.folder, state, final=False)
        clients = state["incarnation"].tolist()
        self._saved = dict(zip(clients, state["fleet_applied"].tolist(), strict=True))

    def tick(self) -> dict[str, Any]:
        """Called once a second: it moves the window of recent figures, and publishes them."""
        if self._failure:
            raise self._failure
        self._ticks.append(self._sample())
        status = self.status()
        figures = dict(status)
        for group in ("staleness", "recent"):
            figures |= {f"{group}_{key}": value for key, value in status.get(group, {}).items()}
        for name, gauge in self._gauges.items():
            value = figures[name]
            gauge.set(np.nan if value is None else float(value), {"service": self.place.name})
        return status

    def status(self) -> dict[str, Any]:
        elapsed_s, updates = (self._sample() - self._ticks[0]).tolist()
        self._load_counters.expire(self._silent())
        load = self._load_counters.total
        return {
            "vehicles": self._vehicles_present(),
            "load": [
                {"station": self._beams[n][0], "beam": self._beams[n][1], "vehicles": int(load[n])}
                for n in np.argsort(-load, kind="stable")[: np.count_nonzero(load)]
            ],
            "updates": int(self.state["applied"]),
            "updates_per_s": updates / elapsed_s,
            "staleness": staleness.summary(self.state),
            "nominal_rates": self.config.info.radio_map.nominal_rates,
            "epsilon": self._epsilon(),
            "frozen": self.frozen,
            "metrics_url": self._metrics_url,
        } | self._figures()

    @abstractmethod
    def ready(self) -> None:
        """Compile or load the kernels."""

    @abstractmethod
    def _take(self, slot: int, reports: ReportBatch, new: np.ndarray) -> None:
        """Apply the connection's next records, if there are any, and count them in its slot.

        If the user's code fails, set `_failure`. The service then stops, and its clients keep their
        reports.
        """

    @abstractmethod
    def _published(self, is_awaited: bool) -> Published: ...

    @abstractmethod
    def _figures(self) -> dict[str, Any]:
        """The rest of the status."""

    def _undo_unfinished(self) -> None:
        """Beginning a transaction undoes one that a kill or an error has left half done."""
        with self.store.transaction():
            pass

    def _epsilon(self) -> float:
        return 0.0

    def _silent(self) -> np.ndarray:
        return self._heard_s < time.monotonic() - _SILENT_S

    def _vehicles_present(self) -> int:
        return int(self._present[~self._silent()].sum())

    def _sample(self) -> np.ndarray:
        return np.array([time.monotonic(), self.state["applied"]])

    def _slot(self, reports: ReportBatch) -> int:
        clients = self.state["incarnation"]
        applied = self.state["fleet_applied"]
        if reports.client in clients:
            slot = int((clients == reports.client).argmax())
            if applied[slot] < reports.passed_over:
                with self.store.transaction():
                    applied[slot] = reports.passed_over
            return slot
        if reports.client in self.state["evicted"]:
            raise PlqlError("the connection was silent for too long, and has lost its slot")
        slot = int(np.where(clients == 0, -np.inf, self._heard_s).argmin())
        if clients[slot] and self._heard_s[slot] > time.monotonic() - _ABANDONED_S:
            raise PlqlError(f"all {SLOTS} slots are taken: let vehicles share a connection")
        with self.store.transaction():
            self.state["evicted"][slot] = clients[slot] or self.state["evicted"][slot]
            clients[slot] = reports.client
            applied[slot] = reports.saved
        return slot
