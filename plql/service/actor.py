"""The eNodeB that never stops: it seats connections, applies their reports, and checkpoints."""

import pickle
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import ray
from ray.util.metrics import Gauge

from plql.agents.own import with_policy
from plql.agents.planner import Planner
from plql.algorithm import staleness
from plql.algorithm.enodeb import data_and_time
from plql.algorithm.messages import Batch
from plql.algorithm.store import Address
from plql.algorithm.validation import possible
from plql.backends.actors import ENodeBActor, seal
from plql.errors import PlqlError, UserCodeError
from plql.policies.sharing import CrowdPlan, no_load
from plql.road.reports import transitions_of
from plql.runs.folder import CURVE, Checkpoint, RunFolder
from plql.service.load_counters import LoadBoard
from plql.service.protocol import SEATS, Answer, Reports, Welcome

_SILENT_S = 3.0  # after this a connection's vehicles no longer count as present
_ABANDONED_S = 600.0  # and after this its seat may go to another
_RECENT_TICKS = 10
_GAUGES = ("vehicles", "updates_per_s", "staleness_median", "staleness_max", "rate_gbps")


@dataclass(frozen=True)
class Charter:
    """What a service is told beyond an eNodeB's duty."""

    folder: Path
    name: str
    welcome: Welcome
    epsilon_start: float
    epsilon_end: float
    frozen: bool


def charter_file(address: Address) -> Path:
    return address.lock.with_name("charter")


class ServiceActor(ENodeBActor):
    """A seat is a fleet in the eNodeB's books, and its incarnation the client's number."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self.charter: Charter = pickle.loads(charter_file(address).read_bytes())
        self._saved: dict[int, int] = {}  # by client
        self._heard_s = np.full(SEATS, time.monotonic())
        self._present = np.zeros(SEATS, int)
        self._odd_speeds: dict[int, int] = {}  # by client
        welcome = self.charter.welcome
        self._board = LoadBoard(welcome.board, len(welcome.coverage.beam_station))
        self._crowd: tuple[int, CrowdPlan] | None = None
        self._planned = 0, 1, 0.0  # for which updates and vehicles, and when it may be redone
        self._failure: UserCodeError | None = None
        self._traffic = np.zeros(2)  # Gbit and seconds that were reported
        self._ticks: deque[np.ndarray] = deque([self._sample()], _RECENT_TICKS)
        self._gauges = {name: Gauge(f"plql_{name}", tag_keys=("service",)) for name in _GAUGES}
        here = ray.get_runtime_context().get_node_id()
        node = next(node for node in ray.nodes() if node["NodeID"] == here)
        host, port = node["NodeManagerAddress"], node["MetricsExportPort"]
        self._metrics_url = f"http://{host}:{port}/metrics" if port > 0 else None

    def welcome(self) -> bytes:
        return seal(self.charter.welcome)

    def report(self, reports: Reports) -> Answer:
        seat = self._seat(reports)
        self._heard_s[seat], self._present[seat] = time.monotonic(), reports.vehicles
        self._board.post(seat, np.frombuffer(reports.load, np.int32))
        if reports.odd_speeds:
            self._odd_speeds[reports.client] = reports.odd_speeds
        applied = int(self.state["fleet_applied"][seat])
        if reports.first <= applied and not self._failure:
            new = np.frombuffer(reports.transitions, self.duty.report)[applied - reports.first :]
            try:
                applied = self._take(seat, reports, new.copy(), applied) if len(new) else applied
            except UserCodeError as error:  # the service stops; its clients keep their reports
                self._failure = error
        saved = applied if self.charter.frozen else self._saved.get(reports.client, 0)
        changes = None if reports.serial is None else self.store.changes(reports.serial)
        others, plan = None if changes is None else self._board.others(seat), self._crowd_plan()
        plan = plan if plan and plan[0] != reports.plan_stamp else None
        return Answer(applied, saved, self._epsilon(), changes, seat, others, plan)

    def leave(self, client: int) -> None:
        """Called once all of the client's reports are saved."""
        with self.store.transaction():
            seat = self.state["incarnation"] == client
            self.state["incarnation"][seat], self._present[seat] = 0, 0
        self._board.expire(seat)

    def save(self) -> None:
        if not self.charter.frozen:
            state = self.store.copy()
            RunFolder(self.charter.folder).write_checkpoint(
                Checkpoint(with_policy(self.duty.agent, state), np.empty(0, CURVE), False)
            )
            self._saved = dict(
                zip(state["incarnation"].tolist(), state["fleet_applied"].tolist(), strict=True)
            )

    def tick(self) -> dict[str, Any]:
        """Called once a second: it moves the window of recent figures, and publishes them."""
        if self._failure:
            raise self._failure
        self._ticks.append(self._sample())
        status = self.status()
        figures = status | {f"staleness_{key}": value for key, value in status["staleness"].items()}
        for name, gauge in self._gauges.items():
            gauge.set(float(figures[name]), {"service": self.charter.name})
        return status

    def status(self) -> dict[str, Any]:
        elapsed_s, updates, data_gbit, driven_s = (self._sample() - self._ticks[0]).tolist()
        self._board.expire(self._silent())
        beams, load = self.charter.welcome.radio_map.beams(), self._board.total
        return {
            "vehicles": self._vehicles_present(),
            "load": [
                {"station": beams[n][0], "beam": beams[n][1], "vehicles": int(load[n])}
                for n in np.argsort(-load, kind="stable")[: np.count_nonzero(load)]
            ],
            "odd_speeds": sum(self._odd_speeds.values()),
            "updates": int(self.state["applied"]),
            "updates_per_s": updates / elapsed_s,
            "staleness": staleness.summary(self.state),
            "rate_gbps": data_gbit / driven_s if driven_s else 0.0,
            "epsilon": self._epsilon(),
            "frozen": self.charter.frozen,
            "metrics_url": self._metrics_url,
        }

    def _silent(self) -> np.ndarray:
        return self._heard_s < time.monotonic() - _SILENT_S

    def _vehicles_present(self) -> int:
        return int(self._present[~self._silent()].sum())

    def _crowd_plan(self) -> tuple[int, CrowdPlan] | None:
        """Made anew when the data or the traffic have changed, in a fifth of the time at most."""
        agent, sharing = self.duty.agent, str(self.charter.welcome.settings["network.sharing"])
        if sharing == "none" or not isinstance(agent, Planner):
            return None
        updates, vehicles = int(self.state["applied"]), max(self._vehicles_present(), 1)
        (then, for_vehicles, due_s), now_s = self._planned, time.monotonic()
        changed = updates > 1.05 * then or not 0.8 < vehicles / for_vehicles < 1.25
        if not self._crowd or (changed and now_s > due_s):
            optimism = agent.optimism * (not self.charter.frozen)
            load = no_load(agent.coverage, sharing)
            self._crowd = time.time_ns(), agent.plan_for_crowd(self.state, optimism, load, vehicles)
            self._planned = updates, vehicles, now_s + 5 * (time.monotonic() - now_s)
        return self._crowd

    def _sample(self) -> np.ndarray:
        return np.array([time.monotonic(), self.state["applied"], *self._traffic])

    def _epsilon(self) -> float:
        """With no end to aim at, it falls as 1 / updates: halfway at ten for each cell."""
        charter, updates = self.charter, self.duty.head_start + int(self.state["applied"])
        left = 1 / (1 + updates / (10 * len(self.state["visits"])))
        epsilon = charter.epsilon_end + (charter.epsilon_start - charter.epsilon_end) * left
        return 0.0 if charter.frozen else epsilon

    def _seat(self, reports: Reports) -> int:
        clients = self.state["incarnation"]
        if reports.client in clients:
            return int((clients == reports.client).argmax())
        if reports.client in self.state["evicted"]:
            raise PlqlError("the connection was silent for too long, and has lost its seat")
        seat = int(np.where(clients == 0, -np.inf, self._heard_s).argmin())
        if clients[seat] and self._heard_s[seat] > time.monotonic() - _ABANDONED_S:
            raise PlqlError(f"all {SEATS} seats are taken: let vehicles share a connection")
        with self.store.transaction():
            self.state["evicted"][seat] = clients[seat] or self.state["evicted"][seat]
            clients[seat], self.state["fleet_applied"][seat] = reports.client, reports.saved
        return seat

    def _take(self, seat: int, reports: Reports, new: np.ndarray, applied: int) -> int:
        welcome = self.charter.welcome
        if not possible(new, welcome.coverage, welcome.layout).all():
            raise PlqlError("refused reports that cannot have happened on this road")
        self._traffic += data_and_time(transitions_of(new))
        if self.charter.frozen:
            with self.store.transaction():
                self.state["fleet_applied"][seat] += len(new)
            return applied + len(new)
        # For the audit a seat is one vehicle, whose numbering goes on from client to client.
        vehicle = self.state["vehicles"][seat : seat + 1].copy()
        new["vehicle"] = seat
        new["number"] += np.uint32((int(vehicle["transitions"][0]) - applied) % 2**32)
        vehicle["transitions"] += len(new)
        batch = Batch(
            seat,
            reports.client,
            applied,
            applied + len(new),
            reports.read_at,
            0,
            new.tobytes(),
            vehicle.tobytes(),
        )
        return self.push(batch).applied
