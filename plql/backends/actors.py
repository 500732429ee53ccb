"""The eNodeB and the fleet as Ray actors. Keep this module's imports light: each actor pays."""

import ctypes
import pickle
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import ray

from plql.algorithm import shared_memory
from plql.algorithm.enodeb import ENodeB, compile_learning
from plql.algorithm.fleet import Fleet, compile_drive, pushes_in_flight
from plql.algorithm.messages import Batch, Changes, PushReply
from plql.algorithm.store import SharedStore, StoreAddress
from plql.backends.table_view import TableView
from plql.errors import PlqlError
from plql.road.trip import Road
from plql.yardsticks import optimal


def pickled(value: object) -> bytes:
    """Ray hands out arrays read-only, for which numba would compile every kernel again."""
    return pickle.dumps(value, protocol=4)


def pickled_for_sharing(value: object) -> list[Any]:
    """The same with the arrays apart, so that a node's actors share one copy of them."""
    arrays: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return [rest, *(np.frombuffer(array.raw(), np.uint8) for array in arrays)]


def _opened(data: list[Any]) -> Any:
    """Its arrays say that they can be written, and must not be. They last as long as `data`."""
    rest, *arrays = data
    views = ((ctypes.c_uint8 * len(array)).from_address(array.ctypes.data) for array in arrays)
    return pickle.loads(rest, buffers=views)


def config_file(address: StoreAddress) -> Path:
    """Where a restarted eNodeB finds its config: Ray does not keep large arguments for that."""
    return address.lock.with_name("enodeb")


def _open_mailbox(name: str | None) -> np.ndarray | None:
    """Shared memory with room for every push in flight, where there is any in sight.

    Ray would copy a large batch several times, which costs more than driving it. So a vehicle
    on the eNodeB's node drives into the mailbox, and its push says where to look.
    """
    with suppress(FileNotFoundError, PermissionError):
        return shared_memory.attach(name) if name else None
    return None


class ENodeBActor(ENodeB):
    def __init__(self, address: StoreAddress, mailbox: str | None = None) -> None:
        try:
            store = SharedStore(address)
        except (FileNotFoundError, PermissionError):
            raise PlqlError(
                "the eNodeB cannot open the table: run plql as the same user, and with the same "
                "/dev/shm, as its node's Ray processes, as `ray job submit` does"
            ) from None
        super().__init__(pickle.loads(config_file(address).read_bytes()), store)
        self._mailbox = _open_mailbox(mailbox)

    def ready(self) -> None:
        """Load the kernels, so that the clock does not count that."""
        compile_learning(self.config.agent, self.state, self.config.report)

    def changes(self, serial: int) -> Changes:
        return self.store.changes(serial)

    def collect(self, batch: Batch, where: slice) -> PushReply:
        """A push whose transitions lie in the mailbox."""
        assert self._mailbox is not None
        return self.push(batch._replace(transitions=self._mailbox[where].data.toreadonly()))


class VehicleActor:
    """It holds nothing between calls, so Ray can repeat a call on a replacement."""

    def ready(
        self, fleet_config: list[Any], address: StoreAddress, enodeb: Any
    ) -> tuple[str, bool]:
        """Load the kernel. Returns the node, and whether the table is read in place."""
        table = _view(address, enodeb)
        compile_drive(_opened(fleet_config), table.q)
        return ray.get_runtime_context().get_node_id(), table.serial is None

    def compile_optimum(self, fleet_config: list[Any]) -> None:
        """For the driver, which is compiling the rest and finds these kernels in the cache."""
        plan = _opened(fleet_config)
        if isinstance(plan.worlds[0], Road):
            optimal.compile_passes(plan.worlds[0], plan.layout)

    def run(
        self,
        fleet_config: list[Any],
        address: StoreAddress,
        enodeb: Any,
        number: int,
        mailbox: str | None,
    ) -> None:
        """Drive what is left of the fleet's quota."""
        fleet = Fleet(_opened(fleet_config), ray.get(enodeb.join.remote(number)))
        table, mail = _view(address, enodeb), _open_mailbox(mailbox)
        report, pushes = fleet.config.report, pushes_in_flight(fleet.config.traffic.fleets)
        size = fleet.config.batch * report.itemsize
        slots = deque((number * pushes + n) * size for n in range(pushes))

        def push(batch: Batch, slot: int) -> tuple[Batch, int, Any]:
            if mail is None:
                return batch, slot, enodeb.push.remote(batch, table.serial)
            where = slice(slot, slot + len(batch.transitions))
            return batch, slot, enodeb.collect.remote(batch._replace(transitions=b""), where)

        pending: deque[tuple[Batch, int, Any]] = deque()
        while pending or fleet.driven < fleet.quota:
            if fleet.driven < fleet.quota and slots:
                slot = slots.popleft()
                into = None if mail is None else mail[slot : slot + size].view(report)
                batch = fleet.drive(table.q, int(table.applied), into)
                pending.append(push(batch.detached() if mail is None else batch, slot))
                continue
            oldest, _, call = pending[0]
            reply: PushReply = ray.get(call)
            if reply.refused:
                return
            table.take(reply.changes)
            if reply.applied >= oldest.end:
                slots.append(pending.popleft()[1])
            else:  # a restarted eNodeB got them out of order
                pending = deque(push(batch, slot) for batch, slot, _ in pending)


def _view(address: StoreAddress, enodeb: Any) -> TableView:
    return TableView(address, lambda: ray.get(enodeb.changes.remote(-1)))
