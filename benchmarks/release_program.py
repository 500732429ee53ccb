"""The program that beside_release.py runs under each release. It uses only the public interface.

`python release_program.py PART INPUTS SIZE` works in the current folder, on the logs and settings
in the folder INPUTS. SIZE scales the work, and is 1 in full. It prints a line once its kernels are
compiled, and then a line of JSON with one turn's figures for each line that it reads.

Each part is a generator. Its first yield says that it is ready, and each later one is a turn.
"""

import hashlib
import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path

import numpy as np

import plql

Turns = Iterator[dict | None]

FOUR_PROBES = {"network.probes": 4}
MAP_RUNS = {
    "`paper`": {"agent.name": "paper", "run.transitions": 2_000_000},
    "`zoned`": {"agent.name": "zoned", "run.transitions": 2_000_000},
    "`planner`": {"agent.name": "planner", "run.transitions": 10_000},
    "`planner` with probes": {
        "agent.name": "planner",
        "run.transitions": 10_000,
        "network.probes": 2,
        "channel.probe_accuracy": 0.5,
    },
    "`planner` with shared beams": {
        "agent.name": "planner",
        "run.transitions": 10_000,
        "network.sharing": "beam",
        "traffic.vehicles": 20,
    },
}


def maps(inputs: Path, size: float) -> Turns:
    """Seeded `local` runs on maps: whether their scores, curve and `q` are the same bit for bit."""
    yield None
    while True:
        digests = {}
        for label, values in MAP_RUNS.items():
            values = values | {
                "run.transitions": round(size * values["run.transitions"]),
                "evaluation.trips": round(size * 400),
                "evaluation.curve_points": 10,
            }
            with tempfile.TemporaryDirectory() as out:
                summary = plql.run_training(backend="local", seed=1, overrides=values, out=out)
                digests[label] = digests_of(summary, Path(out))
        yield digests


def digests_of(summary: dict, run: Path) -> dict[str, str]:
    scores = {key: summary.get(key) for key in ("policies", "alone", "delivered_share")}
    with np.load(run / "checkpoint.npz") as checkpoint:
        contents = {
            "scores": json.dumps(scores, sort_keys=True).encode(),
            "curve": (run / "curve.csv").read_bytes(),
            "q": checkpoint["q"].tobytes(),
        }
    return {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}


def streets(inputs: Path, size: float) -> Turns:
    """The dB that `planner` loses with four probes on the DeepSense streets, at ages 1 and 0."""
    logs = json.loads((inputs / "streets.json").read_text())
    yield None
    while True:
        loss_db = {}
        for street, values in logs.items():
            with tempfile.TemporaryDirectory() as run:
                train_survey(inputs, values, size, run)
                for age in (1, 0):
                    replayed = plql.replay(run, overrides=FOUR_PROBES | {"network.probe_age": age})
                    loss_db[f"{street}, age {age}"] = replayed["policies"]["learned"]["loss_db"]
        yield loss_db


def train_survey(inputs: Path, values: dict, size: float, out: str) -> None:
    values = values | {"evaluation.trips": 2, "evaluation.curve_points": 1}
    if size < 1:
        values["run.transitions"] = 2000
    plql.run_training(config=inputs / "tracking.toml", overrides=values, backend="local", out=out)


def transitions_per_s(backend: str, transitions: float) -> float:
    values = {"evaluation.trips": 2, "evaluation.curve_points": 1}
    with tempfile.TemporaryDirectory() as out:
        job = {"backend": backend, "transitions": round(transitions), "out": out}
        return plql.run_training(overrides=values, **job)["transitions_per_s"]


def local(inputs: Path, size: float) -> Turns:
    """The transitions a second of the paper's learner on `local`, over 10 million."""
    transitions_per_s("local", 100_000)
    yield None
    while True:
        yield {"`local`, million transitions/s": transitions_per_s("local", size * 10**7) / 1e6}


def on_ray(inputs: Path, size: float) -> Turns:
    """The speed of ten learners on Ray over 50 million transitions, as a ratio to `local`'s."""
    for backend in ("local", "ray"):
        transitions_per_s(backend, 100_000)
    yield None
    while True:
        before = transitions_per_s("local", size * 10**7)
        ray_per_s = transitions_per_s("ray", size * 5 * 10**7)
        after = transitions_per_s("local", size * 10**7)
        yield {
            "Ray, million transitions/s": ray_per_s / 1e6,
            "Ray, times `local`": ray_per_s / np.mean([before, after]),
        }


def seconds(function: Callable, *arguments: object, **keywords: object) -> float:
    started = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - started


def replay(inputs: Path, size: float) -> Turns:
    """The time of `replay` of a survey with four probes, and of `score_policy` on its drives."""
    train_survey(inputs, {"log.file": inputs / "survey.parquet"}, size, "survey")
    road = plql.load_run("survey").radio_map
    config = inputs / "tracking.toml"
    called_at = []

    def keep_the_beam(observation: np.ndarray, info: dict) -> int:
        called_at.append(time.perf_counter())
        return observation[3] or 1

    def first_four(observation: np.ndarray, info: dict) -> list[int]:
        return [1, 2, 3, 4]

    def turn(log: Path) -> dict:
        called_at.clear()
        drives = {"log": log, "overrides": FOUR_PROBES}
        return {
            "`replay` (s)": seconds(plql.replay, "survey", **drives),
            "`score_policy` (s)": seconds(
                plql.score_policy, keep_the_beam, road, probe=first_four, config=config, **drives
            ),
            "`score_policy`, µs a decision": 1e6 * np.median(np.diff(called_at)),
            "reading alone (s)": seconds(plql.load_drives, log, road, config=config),
        }

    turn(inputs / "few.parquet")
    yield None
    while True:
        yield turn(inputs / "many.parquet")


@contextmanager
def connection(*flags: str) -> Iterator[plql.Connection]:
    """A connection to a new service of this release."""
    command = [sys.executable, "-m", "plql", "serve", "--out", "live", *flags]
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command, **quiet) as server:
        try:
            while not Path("live/service.json").exists():
                assert server.poll() is None, "the service did not start"
                time.sleep(0.1)
            with plql.connect("live") as enodeb:
                yield enodeb
        finally:
            server.terminate()


def statistics_us(call: str, times_s: list[float]) -> dict:
    median_us, p99_us = 1e6 * np.percentile(times_s, [50, 99])
    return {
        f"`{call}`, mean (µs)": 1e6 * np.mean(times_s),
        f"`{call}`, median (µs)": median_us,
        f"`{call}`, p99 (µs)": p99_us,
    }


def tick(inputs: Path, size: float) -> Turns:
    """The time of `Vehicle.tick` under a served survey with four probes."""
    train_survey(inputs, {"log.file": inputs / "survey.parquet"}, size, "survey")
    with connection("--from", "survey", "--frozen", "--set", "network.probes=4") as enodeb:
        drives = plql.load_drives(inputs / "few.parquet", enodeb.radio_map)
        tick_times_s(enodeb, drives)
        yield None
        while True:
            yield statistics_us("tick", tick_times_s(enodeb, drives))


def tick_times_s(enodeb: plql.Connection, drives: list) -> list[float]:
    times_s = []
    for drive in drives:
        car = enodeb.join(seed=0)
        measured = {}
        samples = drive.time_s.tolist(), drive.position_m.tolist(), drive.values.tolist()
        for time_s, position_m, values in zip(*samples, strict=True):
            started = time.perf_counter()
            beam = car.tick(time_s, position_m, direction=drive.direction, **measured)
            times_s.append(time.perf_counter() - started)
            power_db = dict(zip(drive.beams[1:], values[1:], strict=True))
            probes_db = {each: power_db[each] for each in car.to_probe}
            measured = {"power_db": power_db.get(beam), "probes_db": probes_db}
        car.leave()
    return times_s


def decide(inputs: Path, size: float) -> Turns:
    """The time of `Vehicle.decide` under `planner` on a map."""
    rng = random.Random(0)
    with connection("--agent", "planner") as enodeb:
        car = enodeb.join(seed=0)

        def times_s() -> list[float]:
            return [seconds(car.decide, rng.uniform(0, 999), 7.2, 0, None, 0) for _ in range(1000)]

        times_s()
        yield None
        while True:
            yield statistics_us("decide", times_s())


PARTS = {part.__name__: part for part in (maps, streets, local, on_ray, replay, tick, decide)}

if __name__ == "__main__":
    name, inputs, size = sys.argv[1:]
    answers = sys.stdout
    with redirect_stdout(sys.stderr), closing(PARTS[name](Path(inputs), float(size))) as turns:
        next(turns)
        print(json.dumps({"plql": plql.__file__}), file=answers, flush=True)
        for _ in sys.stdin:
            print(json.dumps(next(turns)), file=answers, flush=True)
