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
from plql.scoring.scenarios import held_out_drives
from plql.scoring.user_methods import prepared


def run_online(settings: Settings, radio_map: RadioMap, code: dict[str, Code]) -> dict[str, Any]:
    """Score every drive while learning; or, if some are held out, those with the frozen model."""
    experiment = OnlineExperiment(settings, radio_map, code.get("agent.name"))
    scenario = experiment.course.scenario
    if radio_map.held_out:
        scenario = held_out_drives(radio_map, experiment.settings)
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
    result = point_result(scores, transitions)
    if not radio_map.held_out:  # a point's sums are in the log's order, whatever was driven first
        for sums in result["sums"].values():
            for metric, rows in sums.items():
                sums[metric] = np.array(rows)[:, experiment.order.argsort()].tolist()
    return result
