"""A benchmark script's command line, its repeats, and its table, JSON and plot."""

import argparse
import inspect
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from plql.scoring.figures.style import Picture, tidy

Figures = dict[str, float]  # by column
Rows = Iterator[tuple[str, Figures]]  # each with its label
Table = dict[str, dict[str, list[float]]]  # by row and column, the value of each repeat
Plot = Callable[[Table, Path], None]


class Absent(Exception):
    """What a benchmark needs is not on this machine."""


class Benchmark(NamedTuple):
    """`measure` gets the number of the repeat. Its name and docstring are the benchmark's."""

    measure: Callable[[int], Rows]
    repeats: int = 1
    plot: Plot | None = None


def main(doc: str, *benchmarks: Benchmark) -> None:
    """Run the benchmarks that the command line names, or else all of them."""
    by_name = {each.measure.__name__: each for each in benchmarks}
    parser = command_line(doc, [each.measure for each in benchmarks])
    options = parser.parse_args()
    names = chosen(parser, options.names, by_name)
    if len(names) == 1:
        _run(names[0], by_name[names[0]], options.repeats, options.out)
        return

    # Each gets a process of its own, so that none counts another's memory.
    flags = [f"--out={options.out}"]
    if options.repeats:
        flags.append(f"--repeats={options.repeats}")
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, sys.argv[0], name, *flags]).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


def command_line(doc: str, functions: list[Callable]) -> argparse.ArgumentParser:
    """A parser whose help lists each function with the first line of its docstring."""
    summaries = [f"{each.__name__}: {inspect.getdoc(each).splitlines()[0]}" for each in functions]
    parser = argparse.ArgumentParser(
        description=doc,
        epilog="\n  ".join(["names:", *summaries]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="what to run; by default all")
    parser.add_argument("--repeats", type=int, help="in place of each benchmark's own number")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    return parser


def chosen(parser: argparse.ArgumentParser, names: list[str], known: Collection[str]) -> list[str]:
    for name in names:
        if name not in known:
            parser.error(f"{name} is not one of {', '.join(known)}")
    return names or list(known)


def new_table() -> Table:
    return defaultdict(lambda: defaultdict(list))


def add_rows(table: Table, rows: Rows) -> None:
    """Add one repeat's figures, or say why there are none."""
    try:
        for row, figures in rows:
            for column, value in figures.items():
                table[row][column].append(float(value))
    except Absent as missing:
        print(f"Skipped: {missing}")


def report(name: str, table: Table, repeats: int, out: Path, plot: Plot | None = None) -> None:
    """Print each median with its range, and write the JSON and the plot to a new folder."""
    if not table:
        return
    columns = columns_of(table)
    print(f"{hardware()}. Median (range) of {repeats}.\n")
    print("| |", *(f"{column} |" for column in columns))
    print("|---" * (len(columns) + 1) + "|")
    for row, figures in table.items():
        print(f"| {row} |", *(f"{_spread(figures.get(column, []))} |" for column in columns))

    out.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{Path(sys.argv[0]).stem}-{name}-", dir=out))
    results = {"hardware": hardware(), "rows": table}
    (folder / "results.json").write_text(json.dumps(results, indent=1))
    (plot or _plot_ranges)(table, folder / "results.png")
    print(f"\nJSON and plot in {folder}", flush=True)


def columns_of(table: Table) -> list[str]:
    return list(dict.fromkeys(column for row in table.values() for column in row))


def hardware() -> str:
    cpu = platform.processor()
    with suppress(OSError, IndexError):
        cpu = Path("/proc/cpuinfo").read_text().split("model name")[1].split("\n")[0].strip("\t: ")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("ray", "numba", "numpy"))
    memory_gb = psutil.virtual_memory().total / 2**30
    machine = f"{os.cpu_count()} cores of {cpu}, {memory_gb:.0f} GiB"
    return f"{machine}; Python {platform.python_version()}, {libraries}"


def memory_mb(pid: int | None = None) -> float:
    """The memory of that process, or of this one, with its descendants.

    A shared page is divided among the processes that share it (PSS).
    """
    root = psutil.Process(pid)
    total = 0
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.Error):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.uss)
    return total / 1e6


def seconds(call: Callable[[], object], times: int = 1) -> float:
    """The mean time of a call."""
    started = time.perf_counter()
    for _ in range(times):
        call()
    return (time.perf_counter() - started) / times


def _run(name: str, benchmark: Benchmark, repeats: int | None, out: Path) -> None:
    repeats = repeats or benchmark.repeats
    table = new_table()
    for repeat in range(repeats):
        add_rows(table, benchmark.measure(repeat))
    report(name, table, repeats, out, benchmark.plot)


def _spread(values: list[float]) -> str:
    if not values:
        return ""
    low, middle, high = map(_rounded, np.percentile(values, [0, 50, 100]))
    return middle if low == high else f"{middle} ({low} to {high})"


def _rounded(value: float) -> str:
    if value >= 100:
        return f"{value:,.0f}"
    if 0.9 < value < 1:  # a share close to 1 needs a digit more
        return f"{value:.4g}"
    return f"{value:.3g}"


def _plot_ranges(table: Table, path: Path) -> None:
    columns = columns_of(table)
    figure = Picture(2 + 2.4 * len(columns), 1.4 + 0.35 * len(table))
    panels = figure.subplots(1, len(columns), sharey=True, squeeze=False)[0]
    for axes, column in zip(panels, columns, strict=True):
        values = [row.get(column, [np.nan]) for row in table.values()]
        spans = np.array([np.percentile(each, [0, 50, 100]) for each in values])
        axes.errorbar(spans[:, 1], list(table), xerr=np.diff(spans).T, fmt="o")
        if np.nanmax(spans) > 30 * np.nanmin(spans) > 0:
            axes.set_xscale("log")
        tidy(axes, column, "")
    panels[0].set_ylim(len(table) - 0.5, -0.5)
    figure.suptitle(hardware(), fontsize=7)
    figure.save(path)
