"""The commands that make a run, and question it or its road."""

import gc
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import plql
from plql.cli import options, road_text, score_text, terminal, text
from plql.cli.options import Address, Audit, Config, Json, Log, Run, Set


def train(
    learners: Annotated[
        str | None, Option(metavar="N|all", help="Learning vehicles. Default: 10.")
    ] = None,
    config: Config = None,
    assignments: Set = None,
    log: Log = None,
    replay: Annotated[
        bool, Option("--replay", help="Drive the log's recorded drives, not draws from its map.")
    ] = False,
    agent: Annotated[
        str | None,
        Option(metavar="NAME", help="paper (default), zoned, planner, dueling, or FILE.py:Class."),
    ] = None,
    transitions: Annotated[
        str | None,
        Option(metavar="N", help="In all, exactly. The default suits the agent."),
    ] = None,
    batch: Annotated[
        str | None,
        Option(metavar="N", help="Transitions a push; 1 is Algorithm 1 to the letter."),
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
    audit: Audit = False,
    seed: Annotated[
        str | None, Option(metavar="N", help="Drives the learning; road.seed picks the road.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder. Default: a new one in runs/.")
    ] = None,
    resume: Annotated[
        Path | None, Option(metavar="DIR", help="Continue a run, or extend it to --transitions.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Let vehicles learn one Q-table, and score it against the exact optimum."""
    gc.set_threshold(3_000_000)  # collecting after imports and compiling would take a second
    with terminal.exits(as_json), terminal.progress("transitions") as progress:
        summary = plql.run_training(
            learners=options.value(learners),
            config=config,
            overrides=options.overrides(assignments),
            log=options.logs(log),
            replay=replay or None,
            agent=agent,
            transitions=options.value(transitions),
            batch=options.value(batch),
            backend=backend,
            address=address,
            writers=writers,
            audit=audit or None,
            seed=options.value(seed),
            out=out,
            resume=resume,
            progress=progress,
        )
    terminal.show(summary, as_json, score_text.training)


def evaluate(
    run: Run,
    log: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Score on these drives instead; repeatable.")
    ] = None,
    assignments: Set = None,
    picture: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw one simulated trip, or with sharing the load."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Score a run's policy: on its own road, on new drives, or under other settings."""
    with terminal.exits(as_json):
        overrides = options.overrides(assignments)
        result = plql.evaluate_run(run, log=options.logs(log), overrides=overrides, picture=picture)
    terminal.show(result, as_json, score_text.evaluation)


def replay(
    run: Annotated[
        Path | None, Argument(metavar="[RUN]", help="A run folder, whose policy is scored too.")
    ] = None,
    log: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The recorded drives; repeatable.")
    ] = None,
    config: Config = None,
    assignments: Set = None,
    picture: Annotated[Path | None, Option(metavar="FILE", help="Draw one drive.")] = None,
    drive: Annotated[str | None, Option(metavar="NAME", help="Which. Default: the first.")] = None,
    as_json: Json = False,
) -> None:
    """Score policies on recorded drives, sample by sample, against hindsight."""
    with terminal.exits(as_json):
        result = plql.replay(
            run,
            log=options.logs(log),
            config=config,
            overrides=options.overrides(assignments),
            picture=picture,
            drive=drive,
        )
    terminal.show(result, as_json, score_text.replay)


def export(
    run: Run,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: RUN/policy.csv.")] = None,
    as_json: Json = False,
) -> None:
    """Write a run's policy as a table that another simulator can load."""
    with terminal.exits(as_json):
        result = plql.export_policy(run, out=out)
    terminal.show(result, as_json, text.export)


def road(
    config: Config = None,
    assignments: Set = None,
    log: Log = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: road.png.")] = None,
    as_json: Json = False,
) -> None:
    """Describe and draw a road, before training on it."""
    with terminal.exits(as_json):
        overrides = options.overrides(assignments)
        result = plql.describe_road(
            config=config, overrides=overrides, log=options.logs(log), out=out
        )
    terminal.show(result, as_json, road_text.description)


def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN RUN...", help="Run folders.")],
    log: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Replay them on these drives; repeatable.")
    ] = None,
    assignments: Set = None,
    picture: Annotated[
        Path | None, Option(metavar="FILE", help="For the learning curves. Default: compare.png.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Put runs side by side: scores, paired differences, settings and learning curves."""
    with terminal.exits(as_json):
        overrides = options.overrides(assignments)
        result = plql.compare_runs(
            runs, log=options.logs(log), overrides=overrides, picture=picture
        )
    terminal.show(result, as_json, score_text.comparison)


def examples(folder: Annotated[Path, Argument(metavar="DIR")], as_json: Json = False) -> None:
    """Copy the examples and configs to a folder. It overwrites nothing."""
    with terminal.exits(as_json):
        result = plql.copy_examples(folder)
    terminal.show(result, as_json, text.examples)


def audit(
    run: Run,
    agent: Annotated[
        str | None, Option(metavar="FILE.py:Class", help="Your own agent, if it made the run.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Check that a run was serializable. Exits 1 if it was not."""
    with terminal.exits(as_json):
        result = plql.audit_run(run, agent=agent)
    terminal.show(result, as_json, text.audit)
    raise typer.Exit(0 if result["serializable"] else 1)
