"""A stored run, opened in Python."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plql.agents.registry import state_rule
from plql.api.stored import open_run
from plql.config import StrPath
from plql.errors import InputError
from plql.policies.runner import PolicyRunner
from plql.policies.sharing import Load, no_load
from plql.policies.table import Observation, no_stand_ins
from plql.road.radio_map import LEVELS
from plql.runs.export import table_columns
from plql.runs.folder import RunFolder

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


class Run:
    """What `load_run` gives. `summary` is None until the run has finished."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path)
        self._experiment, (self._state, self._curve, _) = open_run(path)
        self.summary = RunFolder(path).read_summary()
        self.settings = self._experiment.settings.flat()
        self.radio_map = self._experiment.maps[self._experiment.period(int(self._state["applied"]))]

    def __repr__(self) -> str:
        agent, applied = self._experiment.settings.agent.label, int(self._state["applied"])
        return f"<Run {self.path}: {agent}, {applied:,} transitions>"

    @cached_property
    def curve(self) -> "pl.DataFrame":
        import polars as pl

        return pl.DataFrame(self._curve)

    @cached_property
    def q_table(self) -> "pl.DataFrame":
        """A row for each cell: the facts of its state, the beam to take, `q` and `visits`."""
        import polars as pl

        experiment, visits = self._experiment, self._state["visits"]
        layout, rule = experiment.agent.layout, state_rule(experiment.settings)
        columns = table_columns(self.radio_map, experiment.coverage, layout, rule)
        q = experiment.agent.policy(self._state)[: layout.cells]
        frame = pl.DataFrame(columns | {"q": q, "visits": visits}, nan_to_null=True)
        return frame.cast({"level": pl.Int64}) if "level" in columns else frame

    def policy(self, observation: np.ndarray, info: dict[str, Any]) -> int:
        """The beam that the learned policy takes, as `score_policy` and Gymnasium want it."""
        state, seen = self._checked(observation), {}
        if self._experiment.probes:
            levels, values = info["probes"], info.get("probe_values", info["probes"])
            wanted = self._runner.to_probe(state)
            seen = {n: (min(levels[n], LEVELS - 1), values[n]) for n in wanted if levels[n] >= 0}
        if self._experiment.settings.network.sharing != "none":
            self._load.served[self._load.resource] = np.maximum(info.get("load", 0), 0)
        return self._runner.decide(state, seen, 0, 0.0)[1]

    def probe(self, observation: np.ndarray, info: dict[str, Any]) -> list[int]:
        """The beams that it would measure first."""
        return self._runner.to_probe(self._checked(observation))

    def plot_curve(self) -> "Figure":
        from plql.figures.run import curve_figure

        scores = self._experiment.scores(self._state)
        return curve_figure(
            self._curve, scores, self._experiment.settings.agent.label, self.radio_map
        )

    def plot_policy(self) -> "Figure":
        from plql.figures.run import policy_figure

        return policy_figure(self._experiment.examination(self._state))

    def plot_road(self) -> "Figure":
        from plql.figures.road import road_figure

        return road_figure(self.radio_map)

    @cached_property
    def _load(self) -> Load:
        return no_load(self._experiment.coverage, self._experiment.settings.network.sharing)

    @cached_property
    def _runner(self) -> PolicyRunner:
        experiment, exam = self._experiment, self._experiment.examination(self._state)
        exam.table = exam.table._replace(stand_in=no_stand_ins(self.radio_map.zones))
        if self.radio_map.recorded:
            return PolicyRunner(exam.table, experiment.policy(self._state, experiment.probes))
        return PolicyRunner(exam.table, exam.policy(self._load))

    def _checked(self, observation: np.ndarray) -> Observation:
        values = np.asarray(observation)
        limits = self.radio_map.zones, 2, 256, len(self.radio_map.beam_names), LEVELS
        if values.shape != (5,) or not ((values >= 0) & (values < limits)).all():
            raise InputError(
                f"{observation!r} is no observation of this run's road: it must be (zone, "
                f"direction, speed, beam, level), each from 0 to below {limits}"
            )
        return Observation(*values.astype(int).tolist())


def load_run(run: StrPath) -> Run:
    """Open a run folder. It never runs code of the user's."""
    return Run(run)
