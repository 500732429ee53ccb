import numpy as np
import pytest
from helpers import SMALL, drive, map_of, stored

import plql

pytest.importorskip("torch", reason="needs the deep extra")
DUELING = {"agent.name": "dueling", "traffic.speed_mps": 5, "traffic.speed_spread_mps": 0}


def test_it_learns_the_hand_worked_values_of_covering_beams_only():
    # Last zone: the reward alone. First zone: 8 + 0.9 x 1 one way, 2 + 0.9 x 4 the other.
    values = DUELING | {"agent.epsilon_end": 1, "dueling.target_every": 50}
    experiment, t = drive(map_of([{"A": 8}, {"B": 2}]), 900, values)
    state = experiment.agent.initial_state()
    cells = experiment.agent.learn(state, t, 0).writes["cell"]
    wanted = {(0, 0): 8.9, (0, 1): 1, (1, 1): 5.6, (1, 0): 4}
    for (direction, zone), value in wanted.items():
        cell = cells[(t["direction"] == direction) & (t["zone"] == zone)][-1]
        assert state["q"][cell] == pytest.approx(value, abs=0.15)


def test_it_resumes_bit_for_bit_and_audits():
    values = SMALL | {"agent.epsilon_transitions": 200, "dueling.replay_transitions": 150}
    options = {"agent": "dueling", "backend": "local", "overrides": values, "audit": True}
    whole = plql.run_training(transitions=300, batch=5, out="whole", **options)
    plql.run_training(transitions=110, batch=5, out="parts", **options)
    plql.run_training(transitions=300, resume="parts")
    assert whole["learners"] == 1
    assert np.array_equal(stored("whole", "weights"), stored("parts", "weights"))
    assert plql.audit_run("parts")["serializable"]
