"""A sweep's points on recorded drives: learn from the training drives, and score on the others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from plql.app.studies.study import DRIVE_METRICS
from plql.core.config import TRACKING, Settings
from plql.core.user_code import Code, user_traceback
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.training_loop import train_in_memory
from plql.methods.update_rules.registry import AGENTS
from plql.road.radio_map import RadioMap
from plql.scoring.by_drive import sums_of
from plql.scoring.evaluation import Estimates, Scores, evaluate, score_of
from plql.scoring.references import reference_facts
from plql.scoring.scenarios import RecordedDrives, held_out_drives
from plql.scoring.scenarios.rollout import AnyPolicy
from plql.scoring.user_methods import prepared

# For a run that is scored on other drives: its score on those it learned from is not wanted.
LITTLE_SCORING = {"evaluation.trips": 2, "evaluation.curve_points": 1}


def training_settings(settings: Settings) -> Settings:
    """The settings under which a point's agent learns, whatever the rules that it is scored by.

    An agent that uses probes learns from a survey, as a method's `fit` sees every beam too.
    """
    agent = AGENTS.get(settings.agent.name)
    probes = {"network.probes": "all" if agent and agent.uses_probes else None}
    return settings.changed(TRACKING | LITTLE_SCORING | probes)


def run_agent(
    points: Sequence[Settings], radio_map: RadioMap, agent: Code | None
) -> Iterator[dict[str, Any]]:
    """Train an agent once, and score it for each point. They differ only in the scoring rules."""
    training_map = replace(radio_map, held_out=None)
    _, trained = train_in_memory(Experiment(training_settings(points[0]), training_map, agent))
    for settings in points:
        scenario = _scenario(settings, radio_map)
        yield _result(trained.policy(scenario), scenario, trained.applied)


def run_method(settings: Settings, radio_map: RadioMap, code: dict[str, Code]) -> dict[str, Any]:
    """Fit a user's method to the training drives, and score it on the held-out ones."""
    scenario = _scenario(settings, radio_map)
    probe = code["probe"].value if "probe" in code else None
    with user_traceback(code["policy"].name):
        return _result(prepared(code["policy"].value, scenario, probe), scenario, 0)


def references_result(settings: Settings, radio_map: RadioMap) -> dict[str, Any]:
    """A point's result with the reference policies alone."""
    return point_result(evaluate({}, _scenario(settings, radio_map)), 0)


def _scenario(settings: Settings, radio_map: RadioMap) -> RecordedDrives:
    settings = settings.changed(RecordedDrives(radio_map, settings).defaults())  # as a run has them
    return held_out_drives(radio_map, settings)


def _result(policy: AnyPolicy, scenario: RecordedDrives, transitions: int) -> dict[str, Any]:
    return point_result(evaluate({"learned": policy}, scenario), transitions)


def point_result(scores: Scores, transitions: int) -> dict[str, Any]:
    scenario = scores.scenario
    # Deciding at every sample, `hindsight` is `ideal`.
    by_sample = scenario.conditions.by_sample
    names = [name for name in scores.episodes if not (by_sample and name == "hindsight")]
    estimates = {name: scores.estimates(name) for name in names}
    return reference_facts(scenario) | {
        "transitions": transitions,
        "policies": {name: score_of(each) for name, each in estimates.items()},
        "curve": {},
        "sums": {name: _stored_sums(each) for name, each in estimates.items()},
    }


def _stored_sums(estimates: Estimates) -> dict[str, list[list[float]]]:
    """Each metric's numerators and denominators by drive, from which folds are put together."""
    by_metric = sums_of(estimates)
    return {metric: sums.tolist() for metric, sums in by_metric.items() if metric in DRIVE_METRICS}
