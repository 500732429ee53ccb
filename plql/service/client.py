"""How a simulator or a testbed puts its vehicles under a running service."""

import math
import os
import random
import threading
from typing import Any, Self

import numpy as np

from plql.errors import InputError
from plql.jit import kernel
from plql.road.coverage import NO_LINK, Coverage, heading, link_of, within_reach
from plql.road.locator import Beam, Locator, finite
from plql.road.radio_map import LEVELS, NULL
from plql.service.outbox import Outbox
from plql.service.protocol import key_path
from plql.yardsticks.layout import Layout, greedy, has_row, row_of

_UNDECIDED = "report: there is no decision to report on; call decide first"


class Connection:
    """A link to a service, for any number of vehicles. Close it, or use it in a `with`."""

    def __init__(self, service: str | os.PathLike[str], patience_s: float) -> None:
        self._outbox = Outbox(key_path(service), patience_s)
        self.radio_map, self._coverage, self._layout, *_ = self._outbox.welcome
        self._locator, self._lock = Locator(self.radio_map), threading.Lock()
        self._closed = False
        _decide(
            self._coverage,
            self._layout,
            self._outbox.table.q,
            0,
            0,
            self._coverage.min_speed_mps,
            NULL,
            0,
            0.0,
            0.0,
            0.0,
        )

    def join(self, *, seed: int | None = None) -> "Vehicle":
        """A new vehicle. `seed` drives its exploration."""
        with self._lock:
            self._outbox.vehicles += 1
        return Vehicle(self, random.Random(seed))

    def close(self) -> None:
        """Wait until the service has saved every report, then let go of it."""
        self._closed = True
        self._outbox.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(service: str | os.PathLike[str], *, patience_s: float = 120.0) -> Connection:
    """Connect to the service that runs in this folder, or that this key file describes.

    While the service is away, vehicles go on with the last table and their reports are kept.
    `patience_s` is how long to wait for it once they cannot be kept, and when closing.
    """
    return Connection(service, patience_s)


class Vehicle:
    """On entering a zone, `report` on the last decision and `decide` again."""

    def __init__(self, connection: Connection, rng: random.Random) -> None:
        self._connection, self._rng = connection, rng
        self._decision: tuple[int, ...] | None = None
        self._present = True

    def decide(
        self, position_m: float, speed_mps: float, direction: int, beam: Beam, level: int
    ) -> Beam:
        """The beam to use in this zone, as (station, beam), or None if none covers it.

        `direction` is 0 toward higher positions and 1 toward lower. `beam` and `level` are
        those of the last epoch: None and 0 at first.
        """
        connection = self._live()
        coverage, outbox, locator = connection._coverage, connection._outbox, connection._locator
        if direction not in (0, 1):
            raise InputError(f"direction is {direction!r}: must be 0 (up the road) or 1 (down)")
        where = locator.zone(position_m), int(direction), self._speed_class(speed_mps)
        table, draw = outbox.table, self._rng.random
        state = *where, locator.number(beam), _level(level)
        held, level, action = _decide(
            coverage, connection._layout, table.q, *state, outbox.epsilon, draw(), draw()
        )
        self._decision = int(table.applied), *where, held, level, action
        return locator.beams[action]

    def report(
        self,
        data_gbit: float,
        duration_s: float,
        level: int,
        position_m: float | None,
        speed_mps: float = 0.0,
        *,
        beam: Beam = None,
    ) -> None:
        """What the last decision brought, and where the vehicle is now: None if it has left.

        Give `beam` if it used another than it was told to. A report that cannot be right
        raises InputError, and changes nothing.
        """
        connection = self._live()
        if self._decision is None:
            raise InputError(_UNDECIDED)
        coverage, locator = connection._coverage, connection._locator
        read_at, zone, direction, speed, held, last_level, action = self._decision
        for name, value, least in (("data_gbit", data_gbit, 0), ("duration_s", duration_s, 1e-9)):
            if not least <= finite(name, value) <= 1e12:
                raise InputError(f"{name} is {value!r}: must be from {least:g} to 1e12")
        if beam is not None:
            action = locator.number(beam)
            if (
                not within_reach(coverage, zone, action)
                or link_of(coverage, zone, action) == NO_LINK
            ):
                raise InputError(f"beam {beam!r} does not cover the zone of the decision")
        done = position_m is None
        next_zone = zone if position_m is None else locator.zone(position_m)
        if not done and not 1 <= (next_zone - zone) * heading(direction) <= coverage.reach:
            raise InputError(
                f"position_m is {position_m!r}: an epoch ends on entering a zone from 1 to "
                f"{coverage.reach} ahead (as far as network.handover_s at top speed allows)"
            )
        levels = direction, speed, last_level, self._speed_class(speed_mps), _level(level), done
        with connection._lock:
            facts = connection._outbox.posted % 2**32, 0, zone, held, action, next_zone
            connection._outbox.post(read_at, (data_gbit, duration_s, *facts, *levels))
        self._decision = None

    def leave(self) -> None:
        """Its reports stay with the connection until the service has saved them."""
        with self._connection._lock:
            self._connection._outbox.vehicles -= self._present
        self._present = False

    def _live(self) -> Connection:
        if not self._present or self._connection._closed:
            raise InputError("the vehicle has left, or its connection is closed")
        return self._connection

    def _speed_class(self, speed_mps: float) -> int:
        """The nearest whole speed that the table has."""
        if finite("speed_mps", speed_mps) < 0:
            raise InputError(f"speed_mps is {speed_mps!r}: must not be negative")
        coverage = self._connection._coverage
        faster = math.floor(speed_mps + 0.5) - coverage.min_speed_mps
        return coverage.min_speed_mps + min(max(faster, 0), coverage.speeds - 1)


def _level(level: Any) -> int:
    if level not in range(LEVELS):
        raise InputError(f"level is {level!r}: must be a whole number from 0 to {LEVELS - 1}")
    return int(level)


@kernel
def _decide(
    coverage: Coverage,
    layout: Layout,
    q: np.ndarray,
    zone: int,
    direction: int,
    speed_mps: int,
    beam: int,
    level: int,
    epsilon: float,
    explore: float,
    pick: float,
) -> tuple[int, int, int]:
    """The beam and level as the table takes them, and the action."""
    if not has_row(coverage, layout, zone, direction, beam):  # its link is long lost
        beam, level = NULL, 0
    row = row_of(coverage, layout, zone, direction, speed_mps, beam, level)
    action = int(pick * row.actions) if explore < epsilon else greedy(layout, q, row, pick)
    link = coverage.first_link[zone] + action
    return beam, level, coverage.link_beam[link]
