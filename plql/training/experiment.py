"""One experiment: settings and a road, turned into what vehicles and eNodeB are told."""

import math
from bisect import bisect_left
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from plql.agents.agent import State
from plql.agents.drive_planner import DrivePlanner
from plql.agents.own import Stored
from plql.agents.planner import Planner, Replanning
from plql.agents.registry import make_agent
from plql.algorithm.enodeb import ENodeBConfig, Snapshot, compile_learning, initial_state
from plql.algorithm.fleet import Exploration, FleetConfig, Traffic, compile_drive
from plql.algorithm.validation import agent_flaw, vehicles_flaw
from plql.config import Settings
from plql.evaluation.examination import Examination
from plql.evaluation.replay import Replay
from plql.evaluation.scores import Scorer
from plql.policies.policy import Policy
from plql.policies.sharing import LoadPlan, no_load
from plql.policies.table import Greedy, probing, stand_ins
from plql.qtable.layout import visited
from plql.road.changes import maps_over_time
from plql.road.draws import trip_keys
from plql.road.radio_map import RadioMap
from plql.road.recorded import build_recorded, longest_epoch
from plql.road.reports import report_type
from plql.road.trip import build_road
from plql.runs.folder import Checkpoint, RunFolder, damaged
from plql.training.defaults import resolve, vehicle_counts
from plql.user_code import Code
from plql.yardsticks.informed import PLANES

_CURVE_CELLS = 2**24  # in all the tables that a curve waits to score


class Experiment:
    def __init__(self, settings: Settings, radio_map: RadioMap, code: Code | None = None) -> None:
        """`code` is the user's agent. Without it, such a run can be scored but cannot learn."""
        self.settings = settings = resolve(settings, radio_map, code)
        run, learning = settings.run, settings.agent
        assert run.transitions and run.batch and run.vehicles_per_actor
        assert learning.epsilon_transitions
        assert learning.epsilon_start is not None and learning.epsilon_end is not None
        self.radio_map, self.transitions = radio_map, run.transitions
        self.maps = maps_over_time(radio_map, settings.road)
        self._lay_out_worlds()
        self._scorers: dict[int, Scorer] = {}
        self.agent = make_agent(radio_map, self.coverage, settings, self.probes, code)

        self.vehicles, self.vehicles_on_road = vehicle_counts(settings, radio_map)
        arrivals = settings.traffic.arrival_probability if run.learners == "all" else 0.0
        self.fleets = math.ceil(self.vehicles / run.vehicles_per_actor)
        each, extra = divmod(run.transitions, self.vehicles)
        quotas = each + (np.arange(self.vehicles) < extra)
        self.fleet_config = FleetConfig(
            self.worlds,
            settings.road.changes_at,
            self.coverage,
            self.agent.layout,
            self.probes,
            self.report,
            Exploration(learning.epsilon_start, learning.epsilon_end, learning.epsilon_transitions),
            Traffic(self.fleets, arrivals),
            [int(quotas[fleet :: self.fleets].sum()) for fleet in range(self.fleets)],
            run.batch,
            run.backend == "ray",
        )

    def _lay_out_worlds(self) -> None:
        settings, radio_map, traffic = self.settings, self.radio_map, self.settings.traffic
        if radio_map.recorded:
            handover_s, beams = settings.network.handover_s, len(radio_map.beam_names) - 1
            recorded = build_recorded(radio_map, handover_s, traffic.speed_mps, traffic.speeds_mps)
            self.roads = [build_road(radio_map, settings, longest_epoch(recorded))]
            self.worlds: Any = [recorded]
            self.probes = settings.network.probes_of(beams)
            self.report = report_type(self.probes, recorded=True, survey=self.probes == beams)
        else:
            self.worlds = self.roads = [build_road(each, settings) for each in self.maps]
            self.probes = settings.network.probes_of(radio_map.most_beams())
            self.report = report_type(self.probes)
        self.coverage = self.roads[0].coverage
        # On drives, probes are used through examples, which say nothing of a map's draws.
        self.map_probes = 0 if radio_map.recorded else self.probes

    @cached_property
    def replay(self) -> Replay:
        """Of the drives that it learns from."""
        return Replay(self.radio_map, self.settings)

    def policy(self, state: State, probes: int) -> Policy:
        """What was learned, ready for any drive along this road."""
        table = Greedy(
            self.coverage, self.agent.layout, self.agent.policy(state), self._stand_ins(state)
        )
        if probes and isinstance(self.agent, DrivePlanner):
            return self.agent.recall(state, table, probes)
        return probing(table, probes) if probes else table

    def _stand_ins(self, state: State) -> np.ndarray:
        """Where no vehicle has decided, the policy acts as in the nearest zone where one has."""
        layout, coverage = self.agent.layout, self.coverage
        covered = np.repeat(~self.radio_map.uncovered[:, None], 2, axis=1)
        known = covered & visited(coverage, layout, state["visits"])
        if isinstance(self.agent, Replanning):  # one report informs both directions
            known[:] = known.any(axis=1, keepdims=True)
        return stand_ins(known if known.any() else covered)

    def period(self, applied: int) -> int:
        """How often the road had changed when the last of `applied` transitions was driven."""
        return bisect_left(self.settings.road.changes_at, applied)

    def scorer(self, period: int) -> Scorer:
        if period not in self._scorers:
            self._scorers[period] = Scorer(self.maps[period], self.roads[period], self.settings)
        return self._scorers[period]

    def examination(self, state: State) -> Examination:
        """Of the learned policy, on the road as it then stood."""
        scorer, agent = self.scorer(self.period(int(state["applied"]))), self.agent
        table = Greedy(self.coverage, agent.layout, agent.policy(state))
        plan = partial(self.crowd_plan, state, self.settings)
        return Examination(scorer, self.settings, table, self.map_probes, plan)

    def crowd_plan(self, state: State, settings: Settings) -> LoadPlan | None:
        """For an agent that heeds the load, if those settings have any."""
        if settings.network.sharing == "none" or not isinstance(self.agent, Planner):
            return None
        load = no_load(self.coverage, settings.network.sharing)
        return self.agent.plan_for_load(state, 0, load, settings.traffic.vehicles)

    def scores(self, state: State) -> dict[str, Any]:
        """The scores that a summary holds."""
        scores = self.examination(state).scores()
        if self.radio_map.recorded:
            learned = {"learned": self.replay.drive(self.policy(state, self.probes))}
            scores["replay"] = self.replay.scores(self.replay.beside_references(learned))
        return scores

    def require_code(self) -> None:
        if isinstance(self.agent, Stored):
            raise self.agent.missing()

    def read_origin(self, folder: RunFolder) -> tuple[State, int]:
        origin, head_start = folder.read_origin(like=self.agent.initial_state())
        if flaw := agent_flaw(self.agent, self.coverage, origin, head_start):
            raise damaged(folder.path / "origin.npz", flaw)
        return origin, head_start

    def read_checkpoint(self, folder: RunFolder, like: State | None = None) -> Checkpoint:
        state, *_ = checkpoint = folder.read_checkpoint(like or self.initial_state())
        updates = int(state["applied"]) + self.read_origin(folder)[1]
        flaw = agent_flaw(self.agent, self.coverage, state, updates)
        flaw = flaw or vehicles_flaw(
            self.worlds[0], self.coverage, self.agent.layout, state["vehicles"]
        )
        if not folder.is_service and sum(state["fleet_applied"].tolist()) != updates:
            flaw = flaw or "its counts do not add up"
        if flaw:
            raise damaged(folder.path / "checkpoint.npz", flaw)
        return checkpoint

    def initial_state(self) -> State:
        keys = trip_keys(self.settings.run.seed, "vehicles", self.vehicles)
        return initial_state(self.agent, keys, self.fleets, len(self.roads))

    def enodeb_config(self, log: Path | None) -> ENodeBConfig:
        total, points = self.transitions, self.settings.evaluation.curve_points
        cells = self.agent.layout.cells * (PLANES if self.map_probes else 1)
        points = min(points, max(_CURVE_CELLS // cells, 2))
        even = np.linspace(0, total, (points + 1) // 2 + 1)
        early = np.geomspace(total / 1000, total, points // 2, endpoint=False)
        after = [at + gap for at in self.settings.road.changes_at for gap in (0, 1, *early[::2])]
        marks = sorted({round(m) for m in (*even, *early, *after) if 0 < round(m) < total})
        return ENodeBConfig(
            self.agent, marks, self.report, log, self.settings.run.writers == "racing"
        )

    def compile(self) -> None:
        """Compile or load the kernels of learning, so that the clock does not count that."""
        state = self.agent.initial_state()
        compile_learning(self.agent, state, self.report)
        compile_drive(self.fleet_config, state["q"])

    def curve_point(self, snapshot: Snapshot) -> tuple[float, ...]:
        """A CURVE record."""
        scorer = self.scorer(self.period(snapshot.applied))
        score = scorer.exact(self.agent.layout, snapshot.q, self.map_probes)
        driven = [(period, time_s) for period, time_s in enumerate(snapshot.driven_s) if time_s]
        best_gbit = sum(self.scorer(period).optimal.rate_gbps * time_s for period, time_s in driven)
        share_of_hindsight = math.nan
        if self.radio_map.recorded:
            replay = self.replay
            everywhere = self._stand_ins({"visits": np.ones(self.agent.layout.cells)})
            table = Greedy(self.coverage, self.agent.layout, snapshot.q, everywhere)
            rate_gbps, best_gbps = map(replay.rate_gbps, (replay.drive(table), replay.hindsight))
            share_of_hindsight = rate_gbps / best_gbps if best_gbps else 1.0
            best_gbit = best_gbps * snapshot.driven_s.sum()
        elif self.probes:
            best_gbit = sum(
                self.scorer(period).informed.rate_gbps * time_s for period, time_s in driven
            )
        return (
            snapshot.applied,
            snapshot.applied / self.vehicles_on_road,
            snapshot.driven_s.sum() / self.vehicles_on_road,
            score["rate_gbps"],
            score["handovers"],
            score["disconnection"],
            score["share_of_optimal"],
            scorer.optimal.rate_gbps,
            snapshot.delivered_gbit / best_gbit if best_gbit else 1.0,
            score["share_of_informed"],
            scorer.informed.rate_gbps,
            share_of_hindsight,
        )
