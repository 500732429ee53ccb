"""The searches behind the defaults: on roads 100 and up, or within the streets' training files."""

import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
from harness import Figures, benchmark, in_parallel, mean_of, measured, on_road, ray_session
from streets import LIMITS_DB, trained

from plql.api.inputs import load
from plql.evaluation import evaluate
from plql.references.a3 import make_a3
from plql.scenarios import scenario_of

A3_KEYS = ("a3.filter_period_s", "a3.offset_levels", "a3.time_to_trigger_s")
A3_GRID = list(product((0.25, 0.5, 1, 2), (1, 2, 3, 4.5), (0, 0.64)))
DUELING = [
    {},
    *({"dueling.learning_rate": rate} for rate in (0.0001, 0.001)),
    {"dueling.target_every": 200},
    {"dueling.hidden_units": 32},
]
FOLDS = 4


def a3_share(point: tuple[float, ...]) -> float:
    shares = []
    for road in range(100, 106):
        values = dict(zip(A3_KEYS, point, strict=True)) | {
            "road.seed": road,
            "evaluation.trips": 100,
        }
        settings, radio_map = load(values)
        scenario = scenario_of(radio_map, settings)
        scores = evaluate({"a3": make_a3(scenario)}, scenario, references=False)
        shares.append(scores.score("a3")["share_of_optimal"])
    return float(np.mean(shares))


def cross_validated(log: Path, limits_db: tuple[float, float], values: dict, probes: int) -> float:
    """The constants of agents/drive_planner.py and policies/recall.py were chosen by this."""
    rows, fold, rates = pl.read_csv(log), pl.col("trip").rank("dense") % FOLDS, []
    with tempfile.TemporaryDirectory() as scratch:
        train, test = Path(scratch, "train.parquet"), Path(scratch, "test.parquet")
        for number in range(FOLDS):
            rows.filter(fold != number).write_parquet(train)
            rows.filter(fold == number).write_parquet(test)
            scores = trained(limits_db, train, test, values).scores(probes)
            rates.append([scores[name]["rate_gbps"] for name in ("learned", "hindsight")])
    return float(np.divide(*np.sum(rates, axis=0)))


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    shares = in_parallel(a3_share, [(point,) for point in A3_GRID])
    for share, point in sorted(zip(shares, A3_GRID, strict=True), reverse=True)[:5]:
        yield f"`a3` with period, offset and time-to-trigger {point}", {"share of optimal": share}

    # The constants of policies/sharing.py were chosen by this.
    for vehicles in (20, 100):
        values = {"network.sharing": "beam", "traffic.vehicles": vehicles, "evaluation.trips": 2000}
        values |= {"agent.name": "planner", "network.probes": "all", "run.transitions": 5000}
        runs = in_parallel(on_road, [(road, values) for road in range(100, 106)])
        ours, theirs = (mean_of(runs, name, "rate_gbps") for name in ("learned", "least_loaded"))
        yield f"`planner` among {vehicles} vehicles", {"times `least_loaded`": ours / theirs}

    for trial in DUELING if find_spec("torch") else ():
        runs = in_parallel(
            on_road, [(road, {"agent.name": "dueling"} | trial) for road in (100, 101)]
        )
        yield (
            f"`dueling` {trial}",
            {"share of optimal": mean_of(runs, "learned", "share_of_optimal")},
        )

    logs = {measured(f"deepsense-{n}-train.csv.gz"): limits for n, limits in LIMITS_DB.items()}
    for values, probes in (
        ({"road.zone_m": 5}, 0),
        ({"road.zone_m": 1, "network.probes": "all"}, 4),
    ):
        shares = in_parallel(
            cross_validated, [(*street, values, probes) for street in logs.items()]
        )
        yield (
            f"replay, {values['road.zone_m']} m, {probes} probes",
            {"share of hindsight": np.mean(shares)},
        )


if __name__ == "__main__":
    with ray_session(None):
        benchmark(__doc__, measure, repeats=1)
