"""Questions to a stored run."""

from functools import cache
from pathlib import Path
from typing import Any

from plql.app.api.agent_check import agent_problems
from plql.app.api.inputs import Logs, Overrides, gather
from plql.app.api.rescoring import AnyTrained, on_a_map, with_a_table
from plql.core import files
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.core.user_code import code_of
from plql.fleet.online.online_audit import audit_online
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.fleet.online.online_model import OnlineModel
from plql.fleet.online.online_trained import OnlineTrained
from plql.fleet.runs.audit import audit
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.export import policy_rows
from plql.fleet.runs.folder import RunFolder
from plql.fleet.runs.trained import Trained
from plql.methods.update_rules.own_type import load_own_agent
from plql.scoring.evaluation import evaluate
from plql.service.stored.online_service import open_online_service
from plql.service.stored.report_log import audit_service, report_columns, report_rows


def open_any_run(run: StrPath, agent: Any = None) -> AnyTrained:
    """A run as of its last checkpoint. Give the user's own `agent` if its code is needed."""
    folder = RunFolder.open(run)
    settings = folder.read_settings()
    given = gather(None, None, {"agent.name": agent})
    values, code = load_own_agent(given, online=settings.log.online)
    if any(settings.flat().get(key) != value for key, value in values.items()):
        state = f", with the state {settings.agent.own_state}" if settings.agent.own_state else ""
        raise InputError(f"--agent: this run was made by {settings.agent.label}{state}")
    if settings.log.online and folder.is_service:
        return open_online_service(folder, code)
    if settings.log.online:
        online = OnlineExperiment(settings, folder.read_map(), code)
        return OnlineTrained(online, online.read_checkpoint(folder))
    experiment = Experiment(settings, folder.read_map(), code)
    return Trained(experiment, experiment.read_checkpoint(folder))


def open_run(run: StrPath, agent: Any = None) -> Trained:
    """The same, for a question that only a run with a Q-table can answer."""
    return with_a_table(open_any_run(run, agent))


def evaluate_run(
    run: StrPath,
    *,
    log: Logs | None = None,
    overrides: Overrides | None = None,
    picture: StrPath | None = None,
) -> dict[str, Any]:
    """Score a run's policy, as of its last checkpoint, on trips drawn from a map.

    Args:
        run: its folder.
        log, overrides: another log's map, or other settings, to score it under.
        picture: a file in which to draw one trip, or with sharing the load.

    Returns:
        The scores, in `policies`. With `log` or `overrides`, `training_optimal` is among them:
        the optimum of the training road, scored likewise.
    """
    path = files.picture_path(picture) if picture else None
    trained = open_run(run)
    scenario, policies, notes = on_a_map(trained, gather(None, overrides, {"log.file": log}))
    scores = cache(lambda each: evaluate(policies(each), each))
    if path:
        from plql.scoring.figures.scores_figure import scores_figure  # matplotlib is slow to import

        scores_figure(scores(scenario)).save(path)
    return scenario.summary(lambda each: scores(each).result()) | {
        "transitions": trained.applied,
        "road": scenario.radio_map.describe(),
        "differences": notes,
        "probes": trained.experiment.agent.table_probes(scenario.conditions),
        "picture": str(path) if path else None,
    }


def export_policy(run: StrPath, *, out: StrPath | None = None) -> dict[str, Any]:
    """Write the greedy policy of the folder `run` as CSV, to `out` or else its policy.csv.

    If it learned on-line, write the reports that it learned from, by default to its reports.csv.

    Returns:
        `out`, the number of `rows`, and whether those are of a `policy` or of `reports` in `of`.
    """
    trained = open_any_run(run)
    if isinstance(trained, OnlineModel):
        path = files.unused(Path(out or Path(run, "reports.csv")))
        written = files.write_csv(
            path, report_rows(RunFolder(run), trained), report_columns(trained)
        )
        return {"out": str(path), "rows": written, "of": "reports"}
    path = files.unused(Path(out or Path(run, "policy.csv")))
    radio_map = trained.experiment.radio_map
    agent = trained.experiment.agent
    rows = policy_rows(radio_map, agent.coverage, agent.layout, agent.values(trained.state))
    return {"out": str(path), "rows": files.write_csv(path, rows), "of": "policy"}


def audit_run(run: StrPath, *, agent: Any = None) -> dict[str, Any]:
    """Replay the update log of a run that was trained with `audit=True`.

    Args:
        run: its folder.
        agent: your own agent, if that made the run.

    Returns:
        Whether it was `serializable`, and if not the `problems`, with any that `check_agent`
        finds in your own agent.
    """
    trained = open_any_run(run, agent)
    if isinstance(trained, OnlineTrained):
        return audit_online(RunFolder(run), trained)
    if isinstance(trained, OnlineModel):
        return audit_service(RunFolder(run), trained)
    trained.experiment.agent.require_code()
    result = audit(RunFolder(run), trained)
    if not result["serializable"] and trained.experiment.settings.agent.own_class:
        # Its file is loaded anew, since the replay may have left something in its class.
        result["problems"] += agent_problems(trained.experiment, code_of(agent))
    return result
