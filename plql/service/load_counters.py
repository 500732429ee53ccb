"""How many vehicles each beam is serving, in shared memory beside the table."""

import numpy as np

from plql.fleet.enodeb import shared_memory
from plql.service.protocol import SLOTS


class LoadCounters:
    """A row of counts for each connection's slot, and a last row with their sum.

    The eNodeB alone writes, and a count is never exact for long, so readers take no lock.
    """

    def __init__(self, segment: str, beams: int) -> None:
        rows = shared_memory.attach(segment)[: self.size(beams)].view(np.int32).reshape(-1, beams)
        self._slots = rows[:SLOTS]
        self.total = rows[SLOTS]

    @staticmethod
    def size(beams: int) -> int:
        """The bytes that the counters take."""
        return 4 * (SLOTS + 1) * beams

    def post(self, slot: int, load: np.ndarray) -> None:
        self.total += load - self._slots[slot]
        self._slots[slot] = load

    def expire(self, silent: np.ndarray) -> None:
        """Clear the silent slots. This also mends a sum that a killed eNodeB left half done."""
        self._slots[silent] = 0
        self.total[:] = self._slots.sum(axis=0)

    def others(self, slot: int) -> np.ndarray:
        """Each beam's load from all connections but the one in `slot`."""
        return np.maximum(self.total - self._slots[slot], 0)
