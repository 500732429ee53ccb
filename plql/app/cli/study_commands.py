"""The commands that run many points and report on them."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from plql.app.cli import result_text, terminal
from plql.app.cli.options import Address, Json

Out = Annotated[
    Path | None, Option(metavar="DIR", help="Give it again to resume. Default: a folder in runs/.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Points at once. Default: one a CPU.")]


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.toml")],
    out: Out = None,
    workers: Workers = None,
    address: Address = None,
    as_json: Json = False,
) -> None:
    """Train over a grid of settings, agents and seeds, and plot it."""
    result = terminal.call("run_sweep", locals(), result_text.sweep, "points")
    if result["failed"]:
        raise typer.Exit(1)


def reproduce(
    out: Out = None,
    quick: Annotated[bool, Option("--quick", help="Two roads and a coarse grid.")] = False,
    workers: Workers = None,
    address: Address = None,
    as_json: Json = False,
) -> None:
    """Redo the paper's experiments and figures; judge its claims."""
    result = terminal.call("reproduce", locals(), result_text.sweep, "points")
    if result["failed"]:
        raise typer.Exit(1)


COMMANDS = sweep, reproduce
