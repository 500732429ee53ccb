"""The batches that are on their way to the eNodeB: how many, how large, and where they lie.

Ray would copy a large batch several times, which costs more than driving it. So a vehicle on the
eNodeB's node writes it to a mailbox in shared memory, and its push says where to look.
"""

import numpy as np

from plql.fleet.enodeb import shared_memory
from plql.fleet.vehicles.driving import FleetConfig

_CLOSING_PUSHES = 16  # small pushes at the end of a fleet's run
_CLOSING_BATCH = 16_384  # transitions in each of them


def pushes_in_flight(fleets: int) -> int:
    """How many pushes all fleets together may have on their way.

    Many fleets keep the eNodeB busy with one push each, and more would only queue.
    """
    return fleets if fleets > 4 else 2 * fleets


def mailbox_slots(config: FleetConfig) -> list[slice]:
    """The bytes of the mailbox that each push in flight may use."""
    size = config.batch * config.report.itemsize
    pushes = pushes_in_flight(config.traffic.fleets)
    return [slice(n * size, (n + 1) * size) for n in range(pushes)]


def next_batch(left: int) -> int:
    """The largest batch that a fleet may drive when it has `left` transitions to go.

    A stale table costs most at the end, so a fleet's last pushes are small ones.
    """
    return max(left - _CLOSING_PUSHES * _CLOSING_BATCH, _CLOSING_BATCH)


def open_mailbox(name: str | None) -> np.ndarray | None:
    """The mailbox's bytes, or None if there is no mailbox or this process cannot see it."""
    if not name:
        return None
    try:
        return shared_memory.attach(name)
    except (FileNotFoundError, PermissionError):
        return None
