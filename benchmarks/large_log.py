"""Reading a log of 64 beams, and replaying the reference policies on it."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from harness import Figures, benchmark, seconds

from plql.app.api.inputs import load
from plql.scoring.evaluation import evaluate
from plql.scoring.scenarios import scenario_of


def sweeps(samples: int) -> pl.DataFrame:
    """Drives of 1 km up and down, with a column for each beam."""
    index, rng = np.arange(samples), np.random.default_rng(0)
    position_m = np.abs(index % 2000 - 999.5) - 0.5
    power_db = {f"beam_{n}": rng.normal(-80, 8, samples).round(1) for n in range(64)}
    return pl.DataFrame(
        {"trip": index // 1000, "time_s": index / 10, "position_m": position_m, **power_db}
    )


def costs(samples: int) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        sweeps(samples).write_csv(path := Path(scratch, "log.csv"))
        started = time.perf_counter()
        settings, radio_map = load({"log.file": path, "log.replay": True})
        read_s = time.perf_counter() - started

    def replay() -> None:
        evaluate({}, scenario_of(radio_map, settings)).result()

    replay_s = seconds(replay, min(10**6 // samples, 5))
    return {"read (s)": read_s, "replay (s)": replay_s, "replay / read": replay_s / read_s}


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    costs(2000)  # so that the kernels are loaded
    small, large = costs(10**5), costs(10**6)
    yield "100,000 samples", small
    yield "1,000,000 samples", large
    yield "ratio", {key: large[key] / small[key] for key in ("read (s)", "replay (s)")}


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=2)
