"""The commands that run many points and report on them."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import plql
from plql.cli import terminal, text
from plql.cli.options import Address, Json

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
    """Train over a grid of settings, agents and seeds, and draw the results."""
    with terminal.exits(as_json), terminal.progress("points") as progress:
        result = plql.run_sweep(study, out=out, workers=workers, address=address, progress=progress)
    _finish(result, as_json)


def reproduce(
    out: Out = None,
    quick: Annotated[bool, Option("--quick", help="Two roads and a coarse grid.")] = False,
    workers: Workers = None,
    address: Address = None,
    as_json: Json = False,
) -> None:
    """Run the paper's experiments, draw its figures and judge its claims."""
    with terminal.exits(as_json), terminal.progress("points") as progress:
        result = plql.reproduce(
            out=out, quick=quick, workers=workers, address=address, progress=progress
        )
    _finish(result, as_json)


def _finish(result: dict[str, Any], as_json: bool) -> None:
    terminal.show(result, as_json, text.sweep)
    raise typer.Exit(1 if result["failed"] else 0)
