"""The vehicles that requests over HTTP drive."""

import hashlib
import json
import time
from collections import OrderedDict
from typing import Any

from starlette.exceptions import HTTPException

from plql.core.errors import InputError
from plql.road.locator import Beam
from plql.road.radio_map import NULL
from plql.service.http.bodies import MOST_ERRORS, Tick, Ticks
from plql.service.http.road_facts import road_of
from plql.service.vehicles import track
from plql.service.vehicles.connection import Connection
from plql.service.vehicles.vehicle import Vehicle

MAX_VEHICLES = 20_000
_REMEMBERED_BYTES = 64 * 2**20  # of answers, for requests that come again
_SILENT_S, FORGOTTEN_S = 10.0, 600.0  # until a vehicle counts as no load, and as having left


class Gateway:
    """The vehicles of all HTTP clients. One thread calls it."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._sender = connection, connection._session.sender
        self.road = road_of(connection)
        # Encoded once, since an answer may name beams by the hundred thousand.
        self._beam_json = {beam: _encoded(beam) for beam in connection._session.locator.beams}
        self._newcomer = connection._vehicle()  # only checks first ticks
        self._vehicles: dict[str, tuple[Vehicle, float]] = {}  # and when each was last heard
        self._answers: OrderedDict[str, tuple[bytes, bytes]] = OrderedDict()
        self._answer_bytes = 0

    def answer(self, request: Ticks, body: bytes) -> bytes:
        if request.request_id is None:
            return self._apply(request)
        digest = hashlib.sha256(body).digest()
        if request.request_id not in self._answers:
            self._answers[request.request_id] = digest, (answer := self._apply(request))
            self._answer_bytes += len(answer) + 500
        earlier, answer = self._answers[request.request_id]
        while self._answer_bytes > _REMEMBERED_BYTES:
            self._answer_bytes -= len(self._answers.popitem(last=False)[1][1]) + 500
        if earlier != digest:
            raise HTTPException(409, "this request_id was used for another request")
        return answer

    def expire(self, forgotten_s: float = FORGOTTEN_S) -> None:
        now_s, gone = time.monotonic(), []
        for name, (vehicle, heard_s) in self._vehicles.items():
            if now_s - heard_s >= forgotten_s:
                gone.append(name)
            elif now_s - heard_s > _SILENT_S:
                vehicle._serve(NULL)
        if gone:
            with self._sender.all_or_none():
                self._leave(gone)

    def _apply(self, request: Ticks) -> bytes:
        self._check_limits(request.ticks)
        prepared, choices = self._prepared(request.ticks), []
        with self._sender.all_or_none():
            now_s = time.monotonic()
            for tick, checked in zip(request.ticks, prepared, strict=True):
                vehicle = (self._vehicles.get(tick.vehicle) or (self._connection.join(),))[0]
                self._vehicles[tick.vehicle] = vehicle, now_s
                choices.append(
                    self._choice(tick.vehicle, vehicle._apply(checked), vehicle.to_probe)
                )
            self._leave(request.leave)
        return b'{"beams": [%b]}' % b", ".join(choices)

    def _check_limits(self, ticks: list[Tick]) -> None:
        most, where = self.road.max_ticks, "on this service"
        if self.road.takes_coordinates and any(tick.latitude is not None for tick in ticks):
            most, where = self.road.max_ticks_with_coordinates, "with latitude and longitude"
        if len(ticks) > most:
            raise InputError(f"{where}, the limit is {most:,} ticks a request: send them in parts")
        names = {tick.vehicle for tick in ticks}
        if len(names) < len(ticks):
            raise InputError("a vehicle has two ticks in one request")
        if len(self._vehicles) + sum(name not in self._vehicles for name in names) > MAX_VEHICLES:
            raise InputError(f"the limit is {MAX_VEHICLES:,} vehicles: name those that have left")

    def _prepared(self, ticks: list[Tick]) -> list[Any]:
        prepared, problems = [], []
        for tick in ticks:
            vehicle = self._vehicles.get(tick.vehicle, (self._newcomer,))[0]
            try:
                prepared.append(vehicle._prepare(_arguments(tick)))
            except InputError as error:
                problems.append(f"vehicle {tick.vehicle}: {error}")
                if len(problems) == MOST_ERRORS:
                    break
        if problems:
            raise InputError(*problems)
        return prepared

    def _choice(self, name: str, beam: Beam, to_probe: list[Beam]) -> bytes:
        probes = b", ".join(map(self._json_of, to_probe))
        fields = json.dumps(name).encode(), self._json_of(beam)[1:-1], probes
        return b'{"vehicle": %b, %b, "to_probe": [%b]}' % fields

    def _json_of(self, beam: Beam) -> bytes:
        """A vehicle may hear a beam that the road lacks."""
        return self._beam_json.get(beam) or _encoded(beam)

    def _leave(self, names: list[str]) -> None:
        for name in self._vehicles.keys() & names:
            self._vehicles.pop(name)[0].leave()


def _arguments(tick: Tick) -> track.Tick:
    probes: dict[Beam, int] = {(p["station"], p["beam"]): p["level"] for p in tick.probes or ()}
    probes_db: dict[Beam, Any] = {
        (p["station"], p["beam"]): p["power_db"] for p in tick.probes_db or ()
    }
    return track.Tick(
        tick.time_s,
        tick.position_m,
        tick.speed_mps,
        tick.direction,
        tick.level,
        tick.data_gbit,
        probes or None,
        tick.power_db,
        probes_db or None,
        tick.latitude,
        tick.longitude,
    )


def _encoded(beam: Beam) -> bytes:
    return json.dumps({"station": beam and beam[0], "beam": beam and beam[1]}).encode()
