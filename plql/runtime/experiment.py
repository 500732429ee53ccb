"""One experiment: settings and a road, turned into what vehicles and eNodeB are told."""

import math
from bisect import bisect_left
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from plql.agents.agent import State
from plql.agents.drive_planner import DrivePlanner
from plql.agents.planner import Replanning
from plql.agents.registry import defaults_of, make_agent
from plql.config import Settings
from plql.evaluation.replay import Replay
from plql.evaluation.scores import Score, Scorer
from plql.policies.policy import Policy
from plql.policies.table import Table, probing, stand_ins
from plql.road.changes import eras
from plql.road.draws import trip_keys
from plql.road.radio_map import NULL, RadioMap
from plql.road.recorded import build_recorded, longest_epoch
from plql.road.reports import report_type
from plql.road.trip import build_road
from plql.road.world import World
from plql.runtime.enodeb import Duty, Snapshot, compile_learning, initial_state
from plql.runtime.fleet import Exploration, Itinerary, Traffic, compile_drive
from plql.yardsticks.layout import visited

PUSHES_PER_FLEET = 32  # at least, by default: vehicles must see the table learn
ACTORS_FOR_ALL = 10


def vehicle_counts(settings: Settings, radio_map: RadioMap) -> tuple[int, float]:
    """How many vehicles there are, and how many of them are on the road on average."""
    learners = settings.run.learners or defaults_of(settings).learners
    if learners == "all":
        return radio_map.zones, radio_map.zones * settings.traffic.arrival_probability
    return learners, learners


def _speeds_driven(settings: Settings, radio_map: RadioMap) -> dict[str, int]:
    """Unless the user has set them, a table's speeds are those of the drives."""
    if settings.traffic.model_fields_set & {"speed_mps", "speed_spread_mps"}:
        return {}
    speeds_mps = build_recorded(radio_map, 0, settings.traffic.speed_mps, range(1, 128)).speed_mps
    slow, usual, fast = np.percentile(speeds_mps, [25, 50, 75], method="nearest").tolist()
    return {"traffic.speed_mps": usual, "traffic.speed_spread_mps": min((fast - slow + 1) // 2, 2)}


def resolve(settings: Settings, radio_map: RadioMap) -> Settings:
    """The settings with every choice made that was left to plql."""
    if radio_map.recorded:
        settings = settings.changed({"log.replay": True} | _speeds_driven(settings, radio_map))
    run, defaults = settings.run, defaults_of(settings)
    vehicles, on_road = vehicle_counts(settings, radio_map)
    by_iterations = run.iterations and math.ceil(run.iterations * on_road - 1e-6)
    transitions = run.transitions or by_iterations or defaults.transitions
    shared = math.ceil(vehicles / ACTORS_FOR_ALL) if run.learners == "all" else 1
    per_actor = run.vehicles_per_actor or shared
    batch = transitions // (math.ceil(vehicles / per_actor) * PUSHES_PER_FLEET)
    choices = {
        "run.learners": defaults.learners,
        "run.transitions": transitions,
        "run.vehicles_per_actor": per_actor,
        "run.batch": min(max(batch, 1), defaults.max_batch),
        "agent.epsilon_transitions": math.ceil(0.8 * transitions),
        "agent.use_level": settings.channel.persistence > 0,
        **{f"agent.{key}": value for key, value in defaults.agent.items()},
    }
    if radio_map.measure == "rssi_db":
        floor_db, *_, ceiling_db = radio_map.level_edges
        choices |= {"log.floor_db": floor_db, "log.ceiling_db": ceiling_db}
    return settings.changed(choices | settings.flat())


class Experiment:
    def __init__(self, settings: Settings, radio_map: RadioMap) -> None:
        self.settings = settings = resolve(settings, radio_map)
        run, learning = settings.run, settings.agent
        assert run.transitions and run.batch and run.vehicles_per_actor
        assert learning.epsilon_transitions
        assert learning.epsilon_start is not None and learning.epsilon_end is not None
        self.radio_map, self.transitions = radio_map, run.transitions
        self.maps = eras(radio_map, settings.road)
        self._lay_out_worlds()
        self._scorers: dict[int, Scorer] = {}
        self.agent = make_agent(radio_map, self.coverage, settings, self.probes)

        self.vehicles, self.vehicles_on_road = vehicle_counts(settings, radio_map)
        arrivals = settings.traffic.arrival_probability if run.learners == "all" else 0.0
        self.fleets = math.ceil(self.vehicles / run.vehicles_per_actor)
        each, extra = divmod(run.transitions, self.vehicles)
        quotas = each + (np.arange(self.vehicles) < extra)
        self.itinerary = Itinerary(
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
        )

    def _lay_out_worlds(self) -> None:
        settings, radio_map, traffic = self.settings, self.radio_map, self.settings.traffic
        if radio_map.recorded:
            handover_s, beams = settings.network.handover_s, len(radio_map.beam_names) - 1
            recorded = build_recorded(radio_map, handover_s, traffic.speed_mps, traffic.speeds_mps)
            self.roads = [build_road(radio_map, settings, longest_epoch(recorded))]
            self.worlds: list[World] = [recorded]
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
        table = Table(
            self.coverage, self.agent.layout, self.agent.policy(state), self._stand_ins(state)
        )
        if probes and isinstance(self.agent, DrivePlanner):
            return self.agent.recall(state, table, probes)
        return probing(table, probes) if probes else table

    def _stand_ins(self, state: State) -> np.ndarray:
        """Where no vehicle has decided, the policy acts as in the nearest zone where one has."""
        layout, coverage = self.agent.layout, self.coverage
        covered = np.repeat(coverage.link_beam[coverage.first_link[:-1], None] != NULL, 2, axis=1)
        known = covered & visited(coverage, layout, state["visits"])
        if isinstance(self.agent, Replanning):  # one report informs both directions
            known[:] = known.any(axis=1, keepdims=True)
        return stand_ins(known if known.any() else covered)

    def era(self, applied: int) -> int:
        """How often the road had changed when the last of `applied` transitions was driven."""
        return bisect_left(self.settings.road.changes_at, applied)

    def scorer(self, era: int) -> Scorer:
        if era not in self._scorers:
            self._scorers[era] = Scorer(self.maps[era], self.roads[era], self.settings)
        return self._scorers[era]

    def scores(self, state: State) -> dict[str, Score]:
        """The learned policy and the references, on the road as it then stood."""
        scorer = self.scorer(self.era(int(state["applied"])))
        learned = scorer.exact(self.agent.layout, self.agent.policy(state), self.map_probes)
        return {"learned": learned, **scorer.references()}

    def replay_scores(self, state: State) -> dict[str, Any]:
        learned = self.replay.drive(self.policy(state, self.probes))
        return self.replay.scores(self.replay.beside_references({"learned": learned}))

    def initial_state(self) -> State:
        keys = trip_keys(self.settings.run.seed, "vehicles", self.vehicles)
        return initial_state(self.agent, keys, self.fleets, len(self.roads))

    def duty(self, log: Path | None) -> Duty:
        total, points = self.transitions, self.settings.evaluation.curve_points
        even = np.linspace(0, total, (points + 1) // 2 + 1)
        early = np.geomspace(total / 1000, total, points // 2, endpoint=False)
        after = [at + gap for at in self.settings.road.changes_at for gap in (0, 1, *early[::2])]
        marks = sorted({round(m) for m in (*even, *early, *after) if 0 < round(m) < total})
        return Duty(self.agent, marks, self.report, log, self.settings.run.writers == "racing")

    def compile(self) -> None:
        """Compile the kernels once, here, so that every actor finds them in the cache."""
        state = self.agent.initial_state()
        compile_learning(self.agent, state, self.report)
        compile_drive(self.itinerary, state["q"])

    def curve_point(self, snapshot: Snapshot) -> tuple[float, ...]:
        """A CURVE record."""
        scorer = self.scorer(self.era(snapshot.applied))
        score = scorer.exact(self.agent.layout, snapshot.q, self.map_probes)
        driven = [(era, time_s) for era, time_s in enumerate(snapshot.driven_s) if time_s]
        best_gbit = sum(self.scorer(era).optimal.rate_gbps * time_s for era, time_s in driven)
        share_of_hindsight = math.nan
        if self.radio_map.recorded:
            replay, everywhere = (
                self.replay,
                self._stand_ins({"visits": np.ones(self.agent.layout.cells)}),
            )
            table = Table(self.coverage, self.agent.layout, snapshot.q, everywhere)
            rate_gbps, best_gbps = map(replay.rate_gbps, (replay.drive(table), replay.hindsight))
            share_of_hindsight = rate_gbps / best_gbps if best_gbps else 1.0
            best_gbit = best_gbps * snapshot.driven_s.sum()
        elif self.probes:
            best_gbit = sum(self.scorer(era).informed.rate_gbps * time_s for era, time_s in driven)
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
