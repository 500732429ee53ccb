"""The streets of DeepSense 6G as published, and `planner` trained on some drives for the others."""

import os
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from harness import Absent

from plql.api.inputs import gather, load
from plql.api.rescoring import on_drives
from plql.evaluation import evaluate
from plql.scenarios import RecordedDrives
from plql.training.experiment import Experiment
from plql.training.loop import train_in_memory
from plql.training.trained import Trained

CONFIG = Path(__file__).parent.parent / "configs" / "tracking.toml"
# Floor and ceiling, which give the rates. Any other street takes its training drives' range.
LIMITS_DB = {1: (-17, -6), 3: (-11, -3), 8: (-21, -14), 9: (-20, -1)}
_FIRST_SCORED = {9: 109}  # as in Kang et al.
_STEP_S = 0.1


def streets() -> dict[int, pl.DataFrame]:
    """The logs of whichever of the nine are in PLQL_TEST_DATA, or in a folder below it."""
    folder, found = os.environ.get("PLQL_TEST_DATA"), {}
    for number in range(1, 10) if folder else ():
        kinds = "unit1_pwr_60ghz", "unit2_loc", "seq_index"
        paths = [next(Path(folder).rglob(f"scenario{number}_{k}_[0-9]*.npy"), None) for k in kinds]
        if all(paths):
            found[number] = _log(*map(np.load, paths))
    if not found:
        raise Absent("point PLQL_TEST_DATA at the DeepSense streets: see docs/results.md")
    return found


def _log(power: np.ndarray, place: np.ndarray, drive: np.ndarray) -> pl.DataFrame:
    """The drives of more than two samples, with the GPS as it was recorded."""
    columns = {"trip": drive.ravel(), "latitude": place[:, 0], "longitude": place[:, 1]}
    log = pl.DataFrame(columns | {f"beam_{n}": beam for n, beam in enumerate(power.T)})
    log = log.with_columns(time_s=pl.int_range(pl.len()).over("trip") * _STEP_S)
    return log.filter(pl.len().over("trip") > 2)


def split(number: int, log: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The first three quarters of the drives to learn from, and the rest to score on."""
    trips = log["trip"].unique().sort()
    first = _FIRST_SCORED.get(number, trips[len(trips) * 3 // 4])
    return log.filter(pl.col("trip") < first), log.filter(pl.col("trip") >= first)


def folds(log: pl.DataFrame) -> list[tuple[pl.DataFrame, pl.DataFrame]]:
    """For tuning on training drives: their last third is scored, and then their first."""
    rank = pl.col("trip").rank("dense")
    late, early = rank > rank.max() * 2 // 3, rank <= rank.max() // 3
    return [(log.filter(~scored), log.filter(scored)) for scored in (late, early)]


def reading(number: int) -> dict:
    """The settings for a street's log. Interpolating a position would use later fixes."""
    limits = dict(zip(("log.floor_db", "log.ceiling_db"), LIMITS_DB.get(number, ()), strict=False))
    return {"log.unit": "linear", "log.interpolate": False} | limits


class Street(NamedTuple):
    run: Trained
    scored: RecordedDrives

    def scores(self, values: dict, only: Collection[str] = ()) -> dict[str, dict]:
        scenario = self.scored.under(values)
        scores = evaluate({"planner": self.run.policy(scenario)}, scenario)
        return {name: scores.score(name, only) for name in scores.episodes}


def trained(train: pl.DataFrame, test: pl.DataFrame, values: dict, config: Path = CONFIG) -> Street:
    """A survey by that file, with those values."""
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "train.parquet"), Path(folder, "test.parquet")
        train.write_parquet(paths[0]), test.write_parquet(paths[1])
        quick = {"run.backend": "local", "evaluation.trips": 2, "evaluation.curve_points": 1}
        experiment = Experiment(*load(gather(config, quick | values, {"log.file": paths[0]})))
        _, run = train_in_memory(experiment)
        return Street(run, on_drives(run, {"log.file": str(paths[1])}).scenario)
