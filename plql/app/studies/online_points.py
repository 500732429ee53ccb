"""A sweep's points that learn on-line."""

from typing import Any

import numpy as np

from plql.app.studies.on_drives import point_result
from plql.core.config import Settings
from plql.core.user_code import Code, user_traceback
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.fleet.online.online_training import OnlineTraining
from plql.road.radio_map import RadioMap
from plql.scoring.evaluation import evaluate
from plql.scoring.scenarios import RecordedDrives, held_out_drives
from plql.scoring.user_methods import prepared


def run_online(settings: Settings, radio_map: RadioMap, code: dict[str, Code]) -> dict[str, Any]:
    """Score every drive while learning; or, if some are held out, those with the frozen model."""
    experiment = OnlineExperiment(settings, radio_map, code.get("agent.name"))
    scenario = _scored(experiment)
    transitions = 0
    if "policy" in code:  # a fixed rule
        probe = code["probe"].value if "probe" in code else None
        with user_traceback(code["policy"].name):
            scores = evaluate(
                {"learned": prepared(code["policy"].value, scenario, probe)}, scenario
            )
    else:
        with experiment.open_store(experiment.initial_state()) as store:
            trained = OnlineTraining(experiment, store).learn()
        transitions = trained.applied
        if radio_map.held_out:
            scores = evaluate({"learned": trained.policy(scenario)}, scenario)
        else:
            scores = trained.online_scores()
    return _in_log_order(point_result(scores, transitions), experiment)


def online_references_result(
    settings: Settings, radio_map: RadioMap, code: dict[str, Code]
) -> dict[str, Any]:
    """A point's result with only those reference policies that do not learn on-line."""
    experiment = OnlineExperiment(settings, radio_map, code.get("agent.name"))
    return _in_log_order(point_result(evaluate({}, _scored(experiment)), 0), experiment)


def _scored(experiment: OnlineExperiment) -> RecordedDrives:
    if experiment.radio_map.held_out:
        return held_out_drives(experiment.radio_map, experiment.settings)
    return experiment.course.scenario


def _in_log_order(result: dict[str, Any], experiment: OnlineExperiment) -> dict[str, Any]:
    """A point's sums are in the log's order, whatever was driven first."""
    if not experiment.radio_map.held_out:
        for sums in result["sums"].values():
            for metric, rows in sums.items():
                sums[metric] = np.array(rows)[:, experiment.order.argsort()].tolist()
    return result
