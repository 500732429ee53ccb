"""What the user sees: results on standard output, all else on standard error."""

import io
import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

import plql
from plql.core.errors import Interrupted, PlqlError, UserCodeError

Result = dict[str, Any]
_LINE_EVERY_S = 5.0


@dataclass
class ShowProgress:
    """A function's `progress`. One that counts something else than is usual sets `unit`."""

    unit: str
    show: Callable[[int, int, str], None]

    def __call__(self, done: int, total: int) -> None:
        self.show(done, total, self.unit)


@contextmanager
def _exits(as_json: bool) -> Iterator[None]:
    """Turn a known failure into a message and its exit code."""
    try:
        with redirect_stdout(sys.stderr):  # whatever a library prints is not the result
            yield
    except (PlqlError, KeyboardInterrupt, OSError, MemoryError) as error:
        stopped = isinstance(error, KeyboardInterrupt)
        fallback = "interrupted" if stopped else "out of memory"
        lines = (str(error) or fallback).splitlines()
        for number, line in enumerate(lines):
            in_traceback = number > 0 and isinstance(error, UserCodeError)
            print(line if stopped or in_traceback else f"error: {line}", file=sys.stderr)
        if as_json:
            print(json.dumps({"errors": lines}))
        code = Interrupted.exit_code if stopped else getattr(error, "exit_code", 1)
        raise typer.Exit(code) from None


@contextmanager
def _progress_lines(unit: str) -> Iterator[ShowProgress]:
    """Progress as a plain line every few seconds, for a file or a pipe."""
    printed_at_s = -_LINE_EVERY_S
    printed_done = -1

    def show(done: int, total: int, unit: str) -> None:
        nonlocal printed_at_s, printed_done
        due = done == total or time.monotonic() - printed_at_s > _LINE_EVERY_S
        if total and due and done != printed_done:
            print(f"{done:,} of {total:,} {unit} ({done / total:.0%})", file=sys.stderr)
            printed_at_s = time.monotonic()
            printed_done = done

    yield ShowProgress(unit, show)


@contextmanager
def _progress_bar(unit: str) -> Iterator[ShowProgress]:
    """Progress as a bar, for a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)

        def show(done: int, total: int, unit: str) -> None:
            description = f"{done:,} of {total:,} {unit}"
            bar.update(task, completed=done, total=total, description=description)

        yield ShowProgress(unit, show)


def call(
    name: str, flags: dict[str, Any], in_words: Callable[[Result], None], unit: str = ""
) -> Result:
    """Call the function `name` of plql with a command's flags as keywords, and print its result.

    With a `unit`, such as "points", the function's progress is shown too.
    """
    as_json = flags.pop("as_json")
    with _exits(as_json), ExitStack() as stack:
        if unit:
            display = _progress_bar if sys.stderr.isatty() else _progress_lines
            flags["progress"] = stack.enter_context(display(unit))

        from plql.core.config import parse_assignments  # `--help` must not wait for pydantic

        if "overrides" in flags:
            flags["overrides"] = parse_assignments(flags["overrides"] or ())
        if "log" in flags:
            flags["log"] = _one_or_many(flags["log"])
        result = getattr(plql, name)(**flags)
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):  # names may not fit the terminal's encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        in_words(result)
    return result


def _one_or_many(logs: list[Path] | None) -> Path | list[Path] | None:
    """A repeatable flag gives a list, even of one file or of none."""
    if not logs:
        return None
    return logs[0] if len(logs) == 1 else logs
