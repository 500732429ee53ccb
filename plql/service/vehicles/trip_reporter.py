"""What a live vehicle has measured since its last report, and when the next one is due."""

import math
import secrets
import time
from collections.abc import Mapping

import numpy as np

from plql.methods.online.drive_report import READING
from plql.methods.online.trip_report import HEADING
from plql.road.drives.live_drive import PastSample
from plql.service.protocol import VEHICLE_SILENT_S

_REPORT_EVERY_S = 50.0  # by the vehicle's clock, and by this machine's
_FULL_READINGS = 8000


class TripReporter:
    def __init__(self, direction: int, learned_from: int) -> None:
        self._heading = np.zeros((), HEADING)
        self._heading["trip"] = secrets.randbits(63)
        self._heading["direction"] = direction
        self._heading["learned_from"] = learned_from % 2**32
        self._has_ended = False
        self._samples: list[bytes] = []  # each one's readings
        self._readings = 0
        self._decisions = 0
        self._probes = 0
        self._first_time_s = 0.0  # of those samples
        self._first_heard_s = 0.0
        self._heard_s = 0.0

    def add_decision(self, probes: int) -> None:
        self._heard_s = time.monotonic()
        self._decisions += 1
        self._probes += probes

    def add_sample(self, sample: PastSample, heard: Mapping[int, float]) -> bool:
        """Returns whether a report is due."""
        time_s, position_m, held, measured = sample
        number = len(self._samples)
        self._heard_s = time.monotonic()
        if number == 0:
            self._first_time_s = time_s
            self._first_heard_s = self._heard_s
        readings = [  # in the order of `Reading`
            (time_s, position_m, 0, number, heard.get(beam, -math.inf), beam, held)
            for beam in measured
        ]
        self._samples.append(np.array(readings, READING).tobytes())
        self._readings += len(readings)
        span_s = max(time_s - self._first_time_s, self._heard_s - self._first_heard_s)
        return number > 0 and (span_s >= _REPORT_EVERY_S or self._readings >= _FULL_READINGS)

    def is_silent(self, now_s: float) -> bool:
        return now_s - self._heard_s > VEHICLE_SILENT_S

    def take_report(self, *, ends_trip: bool) -> bytes:
        """A trip may go on after it has ended in silence. A lone sample waits for that."""
        has_enough = len(self._samples) > 1
        heading = self._heading
        heading["readings"] = self._readings if has_enough else 0
        heading["decisions"] = self._decisions
        heading["probes"] = self._probes
        heading["ends_trip"] = ends_trip and not self._has_ended
        report = heading.tobytes()
        if has_enough:
            report += b"".join(self._samples)
            self._samples = []
            self._readings = 0
        heading["part"] += 1
        self._has_ended |= ends_trip
        self._decisions = 0
        self._probes = 0
        return report
