"""A stored run, opened in Python."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plql.api.stored import open_run
from plql.config import StrPath
from plql.errors import InputError
from plql.policies.runner import PolicyRunner
from plql.policies.table import Observation
from plql.road.radio_map import LEVELS
from plql.runs.export import table_columns
from plql.runs.folder import RunFolder

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


class Run:
    """What `load_run` gives. `summary` is None until the run has finished."""

    def __init__(self, path: StrPath) -> None:
        self.path, self._trained = Path(path), open_run(path)
        self.summary = RunFolder(path).read_summary()
        self.settings = self._trained.experiment.settings.flat()
        self.radio_map = self._trained.scenario.radio_map
        self._runners: dict[bool, PolicyRunner] = {}

    def __repr__(self) -> str:
        agent = self._trained.experiment.settings.agent.label
        return f"<Run {self.path}: {agent}, {self._trained.applied:,} transitions>"

    @cached_property
    def curve(self) -> "pl.DataFrame":
        """The learning curve, with the columns of curve.csv."""
        import polars as pl

        return pl.DataFrame(self._trained.curve)

    @cached_property
    def q_table(self) -> "pl.DataFrame":
        """A row for each cell: the facts of its state, the beam to take, `q` and `visits`."""
        import polars as pl

        agent, state = self._trained.experiment.agent, self._trained.state
        rule = self._trained.experiment.rule
        columns = table_columns(self.radio_map, agent.coverage, agent.layout, rule)
        columns |= {"q": agent.values(state)[: agent.layout.cells], "visits": state["visits"]}
        frame = pl.DataFrame(columns, nan_to_null=True)
        return frame.cast({"level": pl.Int64}) if "level" in columns else frame

    def policy(self, observation: np.ndarray, info: dict[str, Any]) -> int:
        """The beam that the learned policy takes, given Gymnasium's `observation` and `info`."""
        state, runner, seen = self._checked(observation), self._runner(info), {}
        if wanted := runner.to_probe(state):
            levels, values = info["probes"], info.get("probe_values", info["probes"])
            seen = {n: (min(levels[n], LEVELS - 1), values[n]) for n in wanted if levels[n] >= 0}
        if load := self._trained.scenario.conditions.load:
            load.served[load.resource] = np.maximum(info.get("load", 0), 0)
        return runner.decide(state, seen, 0, 0.0)[1]

    def probe(self, observation: np.ndarray, info: dict[str, Any]) -> list[int]:
        """The beams that it would measure first, given the same `observation` and `info`."""
        return self._runner(info).to_probe(self._checked(observation))

    def plot_curve(self) -> "Figure":
        """The figure of curve.png."""
        return self._trained.curve_figure(self._trained.scores())

    def plot_policy(self) -> "Figure":
        """The figure of policy.png."""
        return self._trained.policy_figure()

    def plot_road(self) -> "Figure":
        """The figure that `plql road` draws."""
        from plql.figures.road import road_figure

        return road_figure(self.radio_map)

    def _runner(self, info: dict[str, Any]) -> PolicyRunner:
        """Of the policy that `plql replay` scores if `info` is a drive's, and else `evaluate`."""
        trained, scenario = self._trained, self._trained.scenario
        recorded = "probe_values" in info or (
            scenario.conditions.recorded and "action_mask" not in info
        )
        if recorded not in self._runners:
            conditions = scenario.simulated.conditions
            if recorded:
                conditions = scenario.alone.conditions._replace(recorded=True)
            policy = trained.experiment.agent.make_policy(trained.state, conditions)
            self._runners[recorded] = PolicyRunner(policy)
        return self._runners[recorded]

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
    """Open the folder `run` as a `Run`. That never runs code of the user's."""
    return Run(run)
