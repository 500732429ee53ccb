"""Questions to a stored run."""

from pathlib import Path
from typing import Any

import numpy as np

from plql import files
from plql.agents.agent import State
from plql.agents.registry import load_own_agent, state_rule
from plql.api.inputs import Logs, Overrides, gather
from plql.config import Settings, StrPath
from plql.errors import InputError
from plql.evaluation.examination import Examination
from plql.evaluation.scores import Scorer
from plql.evaluation.trace import simulated_trace
from plql.policies.sharing import LoadPlan
from plql.policies.table import Greedy
from plql.qtable.states import StateRule, zoned_rule
from plql.qtable.transfer import differences, transfer
from plql.road.trip import build_road
from plql.runs.export import policy_rows
from plql.runs.folder import Checkpoint, RunFolder
from plql.training.audit import audit
from plql.training.experiment import Experiment

# What gives the table its meaning, and so cannot differ when it is scored.
_FIXED = (
    *("road.", "pathloss.", "agent.", "dueling.", "run.", "channel.rates"),
    *("log.floor_db", "log.ceiling_db", "log.smoothing_m", "log.polyline"),
)


def open_run(run: StrPath, agent: Any = None) -> tuple[Experiment, Checkpoint]:
    """`agent` is the user's own, where the run is to learn again."""
    folder = RunFolder.open(run)
    settings = folder.read_settings()
    values, code = load_own_agent(gather(None, None, {"agent.name": agent}))
    if any(settings.flat().get(key) != value for key, value in values.items()):
        state = f", with the state {settings.agent.own_state}" * bool(settings.agent.own_class)
        raise InputError(f"--agent: this run was made by {settings.agent.label}{state}")
    experiment = Experiment(settings, folder.read_map(), code)
    return experiment, experiment.read_checkpoint(folder)


def evaluate_run(
    run: StrPath,
    *,
    log: Logs | None = None,
    overrides: Overrides | None = None,
    picture: StrPath | None = None,
) -> dict[str, Any]:
    """Score a run's table, as of its last checkpoint, beside the reference policies.

    With `log` it is scored on drives that it has not seen, and with `overrides` under other
    settings. Then `training_optimal` is the optimum of the training road, scored likewise.
    `picture` names a file in which to draw one simulated trip, or with sharing the load.
    """
    path = files.picture_path(picture) if picture else None
    experiment, (state, *_) = open_run(run)
    exam, notes = examine(experiment, state, gather(None, overrides, {"log.file": log}))
    facts = {"transitions": int(state["applied"]), "road": exam.scorer.radio_map.describe()}
    result = facts | {"differences": notes} | exam.scores() | {"picture": path and str(path)}
    if path:
        _draw(exam, path)
    return result


def examine(
    experiment: Experiment, state: State, values: dict[str, Any]
) -> tuple[Examination, list[str]]:
    """The run's policy under `values`, and how that road differs from its own."""
    experiment.radio_map.require_levels()
    exam = experiment.examination(state)
    if not values:
        return exam, []
    settings, best = scoring_settings(experiment, values), exam.scorer
    radio_map, trained = best.radio_map, (best.radio_map, experiment.coverage)
    if radio_map.recorded and values.get("network.probes"):
        raise InputError("network.probes: this run uses probes on recorded drives; use plql replay")
    probes = settings.network.probes_of(radio_map.most_beams()) if experiment.map_probes else 0
    if "log.file" in values:
        from plql.logs.measured import measured_road

        radio_map = measured_road(settings, like=radio_map)
    scorer = Scorer(radio_map, build_road(radio_map, settings), settings)
    target, rule = (radio_map, scorer.road.coverage), state_rule(settings)

    def moved(q: np.ndarray, rule: StateRule) -> Greedy:
        return Greedy(scorer.road.coverage, *transfer(q, rule, trained, target))

    def plan() -> LoadPlan | None:
        ours = experiment.crowd_plan(state, settings)
        return ours and ours._replace(planes=moved(ours.planes, rule).q)

    others = {
        "training_optimal": moved(best.optimal_q, zoned_rule(levels=best.road.persistence > 0))
    }
    exam = Examination(scorer, settings, moved(exam.table.q, rule), probes, plan, others)
    return exam, differences(trained, target)


def _draw(exam: Examination, path: Path) -> None:
    from plql.figures.road import load_figure  # matplotlib is slow to import
    from plql.figures.style import save
    from plql.figures.trip import trip_figure

    if not (crowd := exam.crowd):
        return save(trip_figure(simulated_trace(exam.scorer, exam.policy())), path)
    radio_map, loads = exam.scorer.radio_map, {}
    resource = crowd.load.resource[radio_map.link_beam]
    for name, outcome in (("optimal", crowd.references["optimal"]), ("learned", exam.in_the_crowd)):
        title = f"{name}: {crowd.score(outcome)['rate_gbps']:.3g} Gbit/s a vehicle"
        loads[title] = np.bincount(resource, outcome.served)[resource]
    save(load_figure(radio_map, loads, exam.settings.network.sharing), path)


def scoring_settings(experiment: Experiment, values: dict[str, Any]) -> Settings:
    """The run's settings with `values`, which must leave its table its meaning."""
    trained = experiment.settings
    settings = trained.changed(values)
    if settings.network.probes and not experiment.probes:
        raise InputError(
            "network.probes: this run was trained without probes, so it has not learned what they "
            "tell; train with --agent planner --set network.probes=all"
        )
    if "log.file" not in values and any(key.startswith("log.") for key in values):
        raise InputError("settings of the log only apply to a new one: add --log")
    if problems := [
        f"{key}: a trained policy is scored with its own, {was!r}"
        for key, was in trained.replaced_in(settings).items()
        if key.startswith(_FIXED)
    ]:
        raise InputError(*problems)
    return settings


def export_policy(run: StrPath, *, out: StrPath | None = None) -> dict[str, Any]:
    """Write a run's greedy policy as CSV: by default, policy.csv in its folder."""
    experiment, checkpoint = open_run(run)
    path = files.unused(Path(out or Path(run, "policy.csv")))
    agent, coverage = experiment.agent, experiment.coverage
    rows = policy_rows(experiment.radio_map, coverage, agent.layout, agent.policy(checkpoint.state))
    return {"out": str(path), "rows": files.write_csv(path, rows)}


def audit_run(run: StrPath, *, agent: Any = None) -> dict[str, Any]:
    """Replay the update log of a run that was trained with `audit=True`.

    If it was made by your own agent, give that again.
    """
    experiment, checkpoint = open_run(run, agent)
    experiment.require_code()
    return audit(RunFolder(run), checkpoint, experiment)
