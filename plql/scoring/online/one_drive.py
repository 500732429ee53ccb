"""One drive of an on-line fleet: a vehicle drives on a model, is scored, and makes its report."""

from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from plql.core.config import Settings
from plql.methods.controllers.learned import Model
from plql.methods.online.drive_report import report_of
from plql.methods.online.method import Method
from plql.methods.update_rules.registry import ONLINE_METHODS
from plql.road.draws import trip_keys
from plql.road.outline import Outline
from plql.scoring.online.own_online import OwnMethod
from plql.scoring.scenarios import RecordedDrives
from plql.scoring.scenarios.rollout import AnyPolicy
from plql.scoring.scenarios.sample_scores import drive_through

AnyMethod = Method | OwnMethod


def built_in(name: str, outline: Outline, settings: Settings) -> Method:
    return resolve_name(ONLINE_METHODS[name])(outline, settings)


def policy_of(method: AnyMethod, model: Model, scenario: RecordedDrives) -> AnyPolicy:
    if isinstance(method, OwnMethod):
        return method.functions(model, scenario)
    return method.policy(model, scenario.conditions)


class Driven(NamedTuple):
    report: np.ndarray  # READING records, for the method
    scores: np.ndarray  # [samples] `Held` records, by the true values. No method sees these


class Course:
    """The drives of a run, in the order in which vehicles take them."""

    def __init__(self, scenario: RecordedDrives) -> None:
        assert scenario.radio_map.recorded
        self.scenario = scenario
        self.names: list[str] = scenario.radio_map.recorded.names.tolist()
        self._keys = trip_keys(scenario.settings.run.seed, "vehicles", len(self.names))

    def drive(self, number: int, policy: AnyPolicy) -> Driven:
        """The loop is given that drive alone, so no later one can reach the policy."""
        drive = self.scenario.world.only(number)
        keys = self._keys[number : number + 1]
        scores, measured = drive_through(drive, policy, keys, self.scenario.floor, reports=True)
        scores["drive"] = number
        return Driven(report_of(drive, number, measured, scores["beam"]), scores)
