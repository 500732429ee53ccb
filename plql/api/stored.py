"""Questions to a stored run."""

from pathlib import Path
from typing import Any

from plql import files
from plql.agents.registry import state_rule
from plql.api.inputs import Logs, Overrides, gather
from plql.config import Settings, StrPath
from plql.errors import InputError
from plql.evaluation.scores import Scorer
from plql.evaluation.trace import simulated_trace
from plql.evaluation.transfer import differences, transfer
from plql.policies.table import Table, probing
from plql.road.trip import build_road
from plql.runs.export import policy_rows
from plql.runs.folder import Checkpoint, RunFolder
from plql.runtime.audit import audit
from plql.runtime.experiment import Experiment
from plql.yardsticks.layout import zoned_rule

# What gives the table its meaning, and so cannot differ when it is scored.
_FIXED = (
    *("road.", "pathloss.", "agent.", "dueling.", "run.", "channel.rates"),
    *("log.floor_db", "log.ceiling_db", "log.smoothing_m", "log.polyline"),
)


def open_run(run: StrPath) -> tuple[Experiment, Checkpoint]:
    folder = RunFolder.open(run)
    experiment = Experiment(folder.read_settings(), folder.read_map())
    return experiment, folder.read_checkpoint(like=experiment.initial_state())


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
    `picture` names a file in which to draw one simulated trip.
    """
    path = files.picture_path(picture) if picture else None
    experiment, (state, *_) = open_run(run)
    values, era = gather(None, overrides, {"log.file": log}), experiment.era(int(state["applied"]))
    radio_map, notes = experiment.maps[era], []
    radio_map.require_levels()
    settings = scoring_settings(experiment, values)
    probes = settings.network.probes_of(radio_map.most_beams()) if experiment.map_probes else 0
    if radio_map.recorded and values.get("network.probes"):
        raise InputError("network.probes: this run uses probes on recorded drives; use plql replay")
    scorer = best = experiment.scorer(era)
    tables = {"learned": (experiment.agent.layout, experiment.agent.policy(state))}
    if values:
        trained = radio_map, experiment.coverage
        if "log.file" in values:
            from plql.road.logs.measured import measured_road

            radio_map = measured_road(settings, like=radio_map)
        scorer = Scorer(radio_map, build_road(radio_map, settings), settings)
        target, rule = (
            (radio_map, scorer.road.coverage),
            zoned_rule(levels=best.road.persistence > 0),
        )
        tables = {
            "learned": transfer(tables["learned"][1], state_rule(settings), trained, target),
            "training_optimal": transfer(best.optimal_q, rule, trained, target),
        }
        notes = differences(trained, target)
    policies = {n: scorer.exact(*table, probes * (n == "learned")) for n, table in tables.items()}
    if path:
        from plql.figures.trip import draw_trip  # matplotlib is slow to import

        table = Table(scorer.road.coverage, *tables["learned"])
        draw_trip(simulated_trace(scorer, probing(table, probes) if probes else table), path)
    return {
        "transitions": int(state["applied"]),
        "road": radio_map.describe(),
        "differences": notes,
        "probes": probes,
        "policies": policies | scorer.references(),
        "picture": path and str(path),
    }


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


def audit_run(run: StrPath) -> dict[str, Any]:
    """Replay the update log of a run that was trained with `audit=True`."""
    experiment, checkpoint = open_run(run)
    return audit(
        RunFolder(run), checkpoint, experiment.agent, experiment.coverage, experiment.report
    )
