"""The vehicles that requests over HTTP drive."""

import hashlib
import json
import time
import zlib
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, NamedTuple

from starlette.exceptions import HTTPException

from plql.core.errors import InputError
from plql.road.locator import Beam
from plql.road.radio_map import NULL
from plql.service.http.bodies import LONGEST_ERROR, MOST_ERRORS, Leaving, PowerProbe, Tick, Ticks
from plql.service.http.road_facts import road_of
from plql.service.protocol import VEHICLE_SILENT_S
from plql.service.vehicles import track
from plql.service.vehicles.connection import Connection
from plql.service.vehicles.vehicle import Vehicle

MAX_VEHICLES = 20_000
_REMEMBERED_BYTES = 64 * 2**20  # of answers, for requests that come again
_ANSWER_OVERHEAD_BYTES = 500  # for its id, its digest and its entry
FORGOTTEN_S = 600.0  # after this silence, it has left


class TicksRefused(InputError):
    """Some ticks of a request cannot be right. `refused` has a `RefusedTick` for each."""

    def __init__(self, refused: list[dict[str, Any]]) -> None:
        super().__init__(*(f"vehicle {t['vehicle']}: {t['error']}" for t in refused[:MOST_ERRORS]))
        self.refused = refused


class _Answer(NamedTuple):
    request_digest: bytes
    packed: bytes  # answers repeat a few names, so they take a tenth of the memory this way
    stored_bytes: int  # as `_REMEMBERED_BYTES` counts them: unpacked


class Gateway:
    """The vehicles of all HTTP clients. One thread calls it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sender = connection._session.sender
        self.road = road_of(connection)
        # Encoded once, since an answer may name beams by the hundred thousand.
        self._beam_json = {beam: _encoded(beam) for beam in connection._session.locator.beams}
        self._newcomer = connection._vehicle()  # only checks first ticks
        self._vehicles: dict[str, Vehicle] = {}
        self._heard_s: dict[str, float] = {}  # when each vehicle was last heard
        self._answers: OrderedDict[str, _Answer] = OrderedDict()  # by request_id, oldest first
        self._answer_bytes = 0

    def answer(self, request: Ticks, body: bytes) -> bytes:
        """Apply a request. One whose id has come before only gets the same answer again."""
        if request.request_id is None:
            return self._apply(request)
        digest = hashlib.sha256(body).digest()
        answer = self._answers.get(request.request_id)
        if answer is None:
            choices = self._apply(request)
            packed = zlib.compress(choices, level=1)
            size = len(choices) + _ANSWER_OVERHEAD_BYTES
            self._remember(request.request_id, _Answer(digest, packed, size))
            return choices
        if answer.request_digest != digest:
            raise HTTPException(409, "this request_id was used for another request")
        return zlib.decompress(answer.packed)

    def expire(self, forgotten_s: float = FORGOTTEN_S) -> None:
        """Take silent vehicles off their beams, and let those leave that stay silent."""
        now_s = time.monotonic()
        gone = []
        for name, vehicle in self._vehicles.items():
            silent_s = now_s - self._heard_s[name]
            if silent_s >= forgotten_s:
                gone.append(name)
            elif silent_s > VEHICLE_SILENT_S:
                vehicle._serve(NULL)
        if gone:
            with self._sender.all_or_none():
                self._leave(gone)

    def _remember(self, request_id: str, answer: _Answer) -> None:
        self._answers[request_id] = answer
        self._answer_bytes += answer.stored_bytes
        while self._answer_bytes > _REMEMBERED_BYTES:
            _, oldest = self._answers.popitem(last=False)
            self._answer_bytes -= oldest.stored_bytes

    def _apply(self, request: Ticks) -> bytes:
        self._check_limits(request.ticks)
        prepared, refused = self._prepared(request.ticks)
        leavers, refused_leavers = self._checked_leavers(request)
        refused += refused_leavers
        if refused and not request.partial:
            raise TicksRefused(refused)
        choices = []
        with self._sender.all_or_none():
            now_s = time.monotonic()
            for name in prepared:
                if name not in self._vehicles:
                    self._vehicles[name] = self._connection.join()
                self._heard_s[name] = now_s
            for name, checked in prepared.items():
                vehicle = self._vehicles[name]
                beam = vehicle._apply(checked)
                choices.append(self._choice(name, beam, vehicle.to_probe))
            self._leave(leavers)
        others = b', "refused": %b' % json.dumps(refused).encode() if request.partial else b""
        return b'{"beams": [%b]%b}' % (b", ".join(choices), others)

    def _check_limits(self, ticks: list[Tick]) -> None:
        if self.road.takes_coordinates and any(tick.latitude is not None for tick in ticks):
            limit = self.road.max_ticks_with_coordinates
            where = "with latitude and longitude"
        else:
            limit = self.road.max_ticks
            where = "on this service"
        if len(ticks) > limit:
            raise InputError(f"{where}, the limit is {limit:,} ticks a request: send them in parts")
        names = {tick.vehicle for tick in ticks}
        if len(names) < len(ticks):
            raise InputError("a vehicle has two ticks in one request")
        newcomers = names.difference(self._vehicles)
        if len(self._vehicles) + len(newcomers) > MAX_VEHICLES:
            raise InputError(f"the limit is {MAX_VEHICLES:,} vehicles: name those that have left")

    def _prepared(self, ticks: list[Tick]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Check all ticks before any is applied. Returns the good ones by vehicle, and the rest."""
        prepared = {}
        refused = []
        for number, tick in enumerate(ticks):
            vehicle = self._vehicles.get(tick.vehicle, self._newcomer)
            try:
                prepared[tick.vehicle] = vehicle._prepare(_arguments(tick))
            except InputError as error:
                refused.append(_refused(number, tick.vehicle, error))
        return prepared, refused

    def _checked_leavers(self, request: Ticks) -> tuple[list[str | Leaving], list[dict[str, Any]]]:
        """One whose power is refused may still leave, without it."""
        ticking = {tick.vehicle for tick in request.ticks}
        leavers = []
        refused = []
        for each in request.leave:
            leavers.append(each)
            if isinstance(each, str):
                continue
            try:
                if each.vehicle in ticking:
                    raise InputError("what it measures after a tick belongs in a later request")
                self._newcomer._checked_power(each.power_db, _by_beam(each.probes_db))
            except InputError as error:
                refused.append(_refused(None, each.vehicle, error))
                leavers[-1] = each.vehicle
        return leavers, refused

    def _choice(self, name: str, beam: Beam, to_probe: list[Beam]) -> bytes:
        """The JSON of a `Choice`."""
        vehicle = json.dumps(name).encode()
        station_and_beam = self._json_of(beam)[1:-1]  # without the braces
        probes = b", ".join(map(self._json_of, to_probe))
        return b'{"vehicle": %b, %b, "to_probe": [%b]}' % (vehicle, station_and_beam, probes)

    def _json_of(self, beam: Beam) -> bytes:
        # A vehicle may hear a beam that the road lacks.
        return self._beam_json.get(beam) or _encoded(beam)

    def _leave(self, leavers: Iterable[str | Leaving]) -> None:
        for each in leavers:
            name = each if isinstance(each, str) else each.vehicle
            if vehicle := self._vehicles.pop(name, None):
                del self._heard_s[name]
                if isinstance(each, str):
                    vehicle.leave()
                else:
                    vehicle.leave(power_db=each.power_db, probes_db=_by_beam(each.probes_db))


def _arguments(tick: Tick) -> track.Tick:
    probes: dict[Beam, int] = {(p["station"], p["beam"]): p["level"] for p in tick.probes or ()}
    return track.Tick(  # by position, since keywords would slow down every tick
        tick.time_s,
        tick.position_m,
        tick.speed_mps,
        tick.direction,
        tick.level,
        tick.data_gbit,
        probes or None,
        tick.power_db,
        _by_beam(tick.probes_db),
        tick.latitude,
        tick.longitude,
    )


def _by_beam(probes: list[PowerProbe] | None) -> dict[Beam, Any] | None:
    if not probes:
        return None
    return {(each["station"], each["beam"]): each["power_db"] for each in probes}


def _refused(tick: int | None, vehicle: str, error: InputError) -> dict[str, Any]:
    """A `RefusedTick`."""
    return {"tick": tick, "vehicle": vehicle, "error": str(error)[:LONGEST_ERROR]}


def _encoded(beam: Beam) -> bytes:
    station, name = beam or (None, None)
    return json.dumps({"station": station, "beam": name}).encode()
