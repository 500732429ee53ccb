"""The runs, services and measured logs that several benchmarks need."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import ray
from harness import Absent, memory_mb
from support import example_logs

import plql
from plql.app.api.inputs import gather, load
from plql.app.api.rescoring import on_drives
from plql.app.studies.on_drives import LITTLE_SCORING
from plql.fleet.backends.ray_session import ray_session
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.trained import Trained
from plql.fleet.runs.training_loop import train_in_memory
from plql.scoring.scenarios import RecordedDrives
from plql.service.protocol import await_key, key_path

ROOT = Path(__file__).resolve().parents[1]


class Outcome(NamedTuple):
    summary: dict
    curve: np.ndarray


class Survey(NamedTuple):
    run: Trained
    scored: RecordedDrives


class MemoryAtTheEnd:
    """A run's `watch`, which measures the memory once all is learned and Ray is still up."""

    mb: float | None = None

    def __call__(self, done: int, total: int) -> None:
        if done == total and self.mb is None:
            self.mb = memory_mb()


def run(values: dict, watch: Callable[[int, int], None] | None = None) -> Outcome:
    """Train with those settings, and write no folder."""
    experiment = Experiment(*load({"evaluation.trips": 2} | values))
    summary, trained = train_in_memory(experiment, watch)
    return Outcome(summary, trained.curve)


def on_road(road: int, values: dict) -> dict:
    """The summary of a local run on a generated road."""
    seeds = {"road.seed": road, "run.seed": road}
    return run({"run.backend": "local", "evaluation.curve_points": 1} | seeds | values).summary


def on_roads(roads: Iterable[int], values: dict) -> list[dict]:
    return in_parallel(on_road, [(road, values) for road in roads])


def train_planner(road: int, out: str) -> None:
    """Store a run of `planner` with all probes, on a generated road."""
    values = {"road.seed": road, "network.probes": "all", "evaluation.curve_points": 1}
    plql.run_training(agent="planner", backend="local", seed=road, overrides=values, out=out)


def in_parallel(function: Callable, calls: Iterable[tuple]) -> list:
    """Make the calls as Ray tasks. This suits scores, and never timings."""
    with ray_session(None):
        task = ray.remote(function)
        return ray.get([task.remote(*arguments) for arguments in calls])


def learned_share(summary: dict) -> float:
    return summary["policies"]["learned"]["share_of_optimal"]


def mean_of(summaries: Iterable[dict], policy: str, metric: str) -> float:
    return float(np.mean([summary["policies"][policy][metric] for summary in summaries]))


def survey(train: pl.DataFrame, test: pl.DataFrame, config: Path, values: dict) -> Survey:
    """Learn from the drives of `train` by that file of settings, and lay out those of `test`."""
    values = LITTLE_SCORING | values | {"run.backend": "local", "log.holdout": 0}
    _, trained = train_in_memory(Experiment(*load(gather(config, values, {"log.file": train}))))
    return Survey(trained, on_drives(trained, gather(None, None, {"log.file": test})).scenario)


def probing(probes: int, age: int, noise_db: float = 0) -> dict:
    return {"network.probes": probes, "network.probe_age": age, "channel.probe_noise_db": noise_db}


HEADLINE_RULES = {
    "age 1, 0 probes": probing(0, age=1),
    "age 1, 4 probes": probing(4, age=1),
    "age 0, 4 probes": probing(4, age=0),
    "age 0, 4 probes, 1 dB of noise": probing(4, age=0, noise_db=1),
}


@contextmanager
def service(*flags: object) -> Iterator[Path]:
    """The folder of a running service."""
    with tempfile.TemporaryDirectory() as scratch:
        live = Path(scratch, "live")
        command = [sys.executable, "-m", "plql", "serve", "--out", live, *map(str, flags)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, **quiet) as server:
            try:
                await_key(key_path(live), 120, launching=True)
                yield live
            finally:
                server.terminate()


@contextmanager
def served_survey(config: Path, log: pl.DataFrame, values: dict) -> Iterator[Path]:
    """The folder of a service over HTTP, with four probes, that has learned from the log."""
    with tempfile.TemporaryDirectory() as out:
        plql.run_training(config=config, log=log, overrides=values, backend="local", out=out)
        with service("--from", out, "--frozen", "--set", "network.probes=4", "--http", 0) as live:
            yield live


def measured_log(name: str) -> Path:
    """The path of a measured log. Their licences keep them out of the repository."""
    path = Path(os.environ.get("PLQL_TEST_DATA", ""), name)
    if not path.exists():
        raise Absent(f"point PLQL_TEST_DATA at a folder that has {name}")
    return path


def measured_streets() -> dict[str, dict]:
    """The settings of each DeepSense street, by its label."""
    streets = example_logs.streets()
    if not streets:
        raise Absent("point PLQL_TEST_DATA at the deepsense drives: see docs/results.md")
    return streets


def measured_networks() -> dict[str, pl.DataFrame]:
    """The log of each route and operator in Dortmund."""
    networks = example_logs.networks()
    if not networks:
        raise Absent("point PLQL_TEST_DATA at the dortmund drives: see docs/results.md")
    return networks
