"""Whether a larger survey makes `planner` lose more, or its replay take more memory. Linux only."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from harness import Benchmark, Figures, Rows, main
from support import example_logs
from workloads import measured_log

import plql
from plql.app.studies.on_drives import LITTLE_SCORING

STREET_M = 60  # of a made-up street
# A new process's `ru_maxrss` would begin at its parent's.
REPLAY = """
import json, sys, plql
result = plql.replay(sys.argv[1], log=sys.argv[2], overrides={"network.probes": 4})
peak_kb = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps({"dB lost": result["policies"]["learned"]["loss_db"], "MB": peak_kb / 1e3}))
"""


def repeated(repeat: int) -> Rows:
    """DeepSense's street 1, with its training drives up to 100 times over."""
    log = pl.read_csv(measured_log("deepsense-1-train.csv.gz"))
    test = pl.read_csv(measured_log("deepsense-1-test.csv.gz"))
    trip = pl.col("trip").rank("dense")
    logs = {
        f"{times} times": pl.concat(log.with_columns(trip + 1000 * n) for n in range(times))
        for times in (1, 10, 100)
    }
    yield from beside_the_first(logs, test, repeat)


def long_road(repeat: int) -> Rows:
    """A made-up road of 600 m, which is the made-up street drawn out ten times."""
    test = drawn_out(seed=100 + repeat, drives=12)
    logs = {f"{drives} drives": drawn_out(repeat, drives) for drives in (30, 100, 300)}
    yield from beside_the_first(logs, test, repeat)


def drawn_out(seed: int, drives: int) -> pl.DataFrame:
    """Each drive passes ten such streets, and the one station sees them all alike."""
    log = example_logs.made_up_street(seed, 10 * drives)
    up = pl.col("trip") % 2 == 0
    nth = pl.col("trip") // 2 % 10
    street = pl.when(up).then(nth).otherwise(9 - nth)
    gps_error_m = (pl.col("position_m").mean() - STREET_M / 2).over("trip")
    log = log.with_columns(
        position_m=pl.col("position_m") - gps_error_m + STREET_M * street,
        trip=pl.col("trip") // 20 * 2 + pl.col("trip") % 2,
    ).sort("trip", maintain_order=True)
    errors_m = np.random.default_rng(seed).normal(0, 1, drives)[log["trip"].cast(int)]
    return log.with_columns(
        pl.col("position_m") + errors_m, time_s=0.1 * pl.int_range(pl.len()).over("trip")
    )


def beside_the_first(logs: dict[str, pl.DataFrame], test: pl.DataFrame, seed: int) -> Rows:
    first: Figures = {}
    for label, log in logs.items():
        figures = replayed(log, test, seed)
        first = first or figures
        yield label, figures | {f"{key}, times": figures[key] / first[key] for key in figures}


def replayed(log: pl.DataFrame, test: pl.DataFrame, seed: int) -> Figures:
    """The loss with four probes at age 1, and the peak memory of `plql replay`."""
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch, "run")
        later = Path(scratch, "later.parquet")
        test.write_parquet(later)
        job = {"overrides": LITTLE_SCORING, "backend": "local", "seed": seed, "out": run}
        plql.run_training(config=example_logs.TRACKING, log=log, **job)
        plql.replay(run, log=later, overrides={"network.probes": 4})  # compiling takes memory too
        return json.loads(subprocess.check_output([sys.executable, "-c", REPLAY, run, later]))


if __name__ == "__main__":
    main(__doc__, Benchmark(repeated), Benchmark(long_road))
