"""The live eNodeB of a radio map: it applies its clients' transitions to a table."""

import time
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from plql.core.errors import PlqlError, UserCodeError
from plql.fleet.backends.actors import pickled
from plql.fleet.enodeb.enodeb import ENodeB, ENodeBConfig, data_and_time
from plql.fleet.enodeb.store import StoreAddress
from plql.fleet.messages import Batch
from plql.fleet.runs.folder import NO_CURVE, Checkpoint, RunFolder
from plql.fleet.vehicles.driving import Exploration
from plql.methods.controllers.learned import Conditions
from plql.methods.qtable.validation import possible
from plql.methods.update_rules.agent import Agent, State
from plql.road.reports import transitions_of
from plql.service.enodeb.live_actor import RECENT_TICKS, LiveActor, LiveConfig, Place
from plql.service.numbering import count_by_vehicle, renumber
from plql.service.protocol import Published, ReportBatch


@dataclass(frozen=True, kw_only=True)
class MapConfig(LiveConfig):
    agent: Agent
    head_start: int  # the updates that the agent had seen before this service began
    exploration: Exploration

    def save(self, folder: RunFolder, state: State, *, final: bool) -> None:
        """Frozen, the folder keeps the table that learning would go on from."""
        if not self.info.frozen:
            folder.write_checkpoint(Checkpoint(self.agent.to_store(state), NO_CURVE, final))


class _LastPlan(NamedTuple):
    """What the latest LoadPlan was made for."""

    updates: int
    vehicles: int
    redo_at_s: float  # at the earliest


class _ENodeB(ENodeB):
    def _vehicles(self, fleet: int) -> np.ndarray:
        """Any of them may be a connection's."""
        return self.state["vehicles"]


class ServiceActor(LiveActor):
    config: MapConfig
    gauges = (*LiveActor.gauges, "rate_gbps")

    def __init__(self, address: StoreAddress, place: Place) -> None:
        super().__init__(address, place)
        config = self.config
        learning = ENodeBConfig(
            agent=config.agent,
            snapshot_at=[],
            report=config.info.report,
            log=place.folder.log if config.info.settings["run.audit"] else None,
            head_start=config.head_start,
        )
        self._enodeb = _ENodeB(learning, self.store)
        self._odd_speeds: dict[int, int] = {}  # by client
        self._mixed_reports = 0  # of vehicles for which no number was left
        self._last_plan = _LastPlan(updates=-1, vehicles=1, redo_at_s=0.0)
        self._traffic = np.zeros(2)  # Gbit and seconds that were reported
        self._earlier_traffic = deque([self._traffic.copy()], RECENT_TICKS)

    def ready(self) -> None:
        self._enodeb.ready()

    def tick(self) -> dict[str, Any]:
        self._earlier_traffic.append(self._traffic.copy())
        return super().tick()

    def _figures(self) -> dict[str, Any]:
        data_gbit, driven_s = (self._traffic - self._earlier_traffic[0]).tolist()
        return {
            "odd_speeds": sum(self._odd_speeds.values()),
            "mixed_reports": self._mixed_reports,
            "rate_gbps": data_gbit / driven_s if driven_s else 0.0,
        }

    def _published(self, is_awaited: bool) -> Published:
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
            plan = config.agent.plan_for_load(self.state, conditions, explore=not self.frozen)
            self._load_plan = Published(time.time_ns(), pickled(plan))
            redo_at_s = started_s + 5 * (time.monotonic() - started_s)
            self._last_plan = _LastPlan(updates, vehicles, redo_at_s)
        return self._load_plan

    def _epsilon(self) -> float:
        """With no end to aim at, it falls as 1 / updates: halfway at ten for each cell."""
        config = self.config
        updates = config.head_start + int(self.state["applied"])
        left = 1 / (1 + updates / (10 * len(self.state["visits"])))
        start, end, _ = config.exploration
        return 0.0 if self.frozen else end + (start - end) * left

    def _take(self, slot: int, reports: ReportBatch, new: np.ndarray) -> None:
        if reports.odd_speeds:
            self._odd_speeds[reports.client] = reports.odd_speeds
        if not len(new):
            return
        agent = self.config.agent
        if not possible(new, agent.coverage, agent.layout).all():
            raise PlqlError("refused reports that cannot have happened on this road")
        self._traffic += data_and_time(transitions_of(new))
        if self.frozen:
            with self.store.transaction():
                self.state["fleet_applied"][slot] += len(new)
            return
        applied = int(self.state["fleet_applied"][slot])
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
        try:
            self._enodeb.push(batch)
        except UserCodeError as error:
            self._failure = error
