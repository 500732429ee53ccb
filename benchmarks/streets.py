"""Three DeepSense 6G streets, and `planner` trained on some drives for replay on others."""

from pathlib import Path
from typing import NamedTuple

from plql.api.inputs import load
from plql.api.rescoring import on_drives
from plql.evaluation import evaluate
from plql.policies.policy import Policy
from plql.scenarios import Scenario
from plql.training.experiment import Experiment
from plql.training.loop import train_in_memory
from plql.training.trained import Trained

LIMITS_DB = {1: (-17, -6), 3: (-11, -3), 8: (-21, -14)}


class Street(NamedTuple):
    run: Trained
    other_drives: Scenario

    def policy(self, probes: int) -> Policy:
        conditions = self.other_drives.conditions._replace(probes=probes)
        return self.run.experiment.agent.make_policy(self.run.state, conditions)

    def scores(self, probes: int) -> dict:
        return evaluate({"learned": self.policy(probes)}, self.other_drives).result()["policies"]


def trained(limits_db: tuple[float, float], train: Path, test: Path, values: dict) -> Street:
    values = {"agent.name": "planner", "run.backend": "local", "log.replay": True} | values
    values |= {"log.file": train, "log.floor_db": limits_db[0], "log.ceiling_db": limits_db[1]}
    experiment = Experiment(*load(values | {"evaluation.trips": 2, "evaluation.curve_points": 1}))
    _, run = train_in_memory(experiment)
    return Street(run, on_drives(run, {"log.file": test}).scenario)
