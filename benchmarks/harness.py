"""What the benchmarks share: repeats, a run in memory, and the table, JSON and plot."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil
import ray

from plql.app.api.inputs import load
from plql.fleet.backends.ray_session import ray_session
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.training_loop import train_in_memory
from plql.scoring.figures.style import Picture, tidy
from plql.service.protocol import await_key, key_path

Figures = dict[str, float]


class Absent(Exception):
    """What a benchmark needs is not on this machine."""


def hardware() -> str:
    cpu = platform.processor()
    with suppress(OSError, IndexError):
        cpu = Path("/proc/cpuinfo").read_text().split("model name")[1].split("\n")[0].strip("\t: ")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("ray", "numba", "numpy"))
    memory_gb = psutil.virtual_memory().total / 2**30
    machine = f"{os.cpu_count()} cores of {cpu}, {memory_gb:.0f} GiB"
    return f"{machine}; Python {platform.python_version()}, {libraries}"


def memory_mb(pid: int | None = None) -> float:
    """Of that process, or this one, and its descendants, with shared pages shared out (PSS)."""
    total = 0
    for process in [root := psutil.Process(pid), *root.children(recursive=True)]:
        with suppress(psutil.Error):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.uss)
    return total / 1e6


def run(
    values: dict, *, watch: Callable[[int, int], None] | None = None
) -> tuple[dict, np.ndarray]:
    """The summary and the curve of one run."""
    experiment = Experiment(*load({"evaluation.trips": 2} | values))
    summary, trained = train_in_memory(experiment, watch)
    return summary, trained.curve


def on_road(road: int, values: dict) -> dict:
    """The summary of a local run on a generated road."""
    seeds = {"road.seed": road, "run.seed": road}
    return run({"run.backend": "local", "evaluation.curve_points": 1} | seeds | values)[0]


def mean_of(summaries: list[dict], policy: str, metric: str) -> float:
    return float(np.mean([summary["policies"][policy][metric] for summary in summaries]))


def in_parallel(function: Callable, calls: Iterable[tuple]) -> list:
    """For scores, never for timings."""
    with ray_session(None):
        task = ray.remote(function)
        return ray.get([task.remote(*arguments) for arguments in calls])


@contextmanager
def service(*flags: object) -> Iterator[Path]:
    """The folder of a running service."""
    with tempfile.TemporaryDirectory() as scratch:
        live = Path(scratch, "live")
        command = [sys.executable, "-m", "plql", "serve", "--out", live, *map(str, flags)]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as server:
            try:
                await_key(key_path(live), 120, launching=True)
                yield live
            finally:
                server.terminate()


def measured(name: str) -> Path:
    """A measured log. Their licences keep them out of the repository."""
    path = Path(os.environ.get("PLQL_TEST_DATA", ""), name)
    if not path.exists():
        raise Absent(f"point PLQL_TEST_DATA at a folder that has {name}")
    return path


def seconds(call: Callable[[], object], times: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(times):
        call()
    return (time.perf_counter() - started) / times


def benchmark(
    doc: str | None,
    measure: Callable[[int], Iterable[tuple[str, Figures]]],
    *,
    repeats: int = 3,
    plot: Callable[[dict, list[str], Path], None] | None = None,
) -> None:
    """Repeat `measure`, which yields (row, figures), and report each median with its range."""
    parser = argparse.ArgumentParser(description=doc)
    parser.add_argument("--repeats", type=int, default=repeats)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options, name = parser.parse_args(), Path(sys.argv[0]).stem
    rows: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    try:
        for repeat in range(options.repeats):
            for row, figures in measure(repeat):
                for column, value in figures.items():
                    rows[row][column].append(float(value))
    except Absent as missing:
        print(f"Skipped: {missing}")
    if not rows:
        return
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))

    print(f"{hardware()}. Median (range) of {options.repeats}.\n")
    print("| |", *(f"{column} |" for column in columns))
    print("|---" * (len(columns) + 1) + "|")
    for row, figures in rows.items():
        print(f"| {row} |", *(f"{_spread(figures.get(column, []))} |" for column in columns))

    options.out.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=options.out))
    (folder / "results.json").write_text(
        json.dumps({"hardware": hardware(), "rows": rows}, indent=1)
    )
    (plot or _plot)(rows, columns, folder / "results.png")
    print(f"\nJSON and plot in {folder}")


def _spread(values: list[float]) -> str:
    if not values:
        return ""
    low, middle, high = (
        f"{v:,.0f}" if v >= 100 else f"{v:.{4 if 0.9 < v < 1 else 3}g}"
        for v in np.percentile(values, [0, 50, 100])
    )
    return middle if low == high else f"{middle} ({low} to {high})"


def _plot(rows: dict, columns: list[str], path: Path) -> None:
    figure = Picture(2 + 2.4 * len(columns), 1.4 + 0.35 * len(rows))
    for axes, column in zip(
        figure.subplots(1, len(columns), sharey=True, squeeze=False)[0], columns, strict=True
    ):
        spans = np.array(
            [np.percentile(row.get(column) or np.nan, [0, 50, 100]) for row in rows.values()]
        )
        axes.errorbar(spans[:, 1], list(rows), xerr=np.diff(spans).T, fmt="o")
        if np.nanmax(spans) > 30 * np.nanmin(spans) > 0:
            axes.set_xscale("log")
        tidy(axes, column, "")
    axes.set_ylim(len(rows) - 0.5, -0.5)
    figure.suptitle(hardware(), fontsize=7)
    figure.save(path)
