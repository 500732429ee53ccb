"""What an on-line run has learned: its scores while it did so, and its model, frozen."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from plql.core.errors import InputError
from plql.fleet.online.online_enodeb import NONE, history_in
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.fleet.online.online_model import OnlineModel
from plql.fleet.online.online_vehicle import OnlineVehicle
from plql.fleet.runs.folder import CURVE, Checkpoint
from plql.scoring.evaluation import Scores, evaluate
from plql.scoring.online.online_references import History, Part, parts_of
from plql.scoring.online.online_scores import online_result, online_scores
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios import RecordedDrives, held_out_drives

if TYPE_CHECKING:
    from plql.scoring.figures.style import Picture

ScoreParts = Callable[[list[Part], History], Iterable[np.ndarray]]


class OnlineTrained(OnlineModel):
    experiment: OnlineExperiment
    scenario: RecordedDrives

    def __init__(self, experiment: OnlineExperiment, checkpoint: Checkpoint) -> None:
        scenario = experiment.course.scenario
        state = checkpoint.state
        drive = np.arange(experiment.drives).repeat(np.diff(scenario.world.first_sample))
        self._samples = state["scores"][state["applied_as"][drive] != NONE]
        super().__init__(experiment, checkpoint, scenario, int(self._samples["decision"].sum()))
        self.drives_learned = int(state["applied"])
        self.is_finished = self.drives_learned == experiment.drives

    @cached_property
    def curve(self) -> np.ndarray:
        """CURVE records, each with the share of hindsight over all drives up to one."""
        done = np.flatnonzero(self.state["applied_as"] != NONE)
        curve = np.zeros(len(done), CURVE)
        for name in (CURVE.names or ())[1:]:
            curve[name] = np.nan
        learned = self.scenario.episodes_of(self._samples)
        best_gbit = reference_episodes(self.scenario, "hindsight").data_gbit[done].cumsum()
        curve["transitions"] = learned.by_drive(self._samples["decision"])[done].cumsum()
        curve["share_of_hindsight"] = learned.data_gbit[done].cumsum() / best_gbit.clip(1e-12)
        return curve

    def online_scores(self, score_parts: ScoreParts | None = None) -> Scores:
        """Beside the references. `score_parts` lets a run's vehicles do some of that work."""
        experiment = self.experiment
        if not self.is_finished:
            raise InputError(self.how_far())
        parts = parts_of(experiment.course, experiment.vehicles)
        score_parts = score_parts or OnlineVehicle(experiment.method, experiment.course).score_parts
        held = score_parts(parts, history_in(self.state))
        return online_scores(self.scenario, self._samples, zip(parts, held, strict=True))

    def results(self, scores: Scores) -> dict[str, Any]:
        """The scores that a summary holds."""
        experiment = self.experiment
        results = {"online": online_result(scores, history_in(self.state))}
        if held_out := experiment.radio_map.held_out:
            scenario = held_out_drives(experiment.radio_map, experiment.settings)
            frozen = evaluate({"learned": self.policy(scenario)}, scenario)
            results["held_out"] = frozen.result() | {"road": held_out.describe()}
        return results

    def figure(self, scores: Scores) -> "Picture":
        from plql.scoring.figures.online_figure import online_figure  # matplotlib is slow to import

        return online_figure(scores, self.experiment.settings.agent.label)

    def how_far(self) -> str:
        return (
            f"this run has learned from only {self.drives_learned:,} of its "
            f"{self.experiment.drives:,} drives; finish it with plql train --resume RUN"
        )
