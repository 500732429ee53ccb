"""`planner` at its default length among 5 x 256 beams, against the number of probes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from harness import Figures, benchmark, in_parallel

import plql

BEAMS, STATIONS, LENGTH_M = 256, 5, 1000


def write_log(path: Path, elements: int, seed: int) -> float:
    """Four drives between two walls. Each path is blocked on a quarter of the 10 m stretches.

    A station steers a line of `elements` antennas in 256 directions. Returns the highest power.
    """
    rng, columns = np.random.default_rng(seed), {}
    along_m, lane_m = np.tile(np.arange(LENGTH_M) + 0.5, 4), np.repeat([-2, 2, -2, 2], LENGTH_M)
    for station in range(STATIONS):
        ahead_m, side_m, power = along_m - (station + 0.5) * 200, 10 * (-1) ** station, 0
        for image_m, reflected in ((lane_m, 1), (30 - lane_m, 0.15), (-30 - lane_m, 0.15)):
            distance_m = np.hypot(ahead_m, image_m - side_m)
            phase = ((ahead_m / distance_m)[:, None] - np.linspace(-1, 1, BEAMS, False)) * np.pi / 2
            gain = elements * (np.sinc(elements * phase / np.pi) / np.sinc(phase / np.pi)) ** 2
            clear = np.where(rng.random(len(along_m) // 10) < 0.25, 0.01, 1).repeat(10)
            power = power + (reflected * clear / distance_m**2)[:, None] * gain
        power_db = 10 * np.log10(power) - 50 + rng.normal(0, 2, power.shape)
        columns |= {f"tx{station}_beam{n}": beam.round(1) for n, beam in enumerate(power_db.T)}
    pl.DataFrame({"position_m": along_m, **columns}).write_parquet(path)
    return max(beam.max() for beam in columns.values())


def share(elements: int, probes: int | str, seed: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        top_db = write_log(log := Path(folder, "log.parquet"), elements, 1 + seed)
        values = {"log.floor_db": top_db - 35, "log.ceiling_db": top_db - 8}
        values |= {"network.probes": probes, "evaluation.trips": 2, "evaluation.curve_points": 1}
        job = {"agent": "planner", "backend": "local", "seed": seed, "out": Path(folder, "run")}
        summary = plql.run_training(log=log, overrides=values, **job)
    figures = {"share of optimal": summary["policies"]["learned"]["share_of_optimal"]}
    longer = summary["suggested_transitions"]
    return figures | ({"it asks for": longer} if longer else {})


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    cases = [(elements, probes) for elements in (16, 64) for probes in (0, 2, 8, 32)]
    results = in_parallel(share, [(*case, repeat) for case in cases])
    for (elements, probes), figures in zip(cases, results, strict=True):
        yield f"{elements} antennas, {probes} probes", figures


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1)
