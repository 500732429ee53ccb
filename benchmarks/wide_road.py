"""`plql train` on Ray, on a log of 200 zones with 5 stations of 64 or 256 beams in each.

Both widths have the wider one's defaults for transitions, trips, plans and actors.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from harness import Figures, benchmark, memory_mb

import plql


def write_log(path: Path, beams: int) -> None:
    """Two drives past stations 30 m off the road, whose beams fan out."""
    index, rng, columns = np.arange(2000), np.random.default_rng(0), {}
    position_m = index % 1000 + 0.5
    for station in range(5):
        along_m = position_m - 100 - 200 * station
        bearing, loss_db = (
            np.arctan2(along_m, 30) / np.pi + 0.5,
            20 * np.log10(np.hypot(along_m, 30)),
        )
        for beam in range(beams):
            off_db = np.minimum((40 * (bearing - beam / beams)) ** 2, 25)
            columns[f"tx{station}_beam{beam}"] = rng.normal(-20 - loss_db - off_db, 4).round(1)
    pl.DataFrame({"position_m": position_m, **columns}).write_csv(path)


def train(log: Path, agent: str, values: dict, out: Path) -> Figures:
    flags = [f"--set={key}={value}" for key, value in values.items()]
    command = [sys.executable, "-m", "plql.train", "--log", log, "--agent", agent, "--out", out]
    started, peak_mb = time.perf_counter(), 0.0
    with subprocess.Popen(
        [*command, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as job:
        while job.poll() is None:
            peak_mb = max(peak_mb, memory_mb(job.pid))
            time.sleep(0.5)
    figures = {
        "seconds": time.perf_counter() - started,
        "peak of all processes (GB)": peak_mb / 1e3,
    }
    score = json.loads((out / "summary.json").read_text())["policies"]["learned"]
    return figures | {"share of optimal": score["share_of_optimal"]}


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    with tempfile.TemporaryDirectory() as scratch:
        for beams in (64, 256):
            write_log(Path(scratch, f"{beams}.csv"), beams)
        for agent in ("zoned", "planner"):
            wide = train(Path(scratch, "256.csv"), agent, {}, out := Path(scratch, agent))
            chosen = plql.load_run(out).settings
            same = {
                key: chosen[key]
                for key in (
                    "run.transitions",
                    "evaluation.trips",
                    "agent.plan_gap",
                    "run.vehicles_per_actor",
                )
            }
            narrow = train(Path(scratch, "64.csv"), agent, same, Path(scratch, f"narrow-{agent}"))
            yield f"`{agent}`, 5 x 64", narrow
            yield (
                f"`{agent}`, 5 x 256",
                wide | {"times 5 x 64": wide["seconds"] / narrow["seconds"]},
            )


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1)
