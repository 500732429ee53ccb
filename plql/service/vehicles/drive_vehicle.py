"""A vehicle whose ticks carry power.

It checks each tick, names the beams, and says where a trip begins. Each tick on the road is then a
sample for the loop that `replay` and `train --online` run.
"""

import math
import random
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

from plql.core.errors import InputError, UserCodeError
from plql.road.coverage import heading
from plql.road.drives.loop import INSTANT_S
from plql.road.locator import Beam, finite
from plql.road.radio_map import NULL
from plql.service.vehicles.drive_session import DriveSession, Trip
from plql.service.vehicles.track import STRAY_M, Tick, Track
from plql.service.vehicles.vehicle import Vehicle

_FURTHEST_M = 1000.0  # beyond the road's ends, on a first tick
_ABOVE_CEILING_DB = 40.0  # a power further above the road's ceiling is in another unit
_BELOW_FLOOR_DB = 60.0  # and one further below its floor, such as -999, stands for no signal
_SILENT_TICKS = 20  # in a row with no known beam heard, after which the caller is warned
_MOST_NEW = 200  # beams in one tick that the road lacks
_LONGEST_NAME = 200  # of such a beam, which a vehicle must keep
_TAKES_POWER = (
    "this service takes power: call tick with power_db and probes_db. It takes no levels and no "
    "data, and does not learn from ticks of those"
)


class _PowerTick(NamedTuple):
    """A tick that has been checked."""

    time_s: float
    position_m: float
    zone: int  # it may lie off the road
    direction: int
    heard: dict[Any, float]  # by beam, at the tick before


class DriveVehicle(Vehicle):
    _session: DriveSession

    def __init__(self, session: DriveSession, rng: random.Random) -> None:
        super().__init__(session, rng)
        self._trip: Trip | None = None
        self._held: Beam = None
        self._heard: dict[Any, float] = {}  # in the drive's last sample
        self._was_on_road = False
        self._silent_ticks = 0
        self._last_s = -math.inf

    @property
    def to_probe(self) -> list[Beam]:
        """Every beam at first. Then the policy's choice, which holds until its next decision."""
        trip = self._trip
        if not trip:
            return self._session.locator.beams[NULL + 1 :]
        names = self._names(trip)
        return [names[number] for number in trip.live.to_probe if number < len(names)]

    def decide(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(_TAKES_POWER)

    def report(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(_TAKES_POWER)

    def _checked(self, tick: Tick, track: Track) -> _PowerTick:
        session = self._session
        if tick.level or tick.data_gbit or tick.probes:
            raise InputError(_TAKES_POWER)
        if not self._track and self._beyond_m(track.position_m) > _FURTHEST_M:
            session.locator.zone(track.position_m)  # raises: the unit may be wrong
        heard = self._checked_power(tick.power_db, tick.probes_db)
        zone = session.locator.any_zone(track.position_m)
        session.sender.await_room()
        return _PowerTick(track.time_s, track.position_m, zone, track.direction, heard)

    def _checked_power(self, power_db: Any, probes_db: Any) -> dict[Any, float]:
        probes_db = {} if probes_db is None else probes_db
        if not isinstance(probes_db, Mapping):
            raise InputError(f"probes_db is {probes_db!r}: must be {{(station, beam): dB}}")
        if len(probes_db) > len(self._session.known) + _MOST_NEW:
            raise InputError(f"probes_db has over {_MOST_NEW} beams more than the road has")
        heard = {self._name(beam): self._db("probes_db", db) for beam, db in probes_db.items()}
        if power_db is not None:
            heard[self._held] = self._db("power_db", power_db)
        return {beam: db for beam, db in heard.items() if beam and db > -math.inf}

    def _take_last_power(self, heard: dict[Any, float]) -> None:
        if self._was_on_road:
            self._heard = heard
            self._note_last_sample()

    def _name(self, beam: Any) -> Any:
        """A beam that the road lacks is no mistake: a cell may have been built since."""
        if beam not in self._session.known and not _is_a_name(beam):
            self._session.locator.number(beam)  # raises
        return beam

    def _db(self, name: str, db: Any) -> float:
        if db is None or db == -math.inf:
            return -math.inf
        checked = finite(name, db)
        if checked > self._session.ceiling_db + _ABOVE_CEILING_DB:
            raise InputError(
                f"{name} has {checked:g}, and the service's levels end at log.ceiling_db = "
                f"{self._session.ceiling_db:g}: give dB on that scale"
            )
        return checked if checked > self._session.floor_db - _BELOW_FLOOR_DB else -math.inf

    def _advance(self, tick: _PowerTick) -> Beam:
        session = self._session
        if tick.time_s - self._last_s <= INSTANT_S:  # the same tick again
            return self._held
        self._last_s = tick.time_s
        if self._was_on_road:  # a tick off the road is no sample, so its measurements are not used
            self._heard = tick.heard
            self._count_silence()
        self._was_on_road = 0 <= tick.zone < session.radio_map.zones
        if self._was_on_road:
            self._take_sample(tick)
        else:
            self._note_last_sample()
            if self._beyond_m(tick.position_m) > STRAY_M:
                self._held = None
                self._report_trip()
        number = session.known.get(self._held, NULL) if self._held else NULL
        self._serve(number if number < len(session.radio_map.beam_names) else NULL)
        return self._held

    def _take_sample(self, tick: _PowerTick) -> None:
        session = self._session
        trip = self._trip
        if not trip or trip.direction != tick.direction or self._is_new_lap(trip, tick):
            self._note_last_sample()
            self._report_trip()
            key = self._rng.getrandbits(63)
            self._trip = session.begin_trip(key, tick.direction, tick.time_s, tick.position_m)
            self._trip.live.add_sample(0.0, tick.position_m, tick.zone, {})
            return
        time_s = round(tick.time_s - trip.start_s, 9)  # a Unix time's last bits are noise
        with session.lock:
            heard = self._numbered(trip, is_decision=not trip.live.is_in_handover(time_s))
            trip.live.add_sample(time_s, tick.position_m, tick.zone, heard)
            try:
                trip.drive_on()
            except UserCodeError:
                self._end_trip()
                raise
            session.note_step(trip, heard)
        trip.last_m = tick.position_m
        self._held = self._names(trip)[trip.live.beam]

    def _end_trip(self) -> None:
        self._report_trip()
        self._trip = None
        self._last_s = -math.inf

    def _note_last_sample(self) -> None:
        if trip := self._trip:
            self._session.note_last_sample(trip, self._numbered(trip, is_decision=False))

    def _report_trip(self) -> None:
        if self._trip:
            self._session.end_trip(self._trip.reporter)

    def _names(self, trip: Trip) -> list[Beam]:
        """Each beam by its number."""
        known = self._session.locator.beams
        return [*known, *trip.new_beams] if trip.new_beams else known

    def _numbered(self, trip: Trip, *, is_decision: bool) -> dict[int, float]:
        """What was heard, by number. At a decision, a beam that the road lacks gets a spare one."""
        numbered = {}
        for beam, db in self._heard.items():
            number = self._session.known.get(beam) or trip.new_beams.get(beam)
            if number is None and is_decision:
                number = self._add_beam(trip, beam)
            if number is not None:
                numbered[number] = db
        return numbered

    def _add_beam(self, trip: Trip, beam: tuple[str, str]) -> int | None:
        station, _ = beam
        new_siblings = (n for (other, _), n in trip.new_beams.items() if other == station)
        sibling = self._session.beam_of_station.get(station) or next(new_siblings, None)
        number = trip.live.add_beam(sibling)
        if number is not None:
            trip.new_beams[beam] = number
        return number

    def _is_new_lap(self, trip: Trip, tick: _PowerTick) -> bool:
        start_m, end_m = self._session.locator.ends_m
        back_m = (trip.last_m - tick.position_m) * int(heading(tick.direction))
        return back_m > max((end_m - start_m) / 2, STRAY_M)

    def _count_silence(self) -> None:
        hears_known_beam = not self._session.known.keys().isdisjoint(self._heard)
        self._silent_ticks = 0 if hears_known_beam else self._silent_ticks + 1
        if self._silent_ticks == _SILENT_TICKS:
            warnings.warn(
                f"for {_SILENT_TICKS} ticks a vehicle has heard no beam that the run knows: check "
                "that it gives power_db and probes_db, with the names of to_probe",
                stacklevel=5,
            )


def _is_a_name(beam: object) -> bool:
    if not (isinstance(beam, tuple) and len(beam) == 2):
        return False
    return all(isinstance(part, str) and 0 < len(part) <= _LONGEST_NAME for part in beam)
