import numpy as np
import pytest
from helpers import SMALL, drive, map_of
from table_rl.learners import QLearning
from table_rl.step_size_schedulers import ConstantStepSize

import plql
from plql.app.api.inputs import load
from plql.methods.qtable.layout import build_layout
from plql.methods.qtable.states import paper_rule
from plql.road.simulated.trip import build_road


def learn(experiment, transitions, q=None):
    state = experiment.agent.initial_state()
    if q is not None:
        state["q"][:] = q
    return state, experiment.agent.learn(state, transitions, 0).writes


@pytest.mark.parametrize("speed", [7, 30])
def test_update_is_bit_equal_to_table_rl(speed):
    """table-rl has no action mask, so the beams that do not cover s' are hidden from it."""
    _, radio_map = load(SMALL | {"road.beams_per_station": 3})
    experiment, transitions = drive(radio_map, 20_000, {"traffic.speed_mps": speed})
    _, writes = learn(experiment, transitions)
    beams = len(radio_map.beam_names)
    shape = (10, beams, 40, 2)
    masked = np.prod(shape)
    theirs = QLearning(masked + 1, beams, ConstantStepSize(0.1), None, discount=0.9)
    t = transitions.view(np.recarray)
    states = np.ravel_multi_index((t.level, t.beam, t.speed_mps, t.direction), shape)
    afters = np.ravel_multi_index((t.next_level, t.action, t.next_speed_mps, t.direction), shape)
    covering = np.zeros((radio_map.zones, beams), bool)
    covering[radio_map.link_zone, radio_map.link_beam] = True
    steps = states, t.action, t.reward_gbit.tolist(), t.done, afters, t.next_zone, writes["value"]
    for s, action, reward_gbit, done, after, next_zone, value in zip(*steps, strict=True):
        theirs.q[masked] = np.where(covering[next_zone], theirs.q[after], -np.inf)
        theirs.update_q(s, action, reward_gbit, done, masked)
        assert theirs.q[s, action] == value


def test_leaving_the_road_does_not_bootstrap_and_stopping_does():
    experiment, t = drive(map_of([{"A": 3}] * 4), 50, {"traffic.speed_mps": 5})
    for done, future in ((1, 0), (0, 90)):
        one = t[t["done"] == done][:1]
        _, writes = learn(experiment, one, q=100)
        target = float(one["reward_gbit"][0]) + future
        assert writes["value"][0] == pytest.approx(100 + 0.1 * (target - 100))


def test_a_beam_that_does_not_cover_is_neither_chosen_nor_maximised_over():
    # The paper's state cannot tell zones apart, so B's worth lies in the same row as A's.
    radio_map = map_of([{"A": 0}] * 6 + [{"A": 0, "B": 9}])
    experiment, t = drive(radio_map, 500, {"agent.epsilon_end": 1})
    cells = learn(experiment, t)[1]["cell"]
    q = np.zeros(experiment.agent.layout.cells)
    q[cells[t["action"] == 2]] = 1000
    assert not learn(experiment, t[t["zone"] < 4], q)[1]["value"].any()
    assert learn(experiment, t[(t["next_zone"] == 6) & (t["zone"] == 5)], q)[1]["value"].any()
    _, greedy = drive(radio_map, 500, {"agent.epsilon_start": 0}, lambda _: q)
    assert set(greedy["zone"][greedy["action"] == 2]) == {6}


def test_steps_by_visit_count():
    values = {"agent.step_exponent": 1, "traffic.speed_mps": 5, "traffic.speed_spread_mps": 0}
    experiment, t = drive(map_of([{"A": 6}]), 40, values)
    _, writes = learn(experiment, t[t["direction"] == 0][:3])
    assert writes["value"] == pytest.approx([6 / 2, 12 / 3, 18 / 4])


def test_the_table_grows_in_step_with_the_road():
    def cells(times):
        settings, radio_map = load({"road.length_m": 1000 * times, "road.stations": 10 * times})
        return build_layout(build_road(radio_map, settings).coverage, paper_rule).cells

    assert 8 < cells(10) / cells(1) < 12


def test_the_default_run_nears_the_optimum():
    policies = plql.run_training(backend="local")["policies"]
    assert 0.93 < policies["learned"]["share_of_optimal"] < 1
