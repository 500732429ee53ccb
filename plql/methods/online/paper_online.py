"""The paper's Q-learner under the on-line rules. It takes no probes, and knows no position.

Its table, its greedy choice and its update are those of the agent `paper`. Only the beams differ
that it may take: not knowing which cover a zone, it may take any.
"""

from typing import NamedTuple

import numpy as np

from plql.core.config import Settings
from plql.core.jit import kernel
from plql.logs.levels import levels_of
from plql.methods.controllers.greedy import Greedy
from plql.methods.controllers.learned import Conditions, Model
from plql.methods.online.drive_report import ReportedDrive
from plql.methods.online.method import Method
from plql.methods.qtable.layout import build_layout
from plql.methods.qtable.states import paper_rule
from plql.methods.update_rules.agent import WRITE
from plql.methods.update_rules.q_learning import EXPLORING, UpdateRule, update
from plql.road import draws
from plql.road.controller import decide
from plql.road.coverage import full_coverage
from plql.road.drives.drive_state import rules_of
from plql.road.drives.recorded import Recorded, recorded_on, with_speeds
from plql.road.drives.recording import Drives
from plql.road.outline import Outline
from plql.road.radio_map import NULL
from plql.road.world import (
    TRANSITION,
    VEHICLE,
    Probes,
    VehicleState,
    start_random_trip,
    step,
)

# The state has no position, so the middle one of three zones stands for every zone of the road.
_ZONES = 3
_MIDDLE = 1
EPSILON_TRANSITIONS = 1000  # the best of a grid: see benchmarks/online_tuning.py


class EpsilonGreedy(NamedTuple):
    table: Greedy
    epsilon: float

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        explore, pick = draws.uniform_pair(vehicle.key, draws.EXPLORE, vehicle.epoch)
        if explore < self.epsilon:
            return NULL + 1 + int(pick * (len(self.table.coverage.beam_station) - 1))
        return decide(self.table, vehicle, probes, count)


class PaperOnline(Method):
    def __init__(self, outline: Outline, settings: Settings) -> None:
        self.outline = outline
        self.rules = rules_of(outline, settings)
        self.speeds_mps = settings.traffic.speeds_mps
        self.coverage = full_coverage(
            _ZONES, outline.zone_m, outline.beam_station, settings.traffic
        )
        self.layout = build_layout(self.coverage, paper_rule)
        defaults = EXPLORING | {"epsilon_transitions": EPSILON_TRANSITIONS}
        self.agent = agent = defaults | settings.agent.model_dump(exclude_none=True)
        self.rule = UpdateRule(
            for_rate=False,
            discount=float(agent["discount"]),
            learning_rate=float(agent["learning_rate"]),
            step_exponent=float(agent.get("step_exponent", 0)),
        )

    def initial_model(self) -> dict[str, np.ndarray]:
        cells = self.layout.cells
        return {"q": np.zeros(cells), "visits": np.zeros(cells, np.int64), "updates": np.zeros(1)}

    def learn(self, model: Model, drive: ReportedDrive) -> None:
        recorded = with_speeds(self._as_recorded(drive), self.speeds_mps)
        transitions = np.zeros(len(drive.time_s), TRANSITION)
        count = _drive_again(recorded, drive.serving, np.zeros(1, VEHICLE), transitions)
        transitions = transitions[:count]
        transitions["zone"] = transitions["next_zone"] = _MIDDLE
        writes = np.empty(count, WRITE)
        q = model["q"]
        update(self.coverage, self.layout, self.rule, q, model["visits"], transitions, writes)
        model["updates"][0] += count

    def policy(self, model: Model, conditions: Conditions) -> EpsilonGreedy:
        stand_in = np.tile([[_MIDDLE, 0], [_MIDDLE, 1]], (self.outline.zones, 1, 1))
        agent = self.agent
        left = max(0.0, 1 - model["updates"][0] / agent["epsilon_transitions"])
        epsilon = agent["epsilon_end"] + (agent["epsilon_start"] - agent["epsilon_end"]) * left
        table = Greedy(self.coverage, self.layout, model["q"], stand_in)
        return EpsilonGreedy(table, float(epsilon))

    def frozen_policy(self, model: Model, conditions: Conditions) -> EpsilonGreedy:
        return self.policy(model, conditions)._replace(epsilon=0.0)

    def _as_recorded(self, drive: ReportedDrive) -> Recorded:
        """The report as a drive in which only the measured beams were heard."""
        sample, beam = np.nonzero(~np.isnan(drive.values))
        value = drive.values[sample, beam]
        samples = len(drive.time_s)
        drives = Drives(
            names=np.array([drive.name]),
            first_sample=np.array([0, samples]),
            time_s=drive.time_s,
            position_m=drive.position_m,
            first_value=sample.searchsorted(np.arange(samples + 1)),
            beam=beam.astype(np.uint16),
            value=value,
            level=levels_of(value, self.outline.level_edges, self.outline.measure),
            serving=drive.serving.astype(np.uint16),
        )
        return recorded_on(self.outline, drives, self.rules)


@kernel
def _drive_again(
    recorded: Recorded, held: np.ndarray, vehicles: np.ndarray, transitions: np.ndarray
) -> int:
    """Write the (s, a, r, s') of the only drive, on the [samples] beams `held`. Returns a count."""
    vehicle = vehicles[0]
    start_random_trip(recorded, vehicle, 0)
    count = 0
    while vehicle.on_road:
        step(recorded, vehicle, held[recorded.epochs.start[vehicle.epoch]], transitions[count])
        count += 1
    return count
