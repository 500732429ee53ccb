"""Three DeepSense 6G streets, and `planner` trained on some drives for replay on others."""

from collections.abc import Callable
from pathlib import Path

from plql.api.inputs import load
from plql.evaluation.replay import Replay
from plql.road.sources import load_drives
from plql.runtime.experiment import Experiment
from plql.runtime.training import Training, open_store

LIMITS_DB = {1: (-17, -6), 3: (-11, -3), 8: (-21, -14)}


def trained(street: int, train: Path, test: Path, values: dict) -> Callable[[int], dict]:
    """A function from a number of probes to the scores on `test`."""
    floor_db, ceiling_db = LIMITS_DB[street]
    values = {"agent.name": "planner", "run.backend": "local", "log.replay": True} | values
    values |= {"log.file": train, "log.floor_db": floor_db, "log.ceiling_db": ceiling_db}
    experiment = Experiment(*load(values | {"evaluation.trips": 2, "evaluation.curve_points": 1}))
    with open_store(experiment, experiment.initial_state()) as store:
        Training(experiment, store).run()
        state = store.copy()
    settings = experiment.settings.changed({"log.file": test})
    replay = Replay(load_drives(settings, like=experiment.radio_map), settings)

    def scores(probes: int) -> dict:
        learned = {"learned": replay.drive(experiment.policy(state, probes))}
        return replay.scores(replay.beside_references(learned))["policies"]

    return scores
