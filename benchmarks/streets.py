"""Three DeepSense 6G streets, and `planner` trained on some drives for replay on others."""

from pathlib import Path
from typing import NamedTuple

from plql.agents.agent import State
from plql.api.inputs import load
from plql.evaluation.replay import Replay
from plql.maps import load_drives
from plql.training.experiment import Experiment
from plql.training.loop import Training, open_store

LIMITS_DB = {1: (-17, -6), 3: (-11, -3), 8: (-21, -14)}


class Trained(NamedTuple):
    experiment: Experiment
    state: State
    replay: Replay  # of the other drives

    def scores(self, probes: int) -> dict:
        learned = {"learned": self.replay.drive(self.experiment.policy(self.state, probes))}
        return self.replay.scores(self.replay.beside_references(learned))["policies"]


def trained(limits_db: tuple[float, float], train: Path, test: Path, values: dict) -> Trained:
    values = {"agent.name": "planner", "run.backend": "local", "log.replay": True} | values
    values |= {"log.file": train, "log.floor_db": limits_db[0], "log.ceiling_db": limits_db[1]}
    experiment = Experiment(*load(values | {"evaluation.trips": 2, "evaluation.curve_points": 1}))
    with open_store(experiment, experiment.initial_state()) as store:
        Training(experiment, store).run()
        state = store.copy()
    settings = experiment.settings.changed({"log.file": test})
    return Trained(
        experiment, state, Replay(load_drives(settings, like=experiment.radio_map), settings)
    )
