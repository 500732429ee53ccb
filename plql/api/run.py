"""A stored run, opened in Python."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plql.api.stepwise import Stepwise
from plql.api.stored import open_run
from plql.config import StrPath
from plql.errors import InputError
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
        self._policies: dict[tuple[bool, bool, int], Stepwise] = {}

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
        """The beam that the learned policy takes, given Gymnasium's `observation` and `info`.

        On recorded drives it remembers, so give it the decisions of one drive after another.
        """
        return self._stepwise(info).decide(self._checked(observation), info)

    def probe(self, observation: np.ndarray, info: dict[str, Any]) -> list[int]:
        """The beams that it would measure first, given the same `observation` and `info`."""
        return self._stepwise(info).probe(self._checked(observation), info)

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

    def _stepwise(self, info: dict[str, Any]) -> Stepwise:
        """The policy that `plql replay` scores if `info` is a drive's, and else `evaluate`."""
        trained, scenario = self._trained, self._trained.scenario
        if "action_mask" in info or "probe_values" in info:
            recorded = "probe_values" in info
        else:
            recorded = scenario.conditions.recorded
        key = recorded, "initial_values" in info, int(info.get("probe_age", 1))
        if key not in self._policies:
            conditions = scenario.simulated.conditions
            if recorded:
                conditions = scenario.learning.conditions._replace(
                    recorded=True, by_sample=key[1], probe_age=key[2]
                )
            policy = trained.experiment.agent.make_policy(trained.state, conditions)
            self._policies[key] = Stepwise(policy, conditions, self.radio_map)
        return self._policies[key]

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
