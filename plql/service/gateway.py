"""The requests that HTTP takes, and the vehicles that they drive."""

import hashlib
import json
import time
from collections import OrderedDict
from typing import Annotated, Any

from pydantic import Field
from starlette.exceptions import HTTPException

from plql.config import Section
from plql.errors import InputError
from plql.road.locator import Beam
from plql.road.radio_map import NULL
from plql.service import track
from plql.service.client import Connection
from plql.service.vehicle import Vehicle

MAX_BODY_BYTES, MAX_TICKS, MAX_VEHICLES = 4 * 2**20, 10_000, 20_000
_REMEMBERED_BYTES = 64 * 2**20  # of answers, for requests that come again
_SILENT_S, FORGOTTEN_S = 10.0, 600.0  # until a vehicle counts as no load, and as having left

Name = Annotated[str, Field(min_length=1, max_length=200)]
Level = Annotated[int, Field(ge=0, le=9)]


class BeamName(Section):
    station: str
    beam: str


class Probe(BeamName):
    level: Level


class Tick(Section):
    vehicle: Name
    """Any name. A new one joins."""
    time_s: float
    position_m: float
    speed_mps: float
    direction: Annotated[int, Field(ge=0, le=1)]
    """0 toward higher positions, 1 toward lower."""
    level: Level = 0
    """What the held beam showed since the last tick."""
    data_gbit: float = 0.0
    """What it brought since then."""
    probes: list[Probe] | None = None


class Ticks(Section):
    request_id: Name | None = None
    """A request that is sent again with the same id is answered again, and applied once."""
    ticks: list[Tick] = Field(default=[], max_length=MAX_TICKS)
    """At most one for each vehicle."""
    leave: list[Name] = Field(default=[], max_length=MAX_TICKS)
    """Vehicles that have left, after any tick of theirs above."""


class Choice(Section):
    vehicle: str
    station: str | None
    beam: str | None
    to_probe: list[BeamName]


class Choices(Section):
    beams: list[Choice]
    """In the order of the ticks."""


class Refusal(Section):
    errors: list[str]


class Gateway:
    """The vehicles of all HTTP clients. One thread calls it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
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
        now_s = time.monotonic()
        for name, (vehicle, heard_s) in [*self._vehicles.items()]:
            if now_s - heard_s >= forgotten_s:
                self._vehicles.pop(name)[0].leave()
            elif now_s - heard_s > _SILENT_S:
                vehicle._serve(NULL)

    def _apply(self, request: Ticks) -> bytes:
        names, checked = {tick.vehicle for tick in request.ticks}, []
        if len(names) < len(request.ticks):
            raise InputError("a vehicle has two ticks in one request")
        if len(self._vehicles) + sum(name not in self._vehicles for name in names) > MAX_VEHICLES:
            raise InputError(f"the limit is {MAX_VEHICLES:,} vehicles: name those that have left")
        problems: list[str] = []
        for t in request.ticks:
            vehicle = self._vehicles.get(t.vehicle, (self._newcomer,))[0]
            probes: Any = t.probes and {(p.station, p.beam): p.level for p in t.probes}
            facts = t.time_s, t.position_m, t.speed_mps, t.direction, t.level, t.data_gbit
            try:
                checked.append(vehicle._prepare(track.Tick(*facts, probes or None)))
            except InputError as error:
                problems.append(f"vehicle {t.vehicle}: {error}")
        if problems:
            raise InputError(*problems[:20])

        choices, now_s = [], time.monotonic()
        for t, tick in zip(request.ticks, checked, strict=True):
            vehicle = (self._vehicles.get(t.vehicle) or (self._connection.join(),))[0]
            self._vehicles[t.vehicle] = vehicle, now_s
            beam, to_probe = _named(vehicle._apply(tick)), [*map(_named, vehicle.to_probe)]
            choices.append({"vehicle": t.vehicle, **beam, "to_probe": to_probe})
        for name in self._vehicles.keys() & request.leave:
            self._vehicles.pop(name)[0].leave()
        return json.dumps({"beams": choices}).encode()


def _named(beam: Beam) -> dict[str, str | None]:
    return {"station": beam and beam[0], "beam": beam and beam[1]}
