"""Starting a training run, or resuming one."""

import logging
import time
from contextlib import ExitStack
from typing import Any, Literal

from plql.app.api.agent_check import agent_problems
from plql.app.api.inputs import Logs, Overrides, gather, load_given
from plql.app.api.online_runs import (
    FREE_ON_ONLINE_RESUME,
    begin_online,
    finish_online,
    resume_online,
)
from plql.core import files
from plql.core.config import TRACKING, Settings, StrPath
from plql.core.errors import InputError, collecting
from plql.core.interrupts import stop_requests
from plql.core.user_code import Code
from plql.fleet.enodeb import update_log
from plql.fleet.online.online_training import OnlineTraining
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.folder import CURVE, RunFolder
from plql.fleet.runs.training_loop import Progress, Training
from plql.methods.update_rules.own_type import load_own_agent
from plql.road.radio_map import RadioMap
from plql.scoring.details import Details, check_outputs
from plql.service.start_options import resume_command

# What a resumed run may change. The rest defines what its table means.
_FREE_ON_RESUME = (
    "run.transitions",
    "run.batch",
    "run.backend",
    "run.address",
    "run.writers",
    "run.writer_processes",
    "run.checkpoint_s",
    "evaluation.",
    "a3.",
    "network.sharing",
    "traffic.vehicles",
    *TRACKING,
)


def run_training(
    *,
    learners: int | Literal["all"] | None = None,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    replay: bool | None = None,
    online: bool | None = None,
    radio_map: RadioMap | None = None,
    agent: Any = None,
    transitions: int | None = None,
    batch: int | None = None,
    backend: str | None = None,
    address: str | None = None,
    writers: str | None = None,
    audit: bool | None = None,
    seed: int | None = None,
    out: StrPath | None = None,
    resume: StrPath | None = None,
    samples: StrPath | None = None,
    distribution: StrPath | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Train, score the policy, and write the run folder. A Ray that already runs is used.

    Args:
        config, overrides, log, radio_map: the settings and the road, as for `load_map` or as a map.
        learners, transitions, batch, backend, address, writers, audit, seed: those of `run.*`.
        replay: drive the log's recorded drives, not draws from its map.
        online: learn from nothing, drive each drive once, and score them all.
        agent: a built-in agent's name, "FILE.py:Class", or a subclass of `TabularAgent`. With
            `online`, your own is a class or an object that has `arrays` and `learn`.
        out, resume: a new folder, by default in runs/; or that of a run to continue.
        samples, distribution: with `online`, files as for `replay`.
        progress: called now and then with the transitions applied and those asked for; with
            `online`, with the drives.

    Returns:
        The summary, with the scores in `policies` and the folder in `out`. A fault that
        `check_agent` finds in your own agent is a warning, and is listed in `agent_problems`.
        With `online`, the scores are under that key, shaped like the result of `replay`.
    """
    started_s = time.monotonic()
    flags = {
        "run.learners": learners,
        "log.file": log,
        "log.replay": replay,
        "log.online": online,
        "agent.name": agent,
        "run.transitions": transitions,
        "run.batch": batch,
        "run.backend": backend,
        "run.address": address,
        "run.writers": writers,
        "run.audit": audit,
        "run.seed": seed,
    }
    values = gather(config, overrides, flags)
    if resume is not None and (out is not None or radio_map is not None):
        raise InputError(
            "--resume continues a run in its own folder, on its own road: leave out --out"
        )
    stored = None if resume is None else RunFolder.open(resume)
    is_online = stored.read_settings().log.online if stored else values.get("log.online")
    details = Details(samples, distribution)
    if details.by_flag and not is_online:
        raise InputError(
            f"{', '.join(details.by_flag)}: train gives this only with --online. For another run, "
            "give it to plql replay RUN --log DRIVES"
        )
    check_outputs(details.by_flag, resume or out)
    values, code = load_own_agent(values, online=bool(is_online))
    with ExitStack() as stack:
        if stored:
            training, faults = _resume(stack, values, code, stored, details)
        else:
            training, faults = _begin(stack, values, code, radio_map, out, details)
        if isinstance(training, OnlineTraining):
            return finish_online(training, progress, started_s, details)
        stack.enter_context(stop_requests())
        summary, trained = training.run(progress)

        folder = training.folder
        assert folder
        trained.curve_figure(summary).save(folder.path / "curve.png")
        trained.policy_figure().save(folder.path / "policy.png")
        summary["agent_problems"] = faults
        summary |= {"wall_s": time.monotonic() - started_s, "out": str(folder.path)}
        points = training.curve.tolist()
        folder.write_results(
            summary, (dict(zip(CURVE.names or (), p, strict=True)) for p in points)
        )
    return summary


def _begin(
    stack: ExitStack,
    values: dict[str, Any],
    code: Code | None,
    radio_map: RadioMap | None,
    out: StrPath | None,
    details: Details,
) -> tuple[Training | OnlineTraining, list[str]]:
    problems: list[str] = []
    with collecting(problems):
        RunFolder.check_free(out)
    settings, radio_map = load_given(radio_map, values, problems)
    if settings.log.online:
        details.check_road(radio_map)
        return begin_online(stack, settings, radio_map, code, out), []
    experiment = Experiment(settings, radio_map, code)
    experiment.agent.require_code()
    experiment.radio_map.require_levels()
    state = experiment.initial_state()
    faults = _warn_of_agent(experiment, code)
    store = stack.enter_context(experiment.open_store(state))
    folder = stack.enter_context(RunFolder.create(out))
    folder.start(experiment.settings, experiment.radio_map, experiment.task.report)
    return Training(experiment, store, folder), faults


def _warn_of_agent(experiment: Experiment, code: Code | None) -> list[str]:
    """Log the faults of a user's agent, and return them.

    They do not stop the run: a faulty agent may still learn well, and programs rely on that.
    """
    faults = agent_problems(experiment, code) if code else []
    for fault in faults:
        logging.getLogger("plql").warning("warning: %s", fault)
    return faults


def resumed_settings(folder: RunFolder, values: dict[str, Any], free: tuple[str, ...]) -> Settings:
    """The folder's settings with `values`, which may change only the keys that begin as `free`."""
    stored = folder.read_settings().changed({"run.address": None})  # that cluster may be gone
    settings = stored.changed(values)
    stored.check_kept(settings, lambda key: not key.startswith(free), "a run that goes on keeps")
    return settings


def _resume(
    stack: ExitStack, values: dict[str, Any], code: Code | None, folder: RunFolder, details: Details
) -> tuple[Training | OnlineTraining, list[str]]:
    stack.enter_context(files.exclusive(folder.path))
    if folder.is_service:
        how = resume_command(folder.path)
        raise InputError(f"{folder.path}: is a service's folder; use {how}")
    if folder.read_settings().log.online:
        settings = resumed_settings(folder, values, FREE_ON_ONLINE_RESUME)
        return resume_online(stack, settings, code, folder, details), []
    settings = resumed_settings(folder, values, _FREE_ON_RESUME)
    experiment = Experiment(settings, folder.read_map(), code)
    experiment.agent.require_code()
    state, curve, _ = experiment.read_checkpoint(folder)
    if (state["fleet_applied"] > experiment.fleet_config.quotas).any():
        least = int(state["fleet_applied"].max()) * experiment.fleets
        least = min(least, folder.read_settings().run.transitions or least)
        raise InputError(
            f"run.transitions = {experiment.transitions}: the run is already past that; "
            f"ask for at least {least}, in all"
        )
    faults = _warn_of_agent(experiment, code)
    store = stack.enter_context(experiment.open_store(state))
    if settings.run.audit:
        update_log.rewind(folder.log, experiment.task.report, int(state["applied"]))
    folder.write_settings(experiment.settings)
    return Training(experiment, store, folder, curve), faults
