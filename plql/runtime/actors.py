"""The eNodeB and the fleet as Ray actors. Keep this module's imports light: each actor pays."""

import pickle
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import ray

from plql.errors import PlqlError
from plql.road.trip import TRANSITION
from plql.runtime.enodeb import ENodeB
from plql.runtime.fleet import Fleet, compile_drive
from plql.runtime.messages import Batch, Changes, Receipt
from plql.runtime.store import Address, SharedStore
from plql.runtime.table_view import TableView

PUSHES_IN_FLIGHT = 2  # for each fleet: one being applied while the next is driven


def seal(value: object) -> bytes:
    """Ray hands out arrays read-only, for which numba would compile every kernel again."""
    return pickle.dumps(value, protocol=4)


def duty_file(address: Address) -> Path:
    """Where a restarted eNodeB finds its duty: Ray does not keep large arguments for that."""
    return address.lock.with_name("duty")


class ENodeBActor(ENodeB):
    def __init__(self, address: Address) -> None:
        try:
            store = SharedStore(address)
        except (FileNotFoundError, PermissionError):
            raise PlqlError(
                "the eNodeB cannot open the table: run plql as the same user, and with the same "
                "/dev/shm, as its node's Ray processes, as `ray job submit` does"
            ) from None
        super().__init__(pickle.loads(duty_file(address).read_bytes()), store)

    def ready(self) -> None:
        """Load the kernel, so that the clock does not count that."""
        self.duty.agent.learn(self.state, np.frombuffer(b"", TRANSITION), 0)
        self.duty.agent.policy(self.state)

    def changes(self, serial: int) -> Changes:
        return self.store.changes(serial)


class VehicleActor:
    """It holds nothing between calls, so Ray can repeat a call on a replacement."""

    def ready(self, itinerary: bytes, address: Address, enodeb: Any) -> tuple[str, bool]:
        """Load the kernel. Returns the node, and whether the table is read in place."""
        table = TableView(address, lambda: ray.get(enodeb.changes.remote(-1)))
        compile_drive(pickle.loads(itinerary), table.q)
        return ray.get_runtime_context().get_node_id(), table.serial is None

    def run(self, itinerary: bytes, address: Address, enodeb: Any, number: int) -> None:
        """Drive what is left of the fleet's quota."""
        fleet = Fleet(pickle.loads(itinerary), ray.get(enodeb.join.remote(number)))
        table = TableView(address, lambda: ray.get(enodeb.changes.remote(-1)))

        def push(batch: Batch) -> tuple[Batch, Any]:
            return batch, enodeb.push.remote(batch, table.serial)

        pending: deque[tuple[Batch, Any]] = deque()
        while pending or fleet.driven < fleet.quota:
            if fleet.driven < fleet.quota and len(pending) < PUSHES_IN_FLIGHT:
                pending.append(push(fleet.drive(table.q, int(table.applied))))
                continue
            receipt: Receipt = ray.get(pending[0][1])
            if receipt.dismissed:
                return
            table.take(receipt.changes)
            if receipt.applied >= pending[0][0].end:
                pending.popleft()
            else:  # a restarted eNodeB got them out of order
                pending = deque(push(batch) for batch, _ in pending)
