"""A stored run, opened in Python."""

import logging
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plql.app.api.rescoring import with_a_table
from plql.app.api.stepwise import Stepwise, StepwiseOnDrives, StepwiseOnMap, conditions_of
from plql.app.api.stored import open_any_run
from plql.core.commands import command
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.fleet.online.online_model import OnlineModel
from plql.fleet.online.online_trained import OnlineTrained
from plql.fleet.runs.export import table_columns
from plql.fleet.runs.folder import RunFolder
from plql.methods.controllers.greedy import Observation
from plql.road.radio_map import LEVELS
from plql.scoring.online.online_scores import curve_rows
from plql.scoring.scenarios.policy_info import Info
from plql.scoring.scenarios.recorded_drives import recorded_conditions

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

# The keys of `info` that a policy is made for.
_RULES = (
    "frame",
    "probe_budget",
    "probe_age",
    "probe_noise_db",
    "quantised",
    "probe_price_db",
    "handover_s",
    "handover_cost_s",
)
_OTHER_FRAME = (
    "warning: this road has other zones, beams or level limits than the run's, so its policy "
    "mistakes them. Give the run's radio_map beside the log"
)


class Run:
    """What `load_run` gives. `summary` is None until the run has finished."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path)
        self.trained = open_any_run(path)
        self.summary = RunFolder(path).read_summary()
        self.settings = self.trained.experiment.settings.flat()
        self.radio_map = self.trained.scenario.radio_map
        self._policies: dict[tuple[object, ...], Stepwise] = {}

    def __repr__(self) -> str:
        agent = self.trained.experiment.settings.agent.label
        return f"<Run {self.path}: {agent}, {self.trained.applied:,} transitions>"

    @cached_property
    def curve(self) -> "pl.DataFrame":
        """The learning curve, with the columns of curve.csv."""
        import polars as pl

        if not isinstance(self.trained, OnlineTrained):
            return pl.DataFrame(self.trained.curve)
        if not self.summary:
            how = RunFolder(self.path).resume_command()
            raise InputError(f"{self.path}: has no results yet; finish it with {how}")
        return pl.DataFrame(curve_rows(self.summary["online"]), infer_schema_length=None)

    @cached_property
    def q_table(self) -> "pl.DataFrame":
        """A row for each cell: the facts of its state, the beam to take, `q` and `visits`."""
        import polars as pl

        trained = with_a_table(self.trained)
        agent = trained.experiment.agent
        state = trained.state
        rule = trained.experiment.rule
        columns = table_columns(self.radio_map, agent.coverage, agent.layout, rule)
        columns |= {"q": agent.values(state)[: agent.layout.cells], "visits": state["visits"]}
        frame = pl.DataFrame(columns, nan_to_null=True)
        return frame.cast({"level": pl.Int64}) if "level" in columns else frame

    def policy(self, observation: np.ndarray, info: Info) -> int:
        """The beam that the learned policy takes, given Gymnasium's `observation` and `info`.

        On recorded drives it remembers, so give it the decisions of one drive after another.
        """
        return self.ranking(observation, info)[0]

    def ranking(self, observation: np.ndarray, info: Info) -> list[int]:
        """In place of `policy`: its beam, and on recorded drives up to four of the next best."""
        stepwise, state, info = self._prepared(observation, info)
        return stepwise.rank(state, info)

    def probe(self, observation: np.ndarray, info: Info) -> list[int]:
        """The beams that it would measure first, given the same `observation` and `info`."""
        stepwise, state, info = self._prepared(observation, info)
        return stepwise.probe(state, info)

    def plot_curve(self) -> "Figure":
        """The figure of curve.png."""
        if isinstance(self.trained, OnlineTrained):
            return self.trained.figure(self.trained.online_scores())
        if isinstance(self.trained, OnlineModel):
            how = command("status", self.path, "--picture", "history.png")
            raise InputError(f"{self.path}: is an on-line service; draw how it did with {how}")
        return self.trained.curve_figure(self.trained.scores())

    def plot_policy(self) -> "Figure":
        """The figure of policy.png."""
        return with_a_table(self.trained).policy_figure()

    def plot_road(self) -> "Figure":
        """The figure that `plql road` draws."""
        from plql.scoring.figures.road_figures import road_figure

        return road_figure(self.radio_map)

    def _prepared(self, observation: np.ndarray, info: Info) -> tuple[Stepwise, Observation, Info]:
        stepwise = self._stepwise(info)
        state = self._checked(observation, stepwise.beams)
        speed_mps = int(np.clip(info.get("speed_mps", state.speed_mps), 0, 255))
        return stepwise, state._replace(speed_mps=speed_mps), info | info.get("with_new_beams", {})

    def _stepwise(self, info: Info) -> Stepwise:
        """The policy that `plql replay` scores if `info` is a drive's, and else `evaluate`."""
        scenario = self.trained.scenario
        if "action_mask" in info or "probe_values" in info:
            recorded = "probe_values" in info
        else:
            recorded = scenario.conditions.recorded
        new_beams = info.get("with_new_beams", {}).get("beam_station", ())
        key = (
            recorded,
            "initial_values" in info,
            np.asarray(new_beams).tobytes(),
            np.asarray(info.get("probe_set", ())).tobytes(),
            *map(info.get, _RULES),
        )
        if key not in self._policies:
            if info.get("frame", self.radio_map.frame) != self.radio_map.frame:
                logging.getLogger("plql").warning(_OTHER_FRAME)
            own = scenario.simulated.conditions
            if recorded:
                own = recorded_conditions(self.radio_map, scenario.settings, self.radio_map)
            conditions = conditions_of(info, own)
            policy = self.trained.policy_under(conditions)
            kind: Any = StepwiseOnDrives if recorded else StepwiseOnMap
            self._policies[key] = kind(policy, conditions, self.radio_map)
        return self._policies[key]

    def _checked(self, observation: np.ndarray, beams: int) -> Observation:
        values = np.asarray(observation)
        limits = self.radio_map.zones, 2, 256, beams, LEVELS
        if values.shape != (5,) or not ((values >= 0) & (values < limits)).all():
            raise InputError(
                f"{observation!r} is no observation of this run's road: it must be (zone, "
                f"direction, speed, beam, level), each from 0 to below {limits}"
            )
        return Observation(*values.astype(int).tolist())


def load_run(run: StrPath) -> Run:
    """Open the folder `run` as a `Run`. That never runs code of the user's."""
    return Run(run)
