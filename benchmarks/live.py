"""The live service: what it learns from ticks, and how fast it answers over HTTP."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import count
from multiprocessing.sharedctypes import SynchronizedArray
from multiprocessing.synchronize import Barrier
from pathlib import Path

import numpy as np
from harness import Benchmark, Figures, Rows, main, seconds
from support import example_logs, ticking
from workloads import learned_share, served_survey, service

import plql

STEP_S = ticking.STEP_S
PLANNER = "--agent", "planner", "--audit", "--http", 0, "--set", "run.checkpoint_s=1"
PACED_TICKS = 200  # of each vehicle, in a test of load


def learning(repeat: int) -> Rows:
    """`planner` learns from nothing, from the ticks of 60 trips."""
    for way in ("Python", "HTTP"):
        with service(*PLANNER) as live:
            with plql.connect(live) as enodeb:
                if way == "HTTP":
                    sixty_trips(ticking.through_http(live))
                else:
                    sixty_trips(ticking.through_python(enodeb))
            time.sleep(3)  # for the next checkpoint
            figures = {
                "share of optimal": learned_share(plql.evaluate_run(live)),
                "clean audit": plql.audit_run(live)["serializable"],
            }
        yield f"60 trips through {way}", figures


def sixty_trips(step: ticking.Step) -> None:
    """Drive ten cars at a time, each with a stop of 20 s, as fast as the service lets them."""
    road = plql.load_map()
    clock = count()
    for first in range(0, 60, 10):
        cars = [ticking.Car(road, seed, stop_s=20) for seed in range(first, first + 10)]
        while cars:
            cars = ticking.advance(cars, next(clock) * STEP_S, step)


def paced_ticks(started: float) -> Iterator[int]:
    """The number of each tick, as soon as it is due."""
    for number in range(PACED_TICKS):
        time.sleep(max(0, started + number * STEP_S - time.perf_counter()))
        yield number


def latencies(times_s: list[float], started: float) -> Figures:
    elapsed_s = max(time.perf_counter() - started, PACED_TICKS * STEP_S)
    median_ms, p99_ms = np.percentile(times_s, [50, 99]) * 1e3
    return {
        "median (ms)": median_ms,
        "p99 (ms)": p99_ms,
        "ticks/s a vehicle": PACED_TICKS / elapsed_s,
    }


def http_on_a_map(repeat: int) -> Rows:
    """The time of a request while 1,000 vehicles tick ten times a second."""
    with service(*PLANNER) as live:
        for requests in (1, 10):
            figures = steady_traffic(ticking.through_http(live), requests, first=1000 * requests)
            yield f"HTTP, 1,000 vehicles, {1000 // requests:,} in a request", figures


def steady_traffic(step: ticking.Step, requests: int, first: int) -> Figures:
    """Tick 1,000 vehicles, numbered from `first`, in that many requests a tick."""
    starts_m = np.random.default_rng(0).uniform(0, 850, 1000).tolist()
    steady = {"speed_mps": 7, "direction": 0, "level": 5, "data_gbit": 0.5}
    times_s = []
    started = time.perf_counter()
    for number in paced_ticks(started):
        time_s = number * STEP_S
        ticks = [
            {"vehicle": str(name), "time_s": time_s, "position_m": start_m + 7 * time_s, **steady}
            for name, start_m in enumerate(starts_m, first)
        ]
        for part in range(requests):
            times_s.append(seconds(partial(step, ticks[part::requests], [])))
    return latencies(times_s, started)


class RecordedCar:
    """It drives recorded drives one after another, each under a new name."""

    def __init__(self, number: int, drives: list) -> None:
        self.number = number
        self.drives = drives
        self.trip = number
        self._begin()
        self.sample = number % (len(self.drive.time_s) - 1)  # so that they do not all join at once

    def _begin(self) -> None:
        self.trip += 1
        self.name = f"{self.number}-{self.trip}"
        self.drive = self.drives[self.trip % len(self.drives)]
        self.sample = 0
        self.measured = {}

    def tick(self) -> dict:
        return {
            "vehicle": self.name,
            "direction": self.drive.direction,
            "time_s": self.drive.time_s[self.sample],
            "position_m": self.drive.position_m[self.sample],
            **self.measured,
        }

    def advance(self, answer: dict) -> str | None:
        """Measure what the service asked for, and move on. Returns its name if it has now left."""
        power_db = self.drive.values[self.sample, 1:].tolist()  # by the beams' names, 0 to 63
        self.measured = {
            "power_db": power_db[int(answer["beam"])] if answer["beam"] else None,
            "probes_db": [
                probe | {"power_db": power_db[int(probe["beam"])]} for probe in answer["to_probe"]
            ],
        }
        self.sample += 1
        if self.sample < len(self.drive.time_s):
            return None
        name = self.name
        self._begin()
        return name


def http_on_a_survey(repeat: int) -> Rows:
    """The time of a request while 200 vehicles with four probes each tick ten times a second."""
    log = example_logs.made_up_street(repeat)
    values = {"log.holdout": 0.25}
    drives = plql.load_drives(log, config=example_logs.TRACKING, overrides=values, held_out=True)
    with served_survey(example_logs.TRACKING, log, values) as live:
        for requests in (1, 2, 10):
            cars = [RecordedCar(number, drives) for number in range(200)]
            yield f"{len(cars) // requests} in a request", recorded_traffic(live, cars, requests)


def recorded_traffic(live: Path, cars: list[RecordedCar], requests: int) -> Figures:
    """The first two ticks, in which all cars measure every beam, count too."""
    post = ticking.posting(live)
    post([], [])  # the service may still be compiling
    times_s = []
    left = []
    started = time.perf_counter()
    for _ in paced_ticks(started):
        for first in range(requests):
            part = cars[first::requests]
            ticks = [car.tick() for car in part]
            sent = time.perf_counter()
            answers = post(ticks, left)
            times_s.append(time.perf_counter() - sent)
            names = [car.advance(answer) for car, answer in zip(part, answers, strict=True)]
            left = [name for name in names if name]
    post([], [car.name for car in cars] + left)
    return latencies(times_s, started)


def shared_beams(repeat: int) -> Rows:
    """Two programs of 25 cars each under one service, which plans with the load or without it."""
    with tempfile.TemporaryDirectory() as run:
        plql.run_training(agent="planner", backend="local", out=run)
        blind_gbps = rate_of_two_programs(run, sharing="none")
        aware_gbps = rate_of_two_programs(run, sharing="beam")
    for row, gbps in (("blind to the load", blind_gbps), ("with the load", aware_gbps)):
        yield row, {"Gbit/s a car": gbps, "times blind": gbps / blind_gbps}


def rate_of_two_programs(run: str, sharing: str) -> float:
    """A car's mean rate in Gbit/s."""
    spawn = multiprocessing.get_context("spawn")
    barrier = spawn.Barrier(2)
    loads = spawn.Array("d", 2 * len(plql.load_map().beams()))
    rates_gbps = spawn.Array("d", 2)
    with service("--from", run, "--set", f"network.sharing={sharing}") as live:
        programs = [
            spawn.Process(target=simulate, args=(live, number, barrier, loads, rates_gbps))
            for number in range(2)
        ]
        for program in programs:
            program.start()
        for program in programs:
            program.join()
            assert program.exitcode == 0
    return float(np.mean(rates_gbps))


def simulate(
    live: Path,
    number: int,
    barrier: Barrier,
    loads: SynchronizedArray,
    rates_gbps: SynchronizedArray,
) -> None:
    """One of two programs that keep in step, and split each beam's time among all its cars."""
    arrivals_per_tick = 25 * STEP_S * 7 / 1000  # for 25 cars at 7 m/s on 1,000 m
    filling_ticks = 1500  # until the road is full
    rng = np.random.default_rng(number)
    seeds = count(10**6 * number)
    served = np.frombuffer(loads.get_obj()).reshape(2, -1)  # [program, beam]
    cars = []
    gbps = []
    with plql.connect(live) as enodeb:
        road = enodeb.radio_map
        step = ticking.through_python(enodeb)
        beams = {beam: n for n, beam in enumerate(road.beams())}
        for tick in range(3 * filling_ticks):
            cars += [ticking.Car(road, next(seeds)) for _ in range(rng.poisson(arrivals_per_tick))]
            cars = ticking.advance(cars, tick * STEP_S, step)
            held = [beams[car.beam] if car.data_gbit else 0 for car in cars]
            served[number] = np.bincount(np.array(held, int), minlength=len(beams))
            barrier.wait(60)
            sharers = served.sum(axis=0)[held]
            barrier.wait(60)
            for car, among in zip(cars, sharers, strict=True):
                car.data_gbit /= among
            if tick >= filling_ticks:
                gbps += [car.data_gbit / STEP_S for car in cars]
    rates_gbps[number] = np.mean(gbps)


if __name__ == "__main__":
    main(
        __doc__,
        Benchmark(learning),
        Benchmark(http_on_a_map),
        Benchmark(http_on_a_survey),
        Benchmark(shared_beams),
    )
