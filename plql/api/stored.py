"""Questions to a stored run."""

from typing import Any

from plql.config import StrPath
from plql.runs.folder import Checkpoint, RunFolder
from plql.runtime.audit import audit
from plql.runtime.experiment import Experiment


def open_run(run: StrPath) -> tuple[Experiment, Checkpoint]:
    folder = RunFolder.open(run)
    experiment = Experiment(folder.read_settings(), folder.read_map())
    return experiment, folder.read_checkpoint(like=experiment.initial_state())


def evaluate_run(run: StrPath) -> dict[str, Any]:
    """Score a run's table, as of its last checkpoint, beside the reference policies."""
    experiment, checkpoint = open_run(run)
    return {
        "transitions": int(checkpoint.state["applied"]),
        "road": experiment.radio_map.describe(),
        "policies": experiment.scores(checkpoint.state),
    }


def audit_run(run: StrPath) -> dict[str, Any]:
    """Replay the update log of a run that was trained with `audit=True`."""
    experiment, checkpoint = open_run(run)
    return audit(RunFolder(run), checkpoint, experiment.agent, experiment.roads[0].coverage)
