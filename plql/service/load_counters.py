"""How many vehicles each beam is serving, in shared memory beside the table."""

import numpy as np

from plql.algorithm import shared_memory
from plql.service.protocol import SEATS


class LoadBoard:
    """A row for each seat, and their sum. The eNodeB alone writes, and a count is never exact for
    long, so readers take no lock."""

    def __init__(self, segment: str, beams: int) -> None:
        rows = shared_memory.attach(segment)[: self.size(beams)].view(np.int32).reshape(-1, beams)
        self._seats, self.total = rows[:SEATS], rows[SEATS]

    @staticmethod
    def size(beams: int) -> int:
        return 4 * (SEATS + 1) * beams

    def post(self, seat: int, load: np.ndarray) -> None:
        self.total += load - self._seats[seat]
        self._seats[seat] = load

    def expire(self, silent: np.ndarray) -> None:
        """Clear those seats. It also mends a sum that a killed eNodeB left half done."""
        self._seats[silent] = 0
        self.total[:] = self._seats.sum(axis=0)

    def others(self, seat: int) -> np.ndarray:
        return np.maximum(self.total - self._seats[seat], 0)
