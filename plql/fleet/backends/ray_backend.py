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

_QUEUES_PER_RUN = 16  # at least, so that vehicles see the table learn; a queue is all in flight
_BEAMS_A_BATCH = 2**23  # a few hundredths of a second
_LARGE_LINKS = 100_000


@dataclass(frozen=True)
class RayBackend:
    """It has the methods of `LocalBackend`."""

    run: RunSettings

    def default_batch(self, transitions: int, fleets: int, beams: float, agent: Defaults) -> int:
        """No larger than is worth a call, since a stale table costs the policy."""
        queue = pushes_in_flight(fleets)
        most = min(max(agent.max_batch, agent.max_queued // queue), int(_BEAMS_A_BATCH / beams))
        return min(max(transitions // (queue * _QUEUES_PER_RUN), 1), most)

    def least_per_fleet(self, vehicles: int, links: int) -> int:
        """On a large road, more actors than cores would only use memory."""
        large = links > _LARGE_LINKS and not self.run.address
        return math.ceil(vehicles / (os.cpu_count() or 1)) if large else 1

    def open_store(self, state: State, fleets: int) -> AbstractContextManager[Store]:
        from plql.fleet.backends.ray_session import check_ready

        check_ready(fleets + self._writers(fleets), self.run.address)
        return SharedStore.create(state)

    def start(
        self, fleets: FleetConfig, enodeb: ENodeBConfig, store: Store
    ) -> AbstractContextManager["RayRun"]:
        from plql.fleet.backends.ray_run import ray_run

        assert isinstance(store, SharedStore)
        return ray_run(
            fleets, enodeb, store, self._writers(fleets.traffic.fleets), self.run.address
        )

    def _writers(self, fleets: int) -> int:
        return 1 if self.run.writers == "serial" else min(self.run.writer_processes, fleets)
