"""One experiment: settings and a road, turned into a scenario, an agent and a backend."""

from bisect import bisect_left
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from plql.core.config import Settings
from plql.core.errors import InputError
from plql.core.user_code import Code
from plql.fleet.enodeb.enodeb import ENodeBConfig, initial_state
from plql.fleet.enodeb.store import Store
from plql.fleet.runs.defaults import backend_of, resolve, vehicle_counts
from plql.fleet.runs.folder import Checkpoint, RunFolder, damaged
from plql.fleet.vehicles.driving import Exploration, FleetConfig, Traffic
from plql.methods.qtable.layout import build_layout
from plql.methods.qtable.validation import range_flaw, vehicles_flaw
from plql.methods.update_rules.agent import State, Task
from plql.methods.update_rules.registry import agent_type
from plql.road.draws import trip_keys
from plql.road.radio_map import RadioMap
from plql.road.simulated.changes import maps_over_time
from plql.road.world import World
from plql.scoring.scenarios import Scenario, scenario_of

_CURVE_VALUES = 2**24  # in all the tables that a curve waits to score
_WHOLE_POINTS = 7
_REPLAYED_VALUES = 2**22  # at all of those together


class Experiment:
    def __init__(self, settings: Settings, radio_map: RadioMap, code: Code | None = None) -> None:
        """`code` is the user's agent. Without it, such a run can be scored but cannot learn."""
        if settings.log.online:
            raise InputError("log.online: this needs a Q-table, and an on-line method has none")
        kind = agent_type(settings, code)
        self.settings = settings = resolve(settings, radio_map, kind)
        self.radio_map = radio_map
        self.backend = backend_of(settings)
        # One for the road as it is at first, and one after each change.
        self.scenarios = [
            scenario_of(each, settings, radio_map)
            for each in maps_over_time(radio_map, settings.road)
        ]
        worlds, tasks = zip(*(scenario.training() for scenario in self.scenarios), strict=True)
        self.vehicles, self.vehicles_on_road, self.fleets = vehicle_counts(settings, radio_map)
        self.task: Task = tasks[0]._replace(vehicles=self.vehicles)
        self.rule = kind.rule(settings)
        self.agent = kind.build(settings, self.task, build_layout(self.task.coverage, self.rule))
        assert settings.run.transitions
        self.transitions = settings.run.transitions
        self.fleet_config = self._fleet_config(list(worlds))

    def _fleet_config(self, worlds: list[World]) -> FleetConfig:
        settings = self.settings
        agent = settings.agent
        assert settings.run.batch and agent.epsilon_transitions
        assert agent.epsilon_start is not None and agent.epsilon_end is not None
        arrivals = settings.traffic.arrival_probability if settings.run.learners == "all" else 0.0
        each, extra = divmod(self.transitions, self.vehicles)
        quotas = each + (np.arange(self.vehicles) < extra)
        return FleetConfig(
            worlds=worlds,
            changes_at=settings.road.changes_at,
            behaviour=self.agent.behaviour(),
            published=self.agent.published,
            report=self.task.report,
            exploration=Exploration(
                agent.epsilon_start, agent.epsilon_end, agent.epsilon_transitions
            ),
            traffic=Traffic(self.fleets, arrivals),
            quotas=[int(quotas[fleet :: self.fleets].sum()) for fleet in range(self.fleets)],
            batch=settings.run.batch,
        )

    def scenario_at(self, applied: int) -> Scenario:
        """The one in which the last of `applied` transitions was driven."""
        return self.scenarios[bisect_left(self.settings.road.changes_at, applied)]

    def initial_state(self) -> State:
        keys = trip_keys(self.settings.run.seed, "vehicles", self.vehicles)
        return initial_state(self.agent, keys, self.fleets, len(self.scenarios))

    def open_store(self, state: State) -> AbstractContextManager[Store]:
        return self.backend.open_store(state, self.fleets)

    def enodeb_config(self, log: Path | None) -> ENodeBConfig:
        total = self.transitions
        most_points = max(_CURVE_VALUES // len(self.agent.initial_state()["q"]), 2)
        points = min(self.settings.evaluation.curve_points, most_points)
        even = np.linspace(0, total, (points + 1) // 2 + 1)
        early = np.geomspace(total / 1000, total, points // 2, endpoint=False)
        after = [at + gap for at in self.settings.road.changes_at for gap in (0, 1, *early[::2])]
        snapshot_at = sorted({round(n) for n in (*even, *early, *after) if 0 < round(n) < total})
        racing = self.settings.run.writers == "racing"
        whole_at = self._whole_at(snapshot_at)
        return ENodeBConfig(
            self.agent, snapshot_at, self.task.report, log, racing, whole_at=whole_at
        )

    def _whole_at(self, snapshot_at: list[int]) -> set[int]:
        """On drives, the points at which the whole policy is scored too, as that costs a replay.

        They lie about evenly on the curve's logarithmic axis.
        """
        drives = self.radio_map.recorded
        if not (drives and snapshot_at):
            return set()
        count = min(_WHOLE_POINTS, _REPLAYED_VALUES // max(len(drives.value), 1))
        wanted = np.geomspace(snapshot_at[0], self.transitions, count, endpoint=False)
        return {min(snapshot_at, key=lambda at: abs(at - each)) for each in wanted}

    def read_origin(self, folder: RunFolder) -> tuple[State, int]:
        origin, head_start = folder.read_origin(like=self.agent.initial_state())
        if folder.is_service and (flaw := self.agent.validate(origin, head_start)):
            raise damaged(folder.path / "origin.npz", flaw)
        return origin, head_start

    def read_checkpoint(self, folder: RunFolder, like: State | None = None) -> Checkpoint:
        checkpoint = folder.read_checkpoint(like or self.initial_state())
        state = checkpoint.state
        agent = self.agent
        origin, head_start = self.read_origin(folder)
        updates = head_start + int(state["applied"])
        world = self.fleet_config.worlds[0]
        flaw = (
            agent.validate({name: state[name] for name in origin}, updates)
            or range_flaw(state, unchecked=[*origin, "incarnation", "evicted"])
            or vehicles_flaw(world, agent.coverage, agent.layout, state["vehicles"])
        )
        if not folder.is_service and sum(state["fleet_applied"].tolist()) != updates:
            flaw = flaw or "its counts do not add up"
        if flaw:
            raise damaged(folder.path / "checkpoint.npz", flaw)
        return checkpoint
