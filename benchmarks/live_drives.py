"""A survey served over HTTP: 200 vehicles with four probes each tick ten times a second."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Figures, benchmark
from recorded import TRACKING, made_up_street, served
from ticking import STEP_S, posting

import plql

VEHICLES, TICKS = 200, 200


class Car:
    """It drives the held-out drives one after another, each under a new name."""

    def __init__(self, number: int, drives: list) -> None:
        self.number, self.drives, self.trip, self.name = number, drives, number, ""
        self._begin()
        self.sample = number % (len(self.drive.time_s) - 1)  # so that they do not all join at once

    def _begin(self) -> None:
        self.trip += 1
        self.name = f"{self.number}-{self.trip}"
        self.drive = self.drives[self.trip % len(self.drives)]
        self.sample, self.measured = 0, {}

    def tick(self) -> dict:
        drive, sample = self.drive, self.sample
        place = {"time_s": drive.time_s[sample], "position_m": drive.position_m[sample]}
        return {"vehicle": self.name, "direction": drive.direction} | place | self.measured

    def measure(self, choice: dict) -> list[str]:
        """Returns its name if it has now left."""
        values = self.drive.values[self.sample].tolist()  # a beam's name is its number, less one
        self.measured = {
            "power_db": choice["beam"] and values[int(choice["beam"]) + 1],
            "probes_db": [b | {"power_db": values[int(b["beam"]) + 1]} for b in choice["to_probe"]],
        }
        self.sample, name = self.sample + 1, self.name
        if self.sample < len(self.drive.time_s):
            return []
        self._begin()
        return [name]


def paced(live: Path, cars: list[Car], requests: int) -> Figures:
    """The first two ticks, in which all cars measure every beam, count too."""
    post, times_s = posting(live), []
    post([], [])  # the service may still be compiling
    started = time.perf_counter()
    left: list[str] = []
    for number in range(TICKS):
        time.sleep(max(0, started + number * STEP_S - time.perf_counter()))
        for part in (cars[first::requests] for first in range(requests)):
            ticks, sent_s = [car.tick() for car in part], time.perf_counter()
            choices = post(ticks, left)
            times_s.append(time.perf_counter() - sent_s)
            left = [
                name for car, each in zip(part, choices, strict=True) for name in car.measure(each)
            ]
    post([], [car.name for car in cars] + left)
    median, p99 = np.percentile(times_s, [50, 99]) * 1e3
    rate = TICKS / max(time.perf_counter() - started, TICKS * STEP_S)
    return {"median (ms)": median, "p99 (ms)": p99, "ticks/s a vehicle": rate}


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    log, values = made_up_street(repeat), {"log.holdout": 0.25}
    drives = plql.load_drives(log, config=TRACKING, overrides=values, held_out=True)
    with served(TRACKING, log, values) as live:
        for requests in (1, 2, 10):
            cars = [Car(number, drives) for number in range(VEHICLES)]
            yield f"{VEHICLES // requests} in a request", paced(live, cars, requests)


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1)
