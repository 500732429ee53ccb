"""What the benchmarks on recorded drives share: the studies of examples/, and folds for tuning."""

import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from harness import Absent, service

import plql
from plql.app.api.inputs import gather, load
from plql.app.api.rescoring import on_drives
from plql.app.studies.on_drives import LITTLE_SCORING
from plql.core.config import flatten, read_toml
from plql.core.user_code import code_of
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.trained import Trained
from plql.fleet.runs.training_loop import train_in_memory
from plql.scoring.scenarios import RecordedDrives

ROOT = Path(__file__).parent.parent
TRACKING, NETWORK = ROOT / "configs" / "tracking.toml", ROOT / "configs" / "network.toml"


def streets() -> dict[str, dict]:
    """The settings of each published street, by its label."""
    return {street.pop("label"): street for street in _published("deepsense")}


def networks() -> dict[str, pl.DataFrame]:
    return _published("dortmund")


def _published(name: str) -> list | dict:
    if not (found := code_of(f"{ROOT}/examples/{name}.py:published").value()):
        raise Absent(f"point PLQL_TEST_DATA at the {name} drives: see docs/results.md")
    return found


def made_up_street(seed: int, drives: int = 60, drift_m: float = 0.0) -> pl.DataFrame:
    """Past one station of 64 beams. The GPS drifts by `drift_m` from drive to drive."""
    code, rng = code_of(f"{ROOT}/examples/make_street_logs.py:drive"), np.random.default_rng(seed)
    rows = np.vstack([code.value(rng, trip, drift_m * trip) for trip in range(drives)])
    return pl.DataFrame(rows, code.modules[0].COLUMNS, orient="row")


def made_up_ring(seed: int) -> pl.DataFrame:
    """Eight laps past twelve cells, with latitude and longitude."""
    code = code_of(f"{ROOT}/examples/make_network_logs.py:laps")
    rows = [row for lap in code.value(seed, 8) for row in lap]
    log = pl.DataFrame(rows, code.modules[0].COLUMNS, orient="row")
    return log.cast({"latitude": float, "longitude": float})


@contextmanager
def served(config: Path, log: pl.DataFrame, values: dict) -> Iterator[Path]:
    """The folder of a service over HTTP, with four probes, that has learned from the log."""
    with tempfile.TemporaryDirectory() as run:
        values = values | {"run.backend": "local"}
        plql.run_training(config=config, log=log, overrides=values, out=run)
        with service("--from", run, "--frozen", "--set", "network.probes=4", "--http", 0) as live:
            yield live


def study(name: str) -> dict:
    """That of examples/, with its settings flat."""
    found = read_toml(ROOT / "examples" / f"{name}.toml")
    return found | {"settings": flatten(found["settings"])}


def table(study: dict, settings: dict, grid: dict | None = None) -> list[dict]:
    """Its table's rows, with those settings too, and on that grid in place of its own."""
    study = study | {"settings": study["settings"] | settings}
    if grid is not None:
        study |= {"grid": grid, "table": {}, "figures": []}
    with tempfile.TemporaryDirectory() as out, chdir(ROOT / "examples"):
        result = plql.run_sweep(study, out=out)
    assert not result["failed"], result["failed"]
    return result["table"]["rows"]


@contextmanager
def on_ray(config: Path, values: dict) -> Iterator[Path]:
    """The folder of a run that a user would make, with an update log."""
    with tempfile.TemporaryDirectory() as out:
        plql.run_training(config=config, overrides=LITTLE_SCORING | values, audit=True, out=out)
        yield Path(out)


class Learned(NamedTuple):
    run: Trained
    scored: RecordedDrives


def trained(
    train: pl.DataFrame, test: pl.DataFrame, values: dict, config: Path = TRACKING
) -> Learned:
    """A survey by that file, with those values."""
    values = LITTLE_SCORING | values | {"run.backend": "local", "log.holdout": 0}
    _, run = train_in_memory(Experiment(*load(gather(config, values, {"log.file": train}))))
    return Learned(run, on_drives(run, gather(None, None, {"log.file": test})).scenario)


def training_drives(log: pl.DataFrame, holdout: float) -> pl.DataFrame:
    rank = pl.col("trip").rank("dense")
    return log.filter(rank <= rank.max() * (1 - holdout))


def thirds(log: pl.DataFrame) -> list[tuple[pl.DataFrame, pl.DataFrame]]:
    """Drives to learn from and to score: the last third is scored, and then the first."""
    rank = pl.col("trip").rank("dense")
    late, early = rank > rank.max() * 2 // 3, rank <= rank.max() // 3
    return [(log.filter(~scored), log.filter(scored)) for scored in (late, early)]


def leaving_one_out(log: pl.DataFrame) -> list[tuple[pl.DataFrame, pl.DataFrame]]:
    scored = (pl.col("trip") == trip for trip in log["trip"].unique().sort())
    return [(log.filter(~each), log.filter(each)) for each in scored]


def without_pauses(log: pl.DataFrame) -> pl.DataFrame:
    """A sample lasts until the next, so one before a long pause would decide the tuning."""
    steps_s = pl.col("time_s").diff().fill_null(0).clip(0, 2)
    ordered = log.sort("trip", "time_s", maintain_order=True)
    return ordered.with_columns(time_s=steps_s.cum_sum().over("trip"))
