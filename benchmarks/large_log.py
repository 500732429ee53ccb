"""The time and the peak memory of loading large drive logs."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

ROWS = 10_000_000
LOAD = """
import re, sys, time
started = time.perf_counter()
import plql
try:
    outcome = f"{plql.load_map(log=sys.argv[1]).samples.sum():,} measurements"
except plql.InputError as error:
    outcome = str(error)[-70:]
peak_kb = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{time.perf_counter() - started:5.1f} s {peak_kb / 1e6:5.2f} GB  {outcome}")
"""


def sweeps(samples: int, beams: int, rng: np.random.Generator) -> pl.DataFrame:
    """Drives of 1 km up and down, with a column for each beam."""
    index = np.arange(samples)
    position_m = np.abs(index % 2000 - 999.5) - 0.5
    power_db = {f"beam_{n}": rng.normal(-80, 8, samples).round(1) for n in range(beams)}
    return pl.DataFrame({"time_s": index / 10, "position_m": position_m, **power_db})


def main() -> None:
    rng = np.random.default_rng(0)
    position_m = rng.uniform(0, 2000, ROWS).round(2)
    table = pl.DataFrame(
        {
            "position_m": position_m,
            "station": (position_m // 100 + rng.integers(3, size=ROWS)).astype(int),
            "beam": rng.integers(16, size=ROWS),
            "rssi_db": rng.normal(-80, 8, ROWS).round(1),
        }
    ).with_columns(station="gNB-" + pl.col("station").cast(pl.String))
    latitude = (48 + pl.col("position_m") / 111_190).round(7)
    geographic = table.with_columns(lat=latitude, lon=11.5).drop("position_m")
    writers = {
        "plain.csv": table.write_csv,
        "plain.parquet": table.write_parquet,
        "geographic-decimal-commas.csv": lambda path: geographic.write_csv(
            path, separator=";", decimal_comma=True
        ),
        "million-samples-64-beams.csv": lambda path: sweeps(10**6, 64, rng).write_csv(path),
        "200-zones-1280-beams.csv": lambda path: sweeps(4000, 1280, rng).write_csv(path),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name, write in writers.items():
            write(path := Path(scratch, name))
            print(f"{name:32}", end="", flush=True)
            subprocess.run([sys.executable, "-c", LOAD, path], check=True)


if __name__ == "__main__":
    main()
