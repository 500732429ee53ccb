"""The eNodeB and the fleet as Ray actors. Keep the imports light: every actor loads them."""

import ctypes
import pickle
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import ray

from plql.core.errors import PlqlError
from plql.core.files import replacing
from plql.fleet.backends.mailbox import mailbox_slots, next_batch, open_mailbox
from plql.fleet.enodeb.enodeb import ENodeB
from plql.fleet.enodeb.store import SharedStore, StoreAddress
from plql.fleet.messages import Batch, PushReply
from plql.fleet.vehicles.driving import Fleet, FleetConfig, compile_drive
from plql.fleet.vehicles.model_view import ModelView

_CONFIG = "config"


def pickled(value: object) -> bytes:
    """Ray hands out arrays read-only, for which numba would compile every kernel again."""
    return pickle.dumps(value, protocol=4)


def pickled_for_sharing(value: object) -> list[Any]:
    """The same with the arrays apart, so that a node's actors share one copy of them."""
    arrays: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return [rest, *(np.frombuffer(array.raw(), np.uint8) for array in arrays)]


def unpickled_shared(data: list[Any]) -> Any:
    """Its arrays say that they can be written, and must not be. They last as long as `data`."""
    rest, *arrays = data
    views = ((ctypes.c_uint8 * len(array)).from_address(array.ctypes.data) for array in arrays)
    return pickle.loads(rest, buffers=views)


def write_config(address: StoreAddress, config: object) -> None:
    """In a file, since Ray does not keep large arguments for an actor's restart."""
    with replacing(address.lock.with_name(_CONFIG)) as file:
        file.write(pickled(config))


def config_and_store(address: StoreAddress) -> tuple[Any, SharedStore]:
    """What an eNodeB's actor starts from."""
    try:
        store = SharedStore(address)
    except (FileNotFoundError, PermissionError):
        raise PlqlError(
            "the eNodeB cannot open the table: run plql as the same user, and with the same "
            "/dev/shm, as its node's Ray processes, as `ray job submit` does"
        ) from None
    return pickle.loads(address.lock.with_name(_CONFIG).read_bytes()), store


class ENodeBActor(ENodeB):
    def __init__(self, address: StoreAddress, mailbox: str | None = None) -> None:
        super().__init__(*config_and_store(address))
        self._mailbox = open_mailbox(mailbox)

    def collect(self, batch: Batch, where: slice) -> PushReply:
        """A push whose transitions lie in the mailbox."""
        assert self._mailbox is not None
        return self.push(batch._replace(transitions=self._mailbox[where].data.toreadonly()))


class _Push(NamedTuple):
    """A batch that the eNodeB has not yet confirmed."""

    batch: Batch
    slot: slice  # of the mailbox
    call: Any


class VehicleActor:
    """It holds nothing between calls, so Ray can repeat a call on a replacement."""

    def ready(self, config: list[Any], address: StoreAddress, enodeb: Any) -> tuple[str, bool]:
        """Load the kernel. Returns the node, and whether the model is read in place."""
        fleet_config = unpickled_shared(config)
        view = _view(fleet_config, address, enodeb)
        compile_drive(fleet_config, view.model)
        return ray.get_runtime_context().get_node_id(), view.serial is None

    def run(
        self,
        config: list[Any],
        address: StoreAddress,
        enodeb: Any,
        number: int,
        mailbox: str | None,
    ) -> None:
        """Drive what is left of the fleet's quota."""
        fleet = Fleet(unpickled_shared(config), ray.get(enodeb.join.remote(number)))
        view = _view(fleet.config, address, enodeb)
        mail = open_mailbox(mailbox)
        free_slots = deque(mailbox_slots(fleet.config)[number :: fleet.config.traffic.fleets])

        def push(batch: Batch, slot: slice) -> _Push:
            if mail is None:
                return _Push(batch, slot, enodeb.push.remote(batch, view.serial))
            where = slice(slot.start, slot.start + len(batch.transitions))
            return _Push(batch, slot, enodeb.collect.remote(batch._replace(transitions=b""), where))

        pending: deque[_Push] = deque()
        while pending or fleet.driven < fleet.quota:
            if fleet.driven < fleet.quota and free_slots:
                slot = free_slots.popleft()
                into = fleet.buffer if mail is None else mail[slot].view(fleet.config.report)
                count = next_batch(fleet.quota - fleet.driven)
                batch = fleet.drive(view.model, int(view.applied), into[:count])
                pending.append(push(batch.detached() if mail is None else batch, slot))
                continue
            reply: PushReply = ray.get(pending[0].call)
            if reply.refused:
                return
            view.take(reply.changes)
            if reply.applied >= pending[0].batch.end:
                free_slots.append(pending.popleft().slot)
            else:  # a restarted eNodeB got them out of order
                pending = deque(push(each.batch, each.slot) for each in pending)


def _view(config: FleetConfig, address: StoreAddress, enodeb: Any) -> ModelView:
    return ModelView(address, config.published, lambda: ray.get(enodeb.changes.remote(-1)))
