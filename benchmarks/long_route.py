"""Finding a route of 100 km and laying a million samples on it, beside reading their file."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from harness import Figures, benchmark

from plql.core.config import LogSettings
from plql.logs.columns.rows import read_rows
from plql.logs.geometry.axis import Plane
from plql.logs.geometry.placing import on_axis

LENGTH_M = 100_000


def drives(count: int, samples: int, cells: int) -> pl.DataFrame:
    """On a winding route that crosses itself, with 2 m of jitter, and a row for each cell."""
    rng = np.random.default_rng(0)
    turns = rng.normal(0, 0.7, LENGTH_M // 200).repeat(200) / 200
    route_m = np.cumsum(np.exp(1j * turns.cumsum()))
    along_m = np.tile(np.linspace(0, LENGTH_M - 1, samples // count), count)
    points_m = np.interp(along_m, np.arange(LENGTH_M), route_m).view(float).reshape(-1, 2)
    points_m += rng.normal(0, 2, points_m.shape)
    latitude, longitude = Plane(np.array([51.5, 7.5]), True).coordinates(points_m).round(7).T
    table = pl.DataFrame(
        {
            "trip": np.arange(count).repeat(samples // count),
            "time_s": (along_m / 20).round(3),
            "latitude": latitude,
            "longitude": longitude,
            "pci": (along_m // 500).astype(int),
        }
    ).join(pl.DataFrame({"cell": range(cells)}), how="cross")
    power_dbm = rng.integers(-120, -60, len(table))
    return table.with_columns(pl.col("pci") + pl.col("cell"), rsrp_dbm=power_dbm).drop("cell")


def costs(table: pl.DataFrame) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        table.write_csv(path := Path(scratch, "log.csv"))
        started_s = time.perf_counter()
        rows = read_rows(path, LogSettings(), None, {})
        read_s = time.perf_counter() - started_s
    _, (laid,) = on_axis([rows], np.empty((0, 2)), LogSettings(), [])
    lay_s = time.perf_counter() - started_s - read_s
    times = {"read (s)": read_s, "lay out (s)": lay_s, "lay out / read": lay_s / read_s}
    return times | {"road (km)": np.ptp(laid.along_m) / 1000}


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    costs(drives(2, 10_000, 1))  # so that the kernels are loaded
    for count in (10, 200):
        for cells in (1, 3):
            yield f"{count} drives, {cells} in a sample", costs(drives(count, 10**6, cells))


if __name__ == "__main__":
    benchmark(__doc__, measure)
