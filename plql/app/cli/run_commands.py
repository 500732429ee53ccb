"""The commands that make a run, and question it or its road."""

import gc
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from plql.app.cli import compare_text, online_text, result_text, road_text, score_text, terminal
from plql.app.cli.options import (
    Address,
    Audit,
    Config,
    Distribution,
    Json,
    Log,
    Run,
    Samples,
    Set,
    value,
)


def train(
    learners: Annotated[
        Any, Option(parser=value, metavar="N|all", help="Learning vehicles. Default: 10.")
    ] = None,
    config: Config = None,
    overrides: Set = None,
    log: Log = None,
    replay: Annotated[
        bool | None, Option("--replay", help="Drive the log's recorded drives, not its map.")
    ] = None,
    online: Annotated[
        bool | None, Option("--online", help="Learn from nothing, and drive each drive once.")
    ] = None,
    agent: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="paper (default), zoned, planner, dueling, or FILE.py:Class. With --online: "
            "bayes (default), ucb, paper, or FILE.py:Class.",
        ),
    ] = None,
    transitions: Annotated[
        Any, Option(parser=value, metavar="N", help="In all, exactly. The default suits the agent.")
    ] = None,
    batch: Annotated[
        Any, Option(parser=value, metavar="N", help="Transitions a push; 1 is Algorithm 1 itself.")
    ] = None,
    backend: Annotated[
        str | None,
        Option(metavar="ray|local", help="local is one process and repeats bit for bit."),
    ] = None,
    address: Address = None,
    writers: Annotated[
        str | None,
        Option(metavar="serial|locked|racing", help="Who writes the table. Default: serial."),
    ] = None,
    audit: Audit = None,
    seed: Annotated[
        Any, Option(parser=value, metavar="N", help="Of the learning; road.seed picks the road.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder. Default: a new one in runs/.")
    ] = None,
    resume: Annotated[
        Path | None, Option(metavar="DIR", help="Continue a run, or extend it to --transitions.")
    ] = None,
    samples: Samples = None,
    distribution: Distribution = None,
    as_json: Json = False,
) -> None:
    """Let vehicles learn one model; score it against the optimum."""
    gc.set_threshold(3_000_000)  # collecting after imports and compiling would take a second
    terminal.call("run_training", locals(), _trained, "transitions")


def _trained(summary: terminal.Result) -> None:
    (online_text if "online" in summary else score_text).training(summary)


def evaluate(
    run: Run,
    log: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Score on these drives instead; repeatable.")
    ] = None,
    overrides: Set = None,
    picture: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw one simulated trip, or with sharing the load."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Score a run on its road, on new drives, or with new settings."""
    terminal.call("evaluate_run", locals(), score_text.evaluation)


def replay(
    run: Annotated[
        Path | None, Argument(metavar="[RUN]", help="A run folder, whose policy is scored too.")
    ] = None,
    log: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The recorded drives; repeatable.")
    ] = None,
    config: Config = None,
    overrides: Set = None,
    picture: Annotated[Path | None, Option(metavar="FILE", help="Draw one drive.")] = None,
    drive: Annotated[str | None, Option(metavar="NAME", help="Which. Default: the first.")] = None,
    tradeoff: Annotated[
        Path | None, Option(metavar="FILE", help="Draw rate against handovers.")
    ] = None,
    distribution: Distribution = None,
    samples: Samples = None,
    agent: Annotated[
        str | None, Option(metavar="FILE.py:Class", help="Your on-line method, if it made the run.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Score policies on recorded drives, sample by sample."""
    terminal.call("replay", locals(), score_text.replay)


def export(
    run: Run,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Default: RUN/policy.csv, or RUN/reports.csv.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a run's policy, or its on-line reports, as a table."""
    terminal.call("export_policy", locals(), result_text.export)


def road(
    config: Config = None,
    overrides: Set = None,
    log: Log = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: road.png.")] = None,
    as_json: Json = False,
) -> None:
    """Describe and draw a road, before training on it."""
    terminal.call("describe_road", locals(), road_text.description)


def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN RUN...", help="Run folders.")],
    log: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Replay them on these drives; repeatable.")
    ] = None,
    overrides: Set = None,
    picture: Annotated[
        Path | None, Option(metavar="FILE", help="For the learning curves. Default: compare.png.")
    ] = None,
    agent: Annotated[
        list[str] | None,
        Option(metavar="FILE.py:Class", help="Your on-line method, if it made a run; repeatable."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Put runs' scores, settings and learning curves side by side."""
    terminal.call("compare_runs", locals(), compare_text.comparison)


def examples(folder: Annotated[Path, Argument(metavar="DIR")], as_json: Json = False) -> None:
    """Copy the examples and configs to a folder. It overwrites nothing."""
    terminal.call("copy_examples", locals(), result_text.examples)


def audit(
    run: Run,
    agent: Annotated[
        str | None, Option(metavar="FILE.py:Class", help="Your own agent, if it made the run.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Check that a run was serializable. Exits 1 if it was not."""
    result = terminal.call("audit_run", locals(), result_text.audit)
    raise typer.Exit(0 if result["serializable"] else 1)


COMMANDS = train, evaluate, replay, compare, audit, export, road, examples
