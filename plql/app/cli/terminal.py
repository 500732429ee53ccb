"""What the user sees: results on standard output, all else on standard error."""

import io
import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

import typer

import plql
from plql.core.errors import Interrupted, PlqlError, UserCodeError

Result = dict[str, Any]
_LINE_EVERY_S = 5.0


@contextmanager
def _exits(as_json: bool) -> Iterator[None]:
    """Turn a known failure into a message and its exit code."""
    try:
        with redirect_stdout(sys.stderr):  # whatever a library prints is not the result
            yield
    except (PlqlError, KeyboardInterrupt, OSError, MemoryError) as error:
        stopped = isinstance(error, KeyboardInterrupt)
        lines = (str(error) or ("interrupted" if stopped else "out of memory")).splitlines()
        for number, line in enumerate(lines):
            plain = stopped or (number and isinstance(error, UserCodeError))
            print(line if plain else f"error: {line}", file=sys.stderr)
        if as_json:
            print(json.dumps({"errors": lines}))
        code = Interrupted.exit_code if stopped else getattr(error, "exit_code", 1)
        raise typer.Exit(code) from None


@contextmanager
def _progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and plain lines anywhere else."""
    if not sys.stderr.isatty():
        printed_at, printed = -_LINE_EVERY_S, -1

        def line(done: int, total: int) -> None:
            nonlocal printed_at, printed
            due = done == total or time.monotonic() - printed_at > _LINE_EVERY_S
            if total and due and done != printed:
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


def call(
    name: str, flags: dict[str, Any], in_words: Callable[[Result], None], unit: str = ""
) -> Result:
    """Call that function of plql with a command's flags as its keywords, and print its result.

    With `unit`, its progress is shown, counted in that.
    """
    as_json = flags.pop("as_json")
    with _exits(as_json), _progress(unit) if unit else nullcontext() as progress:
        from plql.core.config import parse_assignments

        if "overrides" in flags:
            flags["overrides"] = parse_assignments(flags["overrides"] or ())
        if "log" in flags and len(logs := flags["log"] or ()) < 2:
            flags["log"] = logs[0] if logs else None
        result = getattr(plql, name)(**flags, **({"progress": progress} if unit else {}))
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):  # names may not fit the terminal's encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        in_words(result)
    return result
