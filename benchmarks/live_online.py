"""The service that learns from measured power: what it learns, when it warns, and its load."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl
import psutil
from harness import Benchmark, Figures, Rows, main, memory_mb
from live import RecordedCar, recorded_traffic
from online_roads import experiment_on, learn, mean_of, streets
from support import example_logs, feeding, over_http, ticking
from workloads import served_survey, service

import plql
from plql.logs.made_up_street import street_log


def settings_of(street: dict) -> dict:
    return {key: value for key, value in street.items() if key != "log.file"}


@contextmanager
def from_nothing(street: dict, *flags: object) -> Iterator[Path]:
    """An on-line service with HTTP, in the frame of that street's log."""
    settings = [f"--set={key}={json.dumps(value)}" for key, value in settings_of(street).items()]
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "street.parquet")
        street["log.file"].write_parquet(log)
        with service("--online", "--log", log, "--http", 0, *settings, *flags) as live:
            yield live


def drives_on(street: dict, radio_map: plql.RadioMap) -> list:
    """In the order, and at the positions, that an on-line run has."""
    values = settings_of(street) | {"log.online": True}
    return plql.load_drives(street["log.file"], radio_map, overrides=values)


class Watched:
    """Feeds drives over HTTP, and notes after which of them the service warned."""

    def __init__(self, live: Path) -> None:
        self.live = live
        self.way = feeding.OverHttp(live)
        self.warned: list[bool] = []

    def loss_db(self, drives: list) -> float:
        beams = []
        for drive in drives:
            beams.append(feeding.driven(self.way, drive))
            self.warned.append(bool(status_after(self.live, len(self.warned) + 1)["warnings"]))
        return feeding.loss_db(drives, beams)


def status_after(live: Path, drives: int) -> dict:
    while (status := over_http.call(live, "/status")[1])["drives"] < drives:
        time.sleep(0.02)
    return status


def as_in_training(repeat: int) -> Rows:
    """Each street's drives, one after another from nothing, beside a run with one vehicle."""
    for label, street in streets().items():
        figures = {"run": mean_of(learn(experiment_on(street | {"run.learners": 1})), "loss_db")}
        with from_nothing(street) as live, plql.connect(live) as enodeb:
            drives = drives_on(street, enodeb.radio_map)
            figures["Python"] = feeding.fed_loss_db(feeding.InPython(enodeb), drives)
        with from_nothing(street) as live, plql.connect(live) as enodeb:
            way = feeding.InPython(enodeb)
            figures["without the last sample"] = feeding.fed_loss_db(way, drives, last_power=False)
        with from_nothing(street) as live:
            figures["HTTP"] = feeding.fed_loss_db(feeding.OverHttp(live), drives)
            figures["set aside"] = status_after(live, len(drives))["reports_set_aside"]
        yield label, figures


def renumbered(repeat: int) -> Rows:
    """Services drive a street, and then drive it again with its beams in the reverse order.

    The frozen ones have learned from its first half: one on-line, and one by a survey.
    """
    for label, street in streets().items():
        log = street["log.file"]
        half = log.filter(pl.col("trip").rank("dense") <= log["trip"].n_unique() // 2)
        values = settings_of(street)
        with from_nothing(street) as live:
            yield f"{label}, learning", before_and_after(live, street)
        with tempfile.TemporaryDirectory() as run:
            plql.run_training(online=True, log=half, overrides=values, backend="local", out=run)
            with service("--from", run, "--frozen", "--http", 0) as live:
                yield f"{label}, frozen `bayes`", before_and_after(live, street)
        with served_survey(example_logs.TRACKING, half, values) as live:
            yield f"{label}, frozen `planner`", before_and_after(live, street)


def before_and_after(live: Path, street: dict) -> Figures:
    drives = drives_on(street, plql.load_run(live).radio_map)
    half = len(drives) // 2
    watched = Watched(live)
    watched.loss_db(drives[:half])
    figures = {"dB lost, second half": watched.loss_db(drives[half:])}
    figures["false warnings"] = sum(watched.warned)
    reverse = [feeding.renumbered(drive) for drive in drives]
    watched.loss_db(reverse[:half])
    figures["the same, reversed"] = watched.loss_db(reverse[half:])
    if any(warned := watched.warned[len(drives) :]):
        figures["warns after drive"] = 1 + warned.index(True)
    return figures


def faulty_vehicles(repeat: int) -> Rows:
    """Each tenth drive is by a faulty vehicle, the very first included. The others are scored."""
    for label, street in streets().items():
        figures = {}
        for fault, flags in [
            (None, []),
            ("constant", []),
            ("random", []),
            ("random", ["--set", "agent.screen_reports=false"]),
        ]:
            with from_nothing(street, *flags) as live, plql.connect(live) as enodeb:
                loss_db = loss_of_the_others(enodeb, drives_on(street, enodeb.radio_map), fault)
            if fault:
                figures[fault + ", not set aside" * bool(flags)] = loss_db / figures["dB lost"]
            else:
                figures["dB lost"] = loss_db
        yield label, figures


def loss_of_the_others(enodeb: plql.Connection, drives: list, fault: str | None) -> float:
    rng = np.random.default_rng(0)
    way = feeding.InPython(enodeb)
    beams = [
        feeding.driven(way, feeding.faulty(drive, fault, rng) if fault and n % 10 == 0 else drive)
        for n, drive in enumerate(drives)
    ]
    others = [n for n in range(len(drives)) if n % 10]
    return feeding.loss_db([drives[n] for n in others], [beams[n] for n in others])


def memory(repeat: int) -> Rows:
    """After 1,000 trips of the made-up street and after 10,000, with `--audit`."""
    street = {"log.file": street_log(repeat)}
    drives = plql.load_drives(street["log.file"])
    with from_nothing(street, "--audit") as live:
        (server,) = psutil.Process().children()
        post = ticking.posting(live)
        cars = [RecordedCar(number, drives) for number in range(100)]
        sizes_mb = []
        trips = 0
        for target in (1000, 10_000):
            while trips < target:
                answers = post([car.tick() for car in cars], [])
                left = [car.advance(answer) for car, answer in zip(cars, answers, strict=True)]
                post([], left := [name for name in left if name])
                trips += len(left)
            status_after(live, trips)
            sizes_mb.append(memory_mb(server.pid))
        yield "the service, over HTTP", growth(*sizes_mb)
    with from_nothing(street, "--audit") as live, plql.connect(live) as enodeb:
        way = feeding.InPython(enodeb)
        sizes_mb = []
        for trips in (1000, 9000):
            for trip in range(trips):
                feeding.driven(way, drives[trip % len(drives)])
            sizes_mb.append(memory_mb())
        yield "the service, and a program in Python", growth(*sizes_mb)


def growth(early_mb: float, late_mb: float) -> Figures:
    return {"MB after 1,000": early_mb, "after 10,000": late_mb, "ratio": late_mb / early_mb}


def latency(repeat: int) -> Rows:
    """The time of a request while 200 vehicles tick ten times a second, frozen and learning."""
    log = street_log(repeat)
    drives = plql.load_drives(log)
    with tempfile.TemporaryDirectory() as run:
        plql.run_training(online=True, log=log, backend="local", out=run)
        p99_ms = {}
        for kind, flag in (("frozen", "--frozen"), ("learning", "--audit")):
            with service("--from", run, flag, "--http", 0) as live:
                for requests in (1, 2, 10):
                    cars = [RecordedCar(number, drives) for number in range(200)]
                    figures = recorded_traffic(live, cars, requests)
                    p99_ms.setdefault(requests, figures["p99 (ms)"])
                    figures["p99, times frozen"] = figures["p99 (ms)"] / p99_ms[requests]
                    yield f"{kind}, {len(cars) // requests} in a request", figures
                    time.sleep(3)  # all 200 have just left at once


if __name__ == "__main__":
    main(
        __doc__,
        Benchmark(as_in_training),
        Benchmark(renumbered),
        Benchmark(faulty_vehicles),
        Benchmark(memory),
        Benchmark(latency, repeats=3),
    )
