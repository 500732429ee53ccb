"""The commands. Each parses its flags, calls one function of `plql`, and prints the result."""

import gc
import os
import warnings
from typing import Annotated

import typer

import plql
from plql.app.cli import run_commands, service_commands, study_commands


def _app() -> typer.Typer:
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def _show_version(asked: bool) -> None:
    if asked:
        print(f"plql {plql.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Parallel Q-learning for beam association on mmWave roads."""


def _run(app: typer.Typer, name: str) -> None:
    os.umask(0o077)  # for what libraries write, such as matplotlib's cache
    try:
        app(prog_name=name)
    finally:
        gc.freeze()  # or Python would spend half a second on garbage as it exits


def main() -> None:
    app = _app()
    app.callback(no_args_is_help=True)(_root)
    for command in (*run_commands.COMMANDS, *study_commands.COMMANDS, *service_commands.COMMANDS):
        app.command()(command)
    _run(app, "plql")


def main_train() -> None:
    app = _app()
    app.command()(run_commands.train)
    _run(app, "python -m plql.train")
