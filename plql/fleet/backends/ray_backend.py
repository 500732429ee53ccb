"""What a run on Ray needs: shared memory, and batches that are worth a call.

Ray is slow to import, so that waits until a run starts.
"""

import math
import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from plql.core.config.learning import RunSettings
from plql.fleet.backends.mailbox import pushes_in_flight
from plql.fleet.enodeb.enodeb import ENodeBConfig
from plql.fleet.enodeb.store import SharedStore, Store
from plql.fleet.vehicles.driving import FleetConfig
from plql.methods.update_rules.agent import Defaults, State

if TYPE_CHECKING:
    from plql.fleet.backends.ray_run import RayRun

# A round is as many pushes as can be in flight. With fewer, vehicles would not see the table learn.
_MIN_ROUNDS = 16
_MAX_BEAMS_PER_BATCH = 2**23  # transitions times beams per zone: a few hundredths of a second
_LARGE_LINKS = 100_000


@dataclass(frozen=True)
class RayBackend:
    """Runs the vehicles and the eNodeB as Ray actors. `LocalBackend` documents the methods."""

    run: RunSettings

    def default_batch(self, transitions: int, fleets: int, beams: float, agent: Defaults) -> int:
        """A batch just large enough to be worth a call, since a stale table harms the policy."""
        in_flight = pushes_in_flight(fleets)
        agent_limit = max(agent.max_batch, agent.max_queued // in_flight)
        time_limit = int(_MAX_BEAMS_PER_BATCH / beams)
        batch = max(transitions // (in_flight * _MIN_ROUNDS), 1)
        return min(batch, agent_limit, time_limit)

    def least_per_fleet(self, vehicles: int, links: int) -> int:
        """On a large road, more actors than cores would only use memory."""
        if links > _LARGE_LINKS and not self.run.address:
            return math.ceil(vehicles / (os.cpu_count() or 1))
        return 1

    def open_store(self, state: State, fleets: int) -> AbstractContextManager[Store]:
        from plql.fleet.backends.ray_session import check_ready

        check_ready(fleets + self._writers(fleets), self.run.address)
        return SharedStore.create(state)

    def start(
        self, fleets: FleetConfig, enodeb: ENodeBConfig, store: Store
    ) -> AbstractContextManager["RayRun"]:
        from plql.fleet.backends.ray_run import ray_run

        assert isinstance(store, SharedStore)
        writers = self._writers(fleets.traffic.fleets)
        return ray_run(fleets, enodeb, store, writers, self.run.address)

    def _writers(self, fleets: int) -> int:
        return 1 if self.run.writers == "serial" else min(self.run.writer_processes, fleets)
