"""Share of hindsight by four-fold cross-validation within the streets' training files.

The constants of agents/drive_planner.py and policies/recall.py were chosen by this score.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from harness import Figures, benchmark, measured
from streets import LIMITS_DB, trained

FOLDS = 4
CASES = {
    "5 m, no probes": ({"road.zone_m": 5}, 0),
    "1 m, 4 probes": ({"road.zone_m": 1, "network.probes": "all"}, 4),
}


def share(street: int, values: dict, probes: int) -> float:
    rows = pl.read_csv(measured(f"deepsense-{street}-train.csv.gz"))
    fold, rates = pl.col("trip").rank("dense") % FOLDS, []
    with tempfile.TemporaryDirectory() as scratch:
        train, test = Path(scratch, "train.parquet"), Path(scratch, "test.parquet")
        for number in range(FOLDS):
            rows.filter(fold != number).write_parquet(train)
            rows.filter(fold == number).write_parquet(test)
            scores = trained(street, train, test, values)(probes)
            rates.append([scores[name]["rate_gbps"] for name in ("learned", "hindsight")])
    return float(np.divide(*np.sum(rates, axis=0)))


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for case, (values, probes) in CASES.items():
        shares = {f"street {n}": share(n, values | {"run.seed": repeat}, probes) for n in LIMITS_DB}
        yield case, shares | {"mean": np.mean([*shares.values()])}


if __name__ == "__main__":
    benchmark("tune_replay", __doc__, measure, repeats=1)
