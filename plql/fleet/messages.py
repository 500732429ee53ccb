"""What vehicles and the eNodeB say to each other.

A *fleet* is the vehicles of one actor: by default, one vehicle. Of `n` fleets, fleet `f`
has the vehicles f, f + n, f + 2n and so on.
"""

from types import EllipsisType
from typing import NamedTuple

import numpy as np


class JoinReply(NamedTuple):
    """The answer to joining: where the fleet stood after its last applied batch."""

    fleet: int
    incarnation: int  # batches of an earlier incarnation, which may still arrive, are refused
    applied: int
    vehicles: bytes  # VEHICLE records


class Batch(NamedTuple):
    fleet: int
    incarnation: int
    first: int  # how many of the fleet's transitions come before these
    end: int  # and how many with them
    read_at: int  # how many updates the model had seen when the fleet began to act on it
    period: int  # how often the road had changed
    transitions: bytes | memoryview  # the run's reports; a view lasts until the next batch
    vehicles: bytes  # as they stand after these transitions

    def detached(self) -> "Batch":
        """A copy to keep or send. Ray moves bytes faster than arrays."""
        return self._replace(transitions=bytes(self.transitions))


class Change(NamedTuple):
    """New values for a part of an array."""

    where: np.ndarray | EllipsisType
    values: np.ndarray


class Changes(NamedTuple):
    """What brings a copy of the model up to one numbered snapshot, taken between two updates."""

    serial: int  # ask with this next time
    applied: int  # how many updates the snapshot holds
    arrays: dict[str, Change]


class PushReply(NamedTuple):
    applied: int  # of the fleet's transitions; short of the batch's end, it must be sent again
    refused: bool = False  # the run is over, or the fleet has been replaced
    changes: Changes | None = None
