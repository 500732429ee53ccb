"""How each vehicle gets the number by which an agent and the audit know it.

A connection numbers its own vehicles, and the eNodeB lends each of those one of the service's
numbers for as long as the connection lasts. The `key` of that number's VEHICLE record says to
whom: the connection's random id, plus the vehicle's number there. So it is in every checkpoint.
"""

import warnings
from collections import deque

import numpy as np

_MAX_NUMBERS = 2**16  # as many as a report can tell apart
_LAST_NUMBER = _MAX_NUMBERS - 1  # shared by all vehicles beyond those


class ConnectionNumbers:
    """The numbers of one connection's vehicles. Hold the session's lock to use it."""

    def __init__(self, limit: int | None) -> None:
        """`limit` is the service's count of numbers, if its agent can see them."""
        self._limit = limit
        self._issued = 0
        self._free: deque[int] = deque()

    def take(self) -> int:
        if self._free:
            return self._free.popleft()
        number = self._issued
        self._issued += 1
        if number == self._limit:
            warnings.warn(
                f"more than {self._limit:,} vehicles are reporting, and the service has no more "
                "numbers: its agent sees all further ones as one step.vehicle. Call leave() on "
                "those that have gone",
                stacklevel=2,
            )
        return min(number, _LAST_NUMBER)

    def give_back(self, number: int) -> None:
        if number < _LAST_NUMBER:  # others may still have the last
            self._free.append(number)


def renumber(
    reports: np.ndarray, client: int, vehicles: np.ndarray, clients: np.ndarray, silent: np.ndarray
) -> int:
    """Turn a connection's numbering into the service's, in `reports` and in `vehicles`.

    `clients` has each slot's connection, and `silent` whether it has fallen silent. Returns how
    many of the reports have to share the last number, since none was left for their vehicle.
    """
    own_numbers, of_report = np.unique(reports["vehicle"], return_inverse=True)
    keys = np.uint64(client) + own_numbers.astype(np.uint64)
    numbers = _find(keys, vehicles["key"])
    newcomers = np.flatnonzero(numbers < 0)
    if len(newcomers):
        free = _free(vehicles["key"], clients, silent)[: len(newcomers)]
        admitted = newcomers[: len(free)]
        numbers[admitted] = free
        vehicles["key"][free] = keys[admitted]
    sharing = numbers < 0
    numbers[sharing] = len(vehicles) - 1
    reports["vehicle"] = numbers[of_report]
    return int(sharing[of_report].sum())


def count_by_vehicle(reports: np.ndarray, first: int, vehicles: np.ndarray) -> None:
    """Count the reports by vehicle, where their connection has counted them from `first`.

    The counts are shifted and not replaced, so that the audit sees any break in the connection's.
    """
    order = np.argsort(reports["vehicle"], kind="stable")
    vehicle = reports["vehicle"][order]
    rank = np.arange(len(vehicle)) - vehicle.searchsorted(vehicle)  # among its vehicle's reports
    by_vehicle = vehicles["transitions"][vehicle] + rank
    by_connection = first + order
    shift = by_vehicle - by_connection
    reports["number"][order] += (shift % 2**32).astype(np.uint32)
    vehicles["transitions"] += np.bincount(vehicle, minlength=len(vehicles))


def _find(wanted: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The index in `keys` of each wanted key, or -1 if it is not there."""
    order = np.argsort(keys)
    found = order.take(keys[order].searchsorted(wanted), mode="clip")
    return np.where(keys[found] == wanted, found, -1)


def _free(keys: np.ndarray, clients: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """The numbers that nobody has, and then those of silent connections, which may be dead."""
    connected = clients != 0
    ids = clients[connected, None].astype(np.uint64)
    # [connections, numbers]. A key below the id wraps around, and so is too large as well.
    holds = keys - ids < _MAX_NUMBERS
    unused = ~holds.any(axis=0)
    of_silent = holds[silent[connected]].any(axis=0)
    return np.concatenate([np.flatnonzero(unused), np.flatnonzero(of_silent)])
