"""What the user sees: results on standard output, all else on standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import typer

from plql.errors import Interrupted, PlqlError

Result = dict[str, Any]
_LINE_EVERY_S = 5.0


@contextmanager
def exits(as_json: bool) -> Iterator[None]:
    """Turn a known failure into a message and its exit code."""
    try:
        with redirect_stdout(sys.stderr):  # whatever a library prints is not the result
            yield
    except (PlqlError, KeyboardInterrupt, OSError, MemoryError) as error:
        stopped = isinstance(error, KeyboardInterrupt)
        lines = (str(error) or ("interrupted" if stopped else "out of memory")).splitlines()
        for line in lines:
            print(line if stopped else f"error: {line}", file=sys.stderr)
        if as_json:
            print(json.dumps({"errors": lines}))
        raise typer.Exit(
            Interrupted.exit_code if stopped else getattr(error, "exit_code", 1)
        ) from None


@contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and plain lines anywhere else."""
    if not sys.stderr.isatty():
        printed_at = -_LINE_EVERY_S
        printed = -1

        def line(done: int, total: int) -> None:
            nonlocal printed_at, printed
            if (
                total
                and done != printed
                and (done == total or time.monotonic() - printed_at > _LINE_EVERY_S)
            ):
                print(f"{done:,} of {total:,} {unit} ({done / total:.0%})", file=sys.stderr)
                printed_at, printed = time.monotonic(), done

        yield line
        return

    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TimeElapsedColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description=f"{done:,} of {total:,} {unit}"
        )


def show(result: Result, as_json: bool, in_words: Callable[[Result], None]) -> None:
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        in_words(result)


def road(facts: Result) -> None:
    gaps = f", {facts['uncovered_zones']} of them uncovered" if facts["uncovered_zones"] else ""
    print(
        f"Road: {facts['length_m']:g} m in {facts['zones']} zones{gaps}; "
        f"{facts['stations']} stations, {facts['beams']} beams"
    )
    if "floor_db" in facts:
        print(
            "Levels: log.floor_db = {floor_db:g}, log.ceiling_db = {ceiling_db:g}".format(**facts)
        )


def scores(result: Result) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    road(result["road"])
    policies = result["policies"]
    unit, scale = ("Gbit/s", 1) if policies["optimal"]["rate_gbps"] >= 1 else ("Mbit/s", 1000)
    columns = [
        (f"rate ({unit})", "rate_gbps", scale, 3 if scale == 1 else 2),
        ("handovers", "handovers", 1, 1),
        ("disconnection", "disconnection", 1, 3),
        ("share of optimal", "share_of_optimal", 1, 3),
    ]
    table = Table("policy", *(column[0] for column in columns), box=box.SIMPLE_HEAD, pad_edge=False)
    for name, score in policies.items():
        cells = [
            f"{score[key] * factor:.{digits}f}"
            + (f" ±{score['ci95'][key] * factor:.{digits}f}" if score["ci95"] else "")
            for _, key, factor, digits in columns
        ]
        table.add_row(name, *cells, style="bold" if name == "learned" else None)
    Console(markup=False, width=None if sys.stdout.isatty() else 120).print(table)
    print("± is a 95% interval over simulated trips; the other figures are exact.")


def training(summary: Result) -> None:
    scores(summary)
    stale = summary["staleness"]
    print(
        f"Agent {summary['agent']}, learners {summary['learners']}: {summary['transitions']:,} "
        f"transitions at {summary['transitions_per_s']:,.0f} a second, "
        f"{summary['wall_s']:.1f} s in all."
    )
    print(f"Staleness: median {stale['median']:,} updates, at most {stale['max']:,}.")
    print(f"While learning, vehicles got {summary['delivered_share']:.1%} of the optimum's data.")
    print(f"Saved in {summary['out']}")


def audit(result: Result) -> None:
    if result["serializable"]:
        print(
            f"Serializable: {result['updates']:,} updates, each applied once and in its vehicle's "
            "order, none lost; their replay gives the same table, bit for bit."
        )
    else:
        print("Not serializable:", *(f"- {problem}" for problem in result["problems"]), sep="\n")


def sweep(result: Result) -> None:
    for row in result["claims"]:
        print(
            f"{row['verdict']:14} {row['claim']}", *[row["figure"]] * bool(row["figure"]), sep=": "
        )
    for line in result["notes"] + [f"Failed: {failure}" for failure in result["failed"]]:
        print(line)
    print(f"{result['points']:,} points, {result['reused']:,} from before. Open {result['report']}")
