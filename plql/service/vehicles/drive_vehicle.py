"""A vehicle under a run that learned from drives. Each tick is a sample, as `replay` has them."""

import math
import random
import threading
import warnings
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

from plql.core.errors import InputError
from plql.methods.controllers.greedy import Observation
from plql.road.drives.recorded import INSTANT_S, SPEED_OVER_S
from plql.road.locator import Beam, Locator, finite
from plql.road.radio_map import NULL
from plql.service.vehicles.coordinates import RoadAxis
from plql.service.vehicles.decider import Decider, Memory, with_all_beams
from plql.service.vehicles.sender import ReportSender
from plql.service.vehicles.session import checked_direction
from plql.service.vehicles.ticks import STRAY_M
from plql.service.vehicles.track import Tick, Track
from plql.service.vehicles.vehicle import Vehicle

_FURTHEST_M = 1000.0  # beyond the road's ends, on a first tick
_ABOVE_CEILING_DB = 40.0  # a power further above the training drives' is in another unit
_SILENT_TICKS = 20  # in a row with no known beam heard, after which the caller is warned
_MOST_NEW, _LONGEST_NAME = 200, 200  # of beams that the run lacks, which a vehicle must keep
_TAKES_POWER = (
    "this service's run learned from drives: call tick with power_db and probes_db. It takes no "
    "levels and no data, and does not learn from ticks"
)


class DriveSession:
    """What a connection's vehicles share."""

    def __init__(self, sender: ReportSender) -> None:
        self.sender, self.radio_map, settings = sender, sender.info.radio_map, sender.info.settings
        every = with_all_beams(self.radio_map)
        self.locator, self.axis = Locator(every), RoadAxis(self.radio_map)
        assert sender.info.on_drives
        self.decider = Decider(sender.info.on_drives, self.radio_map)
        self.handover_s = settings["network.handover_s"]
        self.usual_mps = settings["traffic.speed_mps"]
        self.most_db = float(self.radio_map.level_edges[-1]) + _ABOVE_CEILING_DB
        self.known = {beam: n for n, beam in enumerate(every.beams()) if n != NULL}
        self.stations = dict(zip(every.station_names, every.beam_station, strict=True))
        self.lock, self.closed = threading.RLock(), False


class _Sample(NamedTuple):
    time_s: float
    position_m: float


class _Checked(NamedTuple):
    sample: _Sample
    direction: int
    heard: dict[Any, float]  # by beam, at the tick before


class _Drive:
    """From a vehicle's entering the road to its turning round, or its beginning another lap."""

    def __init__(self, first: _Sample, direction: int, memory: Memory) -> None:
        self.direction, self.memory, self.start_s = direction, memory, first.time_s
        self.samples = deque([first._replace(time_s=0.0)])  # as many as the speed needs
        self.beam, self.first_decision_s, self.resumes_s = NULL, 0.0, 0.0
        self.new_beams: dict[tuple[str, str], int] = {}  # that the run lacks, with their numbers

    def add(self, sample: _Sample) -> None:
        self.samples.append(sample)
        since_s = sample.time_s - SPEED_OVER_S + INSTANT_S
        while self.samples[1].time_s < since_s and len(self.samples) > 2:
            self.samples.popleft()

    def speed_mps(self, usual_mps: float) -> int:
        """Up to the last sample, from the positions as in replay."""
        earlier, last = self.samples[0], self.samples[-1]
        if earlier is not last:
            usual_mps = abs(last.position_m - earlier.position_m) / (last.time_s - earlier.time_s)
        return min(math.floor(usual_mps + 0.5), 255)


class DriveVehicle(Vehicle):
    _session: Any  # a DriveSession

    def __init__(self, session: Any, rng: random.Random) -> None:
        super().__init__(session, rng)
        self._drive: _Drive | None = None
        self._held: Beam = None
        self._heard: dict[Any, float] = {}  # in the drive's last sample
        self._was_on_road, self._silent_ticks, self._last_s = False, 0, -math.inf

    @property
    def to_probe(self) -> list[Beam]:
        """Every beam at first. Then the policy's choice, which holds until its next decision."""
        drive, beams = self._drive, self._session.locator.beams
        if not drive or drive.memory.to_probe is None:
            return beams[NULL + 1 :]
        names = [*beams, *drive.new_beams]
        return [names[number] for number in drive.memory.to_probe.tolist() if number < len(names)]

    def decide(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(_TAKES_POWER)

    report = decide

    def _checked(self, tick: Tick, track: Track) -> _Checked:
        if tick.level or tick.data_gbit or tick.probes:
            raise InputError(_TAKES_POWER)
        if not self._track and self._beyond_m(track.position_m) > _FURTHEST_M:
            self._session.locator.zone(track.position_m)  # raises: the unit may be wrong
        probes_db = {} if tick.probes_db is None else tick.probes_db
        if not isinstance(probes_db, Mapping):
            raise InputError(f"probes_db is {probes_db!r}: must be {{(station, beam): dB}}")
        if len(probes_db) > len(self._session.known) + _MOST_NEW:
            raise InputError(f"probes_db has over {_MOST_NEW} beams more than the road has")
        heard = {self._name(beam): self._db("probes_db", db) for beam, db in probes_db.items()}
        if tick.power_db is not None:
            heard[self._held] = self._db("power_db", tick.power_db)
        heard = {beam: db for beam, db in heard.items() if beam and db > -math.inf}
        sample = _Sample(track.time_s, track.position_m)
        return _Checked(sample, checked_direction(tick.direction), heard)

    def _name(self, beam: Any) -> Any:
        """One that the run lacks is no mistake: a cell may have been built since."""
        if beam not in self._session.known and not _is_a_name(beam):
            self._session.locator.number(beam)  # raises
        return beam

    def _db(self, name: str, db: Any) -> float:
        if db is None or db == -math.inf:
            return -math.inf
        if (checked := finite(name, db)) > self._session.most_db:
            raise InputError(
                f"{name} has {checked:g}, and the run's levels end at "
                f"{self._session.most_db - _ABOVE_CEILING_DB:g}: give dB, as its log had them"
            )
        return checked

    def _advance(self, tick: Any) -> Beam:
        if tick.sample.time_s - self._last_s <= INSTANT_S:  # the same tick again
            return self._held
        if self._was_on_road:
            self._heard = tick.heard
            self._count_silence()
        # A tick off the road is no sample, so what the next one brings is not used.
        zone = self._session.locator.any_zone(tick.sample.position_m)
        self._last_s = tick.sample.time_s
        self._was_on_road = 0 <= zone < self._session.radio_map.zones
        if self._was_on_road:
            self._take(tick, zone)
        elif self._beyond_m(tick.sample.position_m) > STRAY_M:
            self._held = None
        number = self._session.known.get(self._held, NULL)
        self._serve(number if number < len(self._session.radio_map.beam_names) else NULL)
        return self._held

    def _take(self, tick: _Checked, zone: int) -> None:
        session, drive = self._session, self._drive
        if not drive or drive.direction != tick.direction or self._is_new_lap(drive, tick):
            memory = session.decider.empty_memory(self._rng.getrandbits(63))
            self._drive = _Drive(tick.sample, tick.direction, memory)
            return
        now = tick.sample._replace(time_s=round(tick.sample.time_s - drive.start_s, 9))
        if now.time_s >= drive.resumes_s - INSTANT_S:
            self._decide_at(drive, now, zone)
        drive.add(now)
        self._held = [*session.locator.beams, *drive.new_beams][drive.beam]

    def _decide_at(self, drive: _Drive, now: _Sample, zone: int) -> None:
        session, last, stations = self._session, drive.samples[-1], drive.memory.beam_station
        heard = self._numbered(drive)
        if drive.beam == NULL:
            drive.first_decision_s = now.time_s
        first_s, start_m = drive.first_decision_s, session.locator.ends_m[0]
        moment = (
            now.time_s - first_s,
            now.position_m - start_m,
            last.time_s - first_s,
            last.position_m - start_m,
        )
        speed_mps = drive.speed_mps(session.usual_mps)
        state = Observation(zone, drive.direction, speed_mps, drive.beam, 0)
        with session.lock:
            beam = session.decider.decide(drive.memory, state, moment, heard)
        if beam >= len(session.locator.beams) + len(drive.new_beams):  # a spare: nothing is heard
            beam = drive.beam or NULL + 1
        if drive.beam != NULL and stations[beam] != stations[drive.beam]:
            drive.resumes_s = now.time_s + session.handover_s
        drive.beam = beam

    def _numbered(self, drive: _Drive) -> dict[int, float]:
        """What was heard, by number. A beam that the run lacks gets a spare, if one is left."""
        numbered = {}
        for beam, db in self._heard.items():
            number = self._session.known.get(beam) or drive.new_beams.get(beam)
            if number := number or self._spare_for(drive, beam):
                numbered[number] = db
        return numbered

    def _spare_for(self, drive: _Drive, beam: tuple[str, str]) -> int | None:
        number = len(self._session.locator.beams) + len(drive.new_beams)
        stations = drive.memory.beam_station
        if number >= len(stations):
            return None
        siblings = [n for (station, _), n in drive.new_beams.items() if station == beam[0]]
        if beam[0] in self._session.stations:
            stations[number] = self._session.stations[beam[0]]
        elif siblings:
            stations[number] = stations[siblings[0]]
        drive.new_beams[beam] = number
        return number

    def _is_new_lap(self, drive: _Drive, tick: _Checked) -> bool:
        start_m, end_m = self._session.locator.ends_m
        back_m = (drive.samples[-1].position_m - tick.sample.position_m) * (1 - 2 * drive.direction)
        return back_m > max((end_m - start_m) / 2, STRAY_M)

    def _beyond_m(self, position_m: float) -> float:
        start_m, end_m = self._session.locator.ends_m
        return max(start_m - position_m, position_m - end_m)

    def _count_silence(self) -> None:
        known = not self._session.known.keys().isdisjoint(self._heard)
        self._silent_ticks = 0 if known else self._silent_ticks + 1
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
