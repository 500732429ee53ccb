"""A model that was learned on-line, by a run or by a service, frozen as of its last checkpoint."""

from functools import cached_property

import numpy as np

from plql.core.errors import InputError
from plql.fleet.online.online_enodeb import model_in
from plql.fleet.online.online_setup import OnlineSetup
from plql.fleet.runs.folder import NO_CURVE, Checkpoint
from plql.methods.controllers.learned import Conditions
from plql.methods.online.method import Method
from plql.road.controller import Policy
from plql.scoring.scenarios import RecordedDrives, Scenario
from plql.scoring.scenarios.rollout import AnyPolicy

_BY_SAMPLE = (
    "network.decide: a run that learned on-line decides at every sample, on recorded drives"
)


class OnlineModel:
    """Where `Trained` has a member of the same name, it means the same."""

    uses_probes = True

    def __init__(
        self, experiment: OnlineSetup, checkpoint: Checkpoint, scenario: Scenario, applied: int
    ) -> None:
        self.experiment = experiment
        self.state = checkpoint.state
        self.final = checkpoint.final
        self.scenario = scenario
        self.applied = applied

    @cached_property
    def curve(self) -> np.ndarray:
        return NO_CURVE

    def policy(self, scenario: Scenario) -> AnyPolicy:
        method = self.experiment.method
        if isinstance(method, Method):
            return self.policy_under(scenario.conditions)
        if not (isinstance(scenario, RecordedDrives) and scenario.conditions.by_sample):
            raise InputError(_BY_SAMPLE)
        return method.functions(model_in(self.state), scenario)

    def policy_under(self, conditions: Conditions) -> Policy:
        method = self.experiment.method
        assert isinstance(method, Method)  # a `Run` has no code of the user's
        if not conditions.by_sample:
            raise InputError(_BY_SAMPLE)
        return method.frozen_policy(model_in(self.state), conditions)
