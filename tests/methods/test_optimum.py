import numpy as np
import pytest
from helpers import (
    TRIP_SETTINGS,
    map_of,
    measured,
    rate_of,
    references_in,
    scenario_on,
    score_of,
    small_roads,
)
from hypothesis import given, settings
from mdptoolbox.mdp import FiniteHorizon
from oracle import Model

from plql.app.api.inputs import load
from plql.methods.controllers.greedy import Greedy
from plql.methods.qtable.layout import build_layout
from plql.methods.qtable.states import paper_rule

FOUR_ZONES = [{"A": 8}, {"A": 4, "B": 6}, {"A": 1, "B": 6}, {"B": 6}]


@pytest.mark.parametrize(("speed", "rate"), [(5, 5.625), (20, 4.0)])
def test_known_answers(speed, rate):
    values = {"traffic.speed_mps": speed, "traffic.speed_spread_mps": 0}
    assert rate_of(scenario_on(map_of(FOUR_ZONES), values), "optimal") == pytest.approx(rate)


@pytest.mark.parametrize(("speed", "rate"), [(7, 4.689543), (30, 4.129211)])
def test_known_answers_on_a_measured_street(speed, rate):
    values = {"log.floor_db": -11, "log.ceiling_db": -2, "traffic.speed_mps": speed}
    _, street = load(values | {"log.file": measured("deepsense-street-train.csv.gz")})
    assert street.zones == 18
    assert rate_of(scenario_on(street, values), "optimal") == pytest.approx(rate, abs=1e-6)


def test_hand_worked_metrics_across_a_gap():
    # One second a zone. Out: A, half blocked; the gap; B, joined free; C, by handover.
    zones = [{"A": {0: 0.5, 4: 0.5}}, {}, {"B": 2}, {"C": 8}]
    scenario = scenario_on(map_of(zones), {"traffic.speed_mps": 5, "traffic.speed_spread_mps": 0})
    score = references_in(scenario)["optimal"]
    assert score["rate_gbps"] == pytest.approx(((2 + 0 + 2 + 4) + (8 + 1 + 0 + 2)) / 8)
    assert score["handovers"] == pytest.approx(1)
    assert score["disconnection"] == pytest.approx((0.5 + 1 + 0.5) / 4)


@settings(max_examples=120)
@given(small_roads(5), TRIP_SETTINGS)
def test_optimum_equals_brute_force(zones, values):
    best = Model(zones, values).best_rate()
    assert rate_of(scenario_on(map_of(zones), values), "optimal") == pytest.approx(best, rel=1e-9)


@settings(max_examples=15)
@given(small_roads(7), TRIP_SETTINGS)
def test_pymdptoolbox_finds_nothing_better(zones, values):
    """With each second charged at the optimal rate, the best trip is worth exactly 0."""
    rate = rate_of(scenario_on(map_of(zones), values), "optimal")
    model = Model(zones, values)
    starts = [(state, speed) for state in model.starts for speed in model.speeds]
    states, moves = [None, *dict.fromkeys(starts)], []
    for index, entry in enumerate(states):  # grows as it goes
        for slot in range(3 if entry else 0):
            actions = model.actions(entry[0])
            for p, data, time, state in model.outcomes(*entry, actions[slot % len(actions)]):
                for speed in model.speeds:
                    following = state and (state, speed)
                    states += [following] * (following not in states)
                    move = slot, index, states.index(following)
                    moves.append((move, p / len(model.speeds), data - rate * time))
    chances, rewards = np.zeros((3, len(states), len(states))), np.zeros((len(states), 3))
    chances[:, 0, 0] = 1
    for (slot, index, following), p, reward in moves:
        chances[slot, index, following] += p
        rewards[index, slot] += p * reward
    solver = FiniteHorizon(chances / chances.sum(axis=2, keepdims=True), rewards, 1, len(zones))
    solver.run()
    weights = np.repeat(model.shares, len(model.speeds))
    worth = np.average([solver.V[states.index(start), 0] for start in starts], weights=weights)
    assert worth == pytest.approx(0, abs=1e-9)


@given(small_roads(12), TRIP_SETTINGS)
def test_no_table_beats_the_optimum(zones, values):
    scenario = scenario_on(map_of(zones), values)
    layout = build_layout(scenario.world.coverage, paper_rule)
    q = np.random.default_rng(0).integers(3, size=layout.cells).astype(float)
    assert (
        score_of(Greedy(scenario.world.coverage, layout, q), scenario)["share_of_optimal"]
        <= 1 + 1e-9
    )
