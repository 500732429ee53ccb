"""One vehicle of a simulator or a testbed, under a live service."""

import random
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from plql.core.errors import InputError
from plql.road.locator import Beam
from plql.road.radio_map import NULL
from plql.service.vehicles.session import Session
from plql.service.vehicles.track import Tick, Track, extended


class Vehicle(ABC):
    """Call `tick` at each step of a simulation. Or `report` and `decide` in each new zone."""

    def __init__(self, session: Session, rng: random.Random) -> None:
        self._session = session
        self._rng = rng
        self._present = True
        self._track: Track | None = None
        self._served_by = NULL

    def tick(
        self,
        time_s: float,
        position_m: float | None = None,
        speed_mps: float | None = None,
        direction: int | None = None,
        level: int | None = None,
        data_gbit: float = 0.0,
        probes: Mapping[Beam, int] | None = None,
        *,
        power_db: float | None = None,
        probes_db: Mapping[Beam, float | None] | None = None,
        latitude: float | None = None,
        longitude: float | None = None,
    ) -> Beam:
        """The beam to use until the next tick, as (station, beam), or None if there is none.

        A refused tick raises InputError, and changes nothing.

        Args:
            time_s, position_m, speed_mps: the vehicle's clock, place and speed.
            latitude, longitude: in place of the position, on a road whose log had those.
            direction: 0 toward higher positions, 1 toward lower.
            level, data_gbit: on a map, what the held beam brought since the last tick. Without
                a level, the one with the nearest rate is taken, with a warning.
            probes: on a map, the levels that other beams show now.
            power_db, probes_db: for a service that takes power, what the held beam and each
                beam of `to_probe` measured at the last tick. None is a beam that was not heard.
        """
        tick = Tick(
            time_s,
            position_m,
            speed_mps,
            direction,
            level,
            data_gbit,
            probes,
            power_db,
            probes_db,
            latitude,
            longitude,
        )
        return self._apply(self._prepare(tick))

    @property
    @abstractmethod
    def to_probe(self) -> list[Beam]:
        """The beams worth measuring for the next `tick`."""

    @abstractmethod
    def decide(
        self,
        position_m: float,
        speed_mps: float,
        direction: int,
        beam: Beam,
        level: int,
        probes: Mapping[Beam, int] | None = None,
    ) -> Beam:
        """The beam to use in this zone, as (station, beam), or None if none covers it.

        `position_m`, `speed_mps`, `direction` and `probes` are as for `tick`. `beam` and `level`
        are those of the last epoch: None and 0 at first.
        """

    @abstractmethod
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
        """Report on the last decision. A refused report raises InputError, and changes nothing.

        Args:
            data_gbit, duration_s, level: what its epoch brought.
            position_m, speed_mps: the vehicle's now. The position is None if it has left the road.
            beam: the one that it used, if that is not the one it was told to.
        """

    def leave(
        self, *, power_db: float | None = None, probes_db: Mapping[Beam, float | None] | None = None
    ) -> None:
        """End its trip. Its reports stay with the connection until the service has saved them.

        `power_db` and `probes_db` are as for a further `tick`: what it measured after its last one.
        """
        has_power = power_db is not None or probes_db is not None
        heard = self._checked_power(power_db, probes_db) if has_power else None
        with self._session.lock:
            if not self._session.closed:
                if heard is not None:
                    self._take_last_power(heard)
                self._end_trip()
            self._serve(NULL)
            if self._present:
                self._session.sender.vehicles -= 1
            self._present = False

    def _prepare(self, tick: Tick) -> tuple[Track, Any]:
        """Check a tick, and change nothing. `_apply` takes the result."""
        self._require_present()
        track = extended(self._track, tick, self._session.axis)
        return track, self._checked(tick, track)

    def _apply(self, prepared: tuple[Track, Any]) -> Beam:
        track, checked = prepared
        if self._track and track.time_s < self._track.time_s:  # the last tick's time was wrong
            self._end_trip()
        self._track = track
        return self._advance(checked)

    @abstractmethod
    def _checked(self, tick: Tick, track: Track) -> Any:
        """What `_advance` needs of a tick. Raises if the tick cannot be right."""

    @abstractmethod
    def _advance(self, tick: Any) -> Beam:
        """Take a checked tick. Returns the beam to use."""

    @abstractmethod
    def _checked_power(self, power_db: Any, probes_db: Any) -> dict[Any, float]:
        """The power of each beam that was heard. Raises if it cannot be right."""

    def _take_last_power(self, heard: dict[Any, float]) -> None:  # noqa: B027
        """That of the trip's last sample."""

    @abstractmethod
    def _end_trip(self) -> None:
        """Report what is left to report. A further tick begins another trip."""

    def _serve(self, beam: int) -> None:
        """Count the vehicle in that beam's load, and in no other's."""
        if beam != self._served_by:
            with self._session.lock:
                self._session.sender.move_load(self._served_by, beam)
            self._served_by = beam

    def _beyond_m(self, position_m: float) -> float:
        """How far a position lies past the nearer end of the road. On the road it is negative."""
        start_m, end_m = self._session.locator.ends_m
        return max(start_m - position_m, position_m - end_m)

    def _require_present(self) -> None:
        if not self._present or self._session.closed:
            raise InputError("the vehicle has left, or its connection is closed")
