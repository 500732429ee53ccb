"""One experiment: settings and a road, turned into what vehicles and eNodeB are told."""

import math
from bisect import bisect_left
from pathlib import Path

import numpy as np

from plql.agents.agent import State
from plql.agents.registry import DEFAULTS, make_agent
from plql.config import Settings
from plql.evaluation.scores import Score, Scorer
from plql.road.changes import eras
from plql.road.draws import trip_keys
from plql.road.radio_map import RadioMap
from plql.road.trip import build_road
from plql.runtime.enodeb import Duty, Snapshot, compile_learning, initial_state
from plql.runtime.fleet import Exploration, Itinerary, Traffic, compile_drive

PUSHES_PER_FLEET = 32  # at least, by default: vehicles must see the table learn
ACTORS_FOR_ALL = 10


def vehicle_counts(settings: Settings, radio_map: RadioMap) -> tuple[int, float]:
    """How many vehicles there are, and how many of them are on the road on average."""
    learners = settings.run.learners or DEFAULTS[settings.agent.name].learners
    if learners == "all":
        return radio_map.zones, radio_map.zones * settings.traffic.arrival_probability
    return learners, learners


def resolve(settings: Settings, radio_map: RadioMap) -> Settings:
    """The settings with every choice made that was left to plql."""
    run, defaults = settings.run, DEFAULTS[settings.agent.name]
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
        self.roads = [build_road(each, settings) for each in self.maps]
        self._scorers: dict[int, Scorer] = {}
        self.agent = make_agent(self.roads[0].coverage, settings)

        self.vehicles, self.vehicles_on_road = vehicle_counts(settings, radio_map)
        arrivals = settings.traffic.arrival_probability if run.learners == "all" else 0.0
        self.fleets = math.ceil(self.vehicles / run.vehicles_per_actor)
        each, extra = divmod(run.transitions, self.vehicles)
        quotas = each + (np.arange(self.vehicles) < extra)
        self.itinerary = Itinerary(
            self.roads,
            settings.road.changes_at,
            self.agent.layout,
            Exploration(learning.epsilon_start, learning.epsilon_end, learning.epsilon_transitions),
            Traffic(self.fleets, arrivals),
            [int(quotas[fleet :: self.fleets].sum()) for fleet in range(self.fleets)],
            run.batch,
        )

    def era(self, applied: int) -> int:
        """How often the road had changed when the last of `applied` transitions was driven."""
        return bisect_left(self.settings.road.changes_at, applied)

    def scorer(self, era: int) -> Scorer:
        if era not in self._scorers:
            self._scorers[era] = Scorer(self.roads[era], self.settings)
        return self._scorers[era]

    def scores(self, state: State) -> dict[str, Score]:
        """The learned policy and the references, on the road as it then stood."""
        scorer = self.scorer(self.era(int(state["applied"])))
        learned = scorer.exact(self.agent.layout, self.agent.policy(state))
        return {"learned": learned, **scorer.references()}

    def initial_state(self) -> State:
        keys = trip_keys(self.settings.run.seed, "vehicles", self.vehicles)
        return initial_state(self.agent, keys, self.fleets, len(self.roads))

    def duty(self, log: Path | None) -> Duty:
        total, points = self.transitions, self.settings.evaluation.curve_points
        even = np.linspace(0, total, (points + 1) // 2 + 1)
        early = np.geomspace(total / 1000, total, points // 2, endpoint=False)
        after = [at + gap for at in self.settings.road.changes_at for gap in (0, 1, *early[::2])]
        marks = sorted({round(m) for m in (*even, *early, *after) if 0 < round(m) < total})
        return Duty(self.agent, marks, log, self.settings.run.writers == "racing")

    def compile(self) -> None:
        """Compile the kernels once, here, so that every actor finds them in the cache."""
        state = self.agent.initial_state()
        compile_learning(self.agent, state)
        compile_drive(self.itinerary, state["q"])

    def curve_point(self, snapshot: Snapshot) -> tuple[float, ...]:
        """A CURVE record."""
        scorer = self.scorer(self.era(snapshot.applied))
        score = scorer.exact(self.agent.layout, snapshot.q)
        driven = [(era, time_s) for era, time_s in enumerate(snapshot.driven_s) if time_s]
        best_gbit = sum(self.scorer(era).optimal.rate_gbps * time_s for era, time_s in driven)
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
        )
