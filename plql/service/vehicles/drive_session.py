"""What vehicles share under a service that takes power: its newest policy, and their reports."""

import time
from collections import deque
from dataclasses import dataclass, field

from plql.road.drives.live_drive import LiveDrive, PastSample
from plql.road.radio_map import NULL
from plql.service.vehicles.live_policy import DriveOn, live_policy
from plql.service.vehicles.sender import ReportSender
from plql.service.vehicles.session import Session
from plql.service.vehicles.trip_reporter import TripReporter

_SWEEP_EVERY_S = 1.0  # for vehicles that have fallen silent
_MOST_BEHIND = 1000  # reports; with more vehicles than that, no trip waits for the eNodeB


@dataclass
class Trip:
    """From a vehicle's entering the road to its turning round, or its beginning another lap."""

    live: LiveDrive
    drive_on: DriveOn
    reporter: TripReporter
    direction: int
    start_s: float
    last_m: float
    is_noted: bool = False  # the reporter has its last sample already
    new_beams: dict[tuple[str, str], int] = field(default_factory=dict)  # that the road lacks


class DriveSession(Session):
    def __init__(self, sender: ReportSender) -> None:
        super().__init__(sender)
        beams = sender.info.with_all_beams.beams()
        self.known = {beam: number for number, beam in enumerate(beams) if number != NULL}
        self.beam_of_station = {station: number for (station, _), number in self.known.items()}
        self.floor_db = float(self.radio_map.level_edges[0])
        self.ceiling_db = float(self.radio_map.level_edges[-1])
        self._published = sender.published
        self._policy = live_policy(self._published, sender.info)
        self._unreported: dict[TripReporter, None] = {}  # an ordered set
        self._report_ends: deque[int] = deque(maxlen=_MOST_BEHIND)  # counts of records
        self._swept_at_s = time.monotonic()
        sender.between_calls = self._end_silent_trips

    def begin_trip(self, key: int, direction: int, time_s: float, position_m: float) -> Trip:
        """On the newest model. Do not hold the lock, since it may wait for the sender."""
        self._await_learning()
        with self.lock:
            if self._published is not self.sender.published:
                self._published = self.sender.published
                self._policy = live_policy(self._published, self.sender.info)
            live = LiveDrive(self._policy.road, key, direction)
            return Trip(
                live=live,
                drive_on=self._policy.for_drive(live),
                reporter=TripReporter(direction, self._published.learned_from),
                direction=direction,
                start_s=time_s,
                last_m=position_m,
            )

    def note_step(self, trip: Trip, heard: dict[int, float]) -> None:
        """The loop has driven into a new sample. `heard` is of the one before. Hold the lock."""
        self._unreported[trip.reporter] = None
        if (probes := trip.live.probes) is not None:
            trip.reporter.add_decision(probes)
        if not trip.is_noted:
            self._add_sample(trip, trip.live.past_sample(back=1), heard)
        trip.is_noted = False

    def note_last_sample(self, trip: Trip, heard: dict[int, float]) -> None:
        """Its values have come, though no further sample has."""
        with self.lock:
            if not trip.is_noted and trip.reporter in self._unreported:
                trip.is_noted = True
                self._add_sample(trip, trip.live.past_sample(back=0), heard)

    def end_trip(self, reporter: TripReporter) -> None:
        with self.lock:
            if reporter in self._unreported:
                del self._unreported[reporter]
                self._send(reporter.take_report(ends_trip=True))

    def close(self) -> None:
        with self.lock:
            for reporter in list(self._unreported):
                self.end_trip(reporter)
        super().close()

    def _add_sample(self, trip: Trip, sample: PastSample, heard: dict[int, float]) -> None:
        if trip.reporter.add_sample(sample, heard):
            self._send(trip.reporter.take_report(ends_trip=False))

    def _send(self, report: bytes) -> None:
        self.sender.add(report)
        self._report_ends.append(self.sender.posted)

    def _await_learning(self) -> None:
        """Keep a fast simulator as close to the eNodeB as a fleet in training is.

        The model may lack one report for each other vehicle. Over HTTP the others would have to
        wait too, so only a lone vehicle does.
        """
        others = self.sender.vehicles - 1
        if others < len(self._report_ends) and not (others and self.sender.is_admitted):
            self.sender.await_learning(self._report_ends[-1 - others])

    def _end_silent_trips(self) -> None:
        now_s = time.monotonic()
        if now_s - self._swept_at_s > _SWEEP_EVERY_S:
            self._swept_at_s = now_s
            with self.lock:
                for reporter in [each for each in self._unreported if each.is_silent(now_s)]:
                    self.end_trip(reporter)
