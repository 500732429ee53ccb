"""How a simulator or a testbed puts its vehicles under a running service."""

import os
import random
from pathlib import Path
from typing import Any, Self

from plql.road.radio_map import RadioMap
from plql.service.protocol import key_path
from plql.service.vehicles.drive_session import DriveSession
from plql.service.vehicles.drive_vehicle import DriveVehicle
from plql.service.vehicles.map_session import MapSession
from plql.service.vehicles.map_vehicle import MapVehicle
from plql.service.vehicles.sender import ReportSender
from plql.service.vehicles.vehicle import Vehicle


class Connection:
    """What `connect` gives, for any number of vehicles. Close it, or use it in a `with`."""

    def __init__(
        self, service: str | os.PathLike[str], patience_s: float, *, _outbox: Path | None = None
    ) -> None:
        sender = ReportSender(key_path(service), patience_s, _outbox)
        self.takes_power = sender.info.on_map is None
        self._session: Any = DriveSession(sender) if self.takes_power else MapSession(sender)
        self.radio_map: RadioMap = self._session.radio_map

    def join(self, *, seed: int | None = None) -> Vehicle:
        """A new vehicle. `seed` drives its exploration."""
        with self._session.lock:
            self._session.sender.vehicles += 1
        return self._vehicle(seed)

    def _vehicle(self, seed: int | None = None) -> Vehicle:
        kind = DriveVehicle if self.takes_power else MapVehicle
        return kind(self._session, random.Random(seed))

    def close(self) -> None:
        """Wait until the service has saved every report, then let go of it."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(service: str | os.PathLike[str], *, patience_s: float = 120.0) -> Connection:
    """A connection to `service`: its folder, or its key file.

    While the service is away, vehicles go on with the last model and their reports are kept.
    `patience_s` is how long to wait for it: at its start, when no more can be kept, and on closing.
    """
    return Connection(service, patience_s)
