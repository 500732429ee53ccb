"""Probes on a radio map: the `informed` yardstick, the planner, and users' budgets."""

from pathlib import Path

import numpy as np
import pytest
from helpers import (
    SMALL,
    TRIP_SETTINGS,
    drive,
    map_of,
    rate_of,
    scenario_on,
    score_of,
    small_roads,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Model

import plql
import plql.gym
from plql.app.api.inputs import load
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.training_loop import train_in_memory
from plql.methods.controllers.greedy import probing
from plql.methods.update_rules.estimate import believe

STEADY = {"traffic.speed_mps": 5, "traffic.speed_spread_mps": 0}
TRUE = {"channel.probe_accuracy": 1, "network.handover_s": 0.05}


@pytest.mark.parametrize(("accuracy", "rate"), [(0, 6), (0.5, 6.125), (1, 6.625)])
def test_informed_by_hand(accuracy, rate):
    road = map_of([{"A": 8}, {"A": {0: 0.5, 8: 0.5}, "B": 6}])
    scenario = scenario_on(road, STEADY | {"channel.probe_accuracy": accuracy})
    assert rate_of(scenario, "informed") == pytest.approx(rate)


@pytest.mark.parametrize(
    ("handover_s", "rates"),
    [
        (0.5, [3.606947, 3.659133, 3.795893, 3.859515]),
        (0.05, [3.800227, 4.247208, 4.989371, 5.186881]),
    ],
)
def test_informed_on_road_0(handover_s, rates):
    road = plql.load_map()
    for accuracy, rate in zip((0, 0.5, 0.9, 1), rates, strict=True):
        values = {"network.handover_s": handover_s, "channel.probe_accuracy": accuracy}
        assert rate_of(scenario_on(road, values), "informed") == pytest.approx(rate, abs=1e-6)


@settings(max_examples=80)
@given(small_roads(5), TRIP_SETTINGS, st.sampled_from([0.25, 0.9, 1]))
def test_informed_equals_brute_force(zones, values, accuracy):
    """With each second charged at the best rate, the best trip is worth exactly 0."""
    scenario = scenario_on(map_of(zones), values | {"channel.probe_accuracy": accuracy})
    worth = Model(zones, values).worth_with_probes(accuracy, rate_of(scenario, "informed"))
    assert worth == pytest.approx(0, abs=1e-9)
    assert rate_of(scenario, "informed") >= rate_of(scenario, "optimal") - 1e-9


@pytest.mark.parametrize("probes", [1, 2, 9])
@pytest.mark.parametrize("persistence", [0, 0.6])
def test_the_exact_score_of_a_probing_table_is_what_it_gets_when_driven(probes, persistence):
    values = {"channel.probe_accuracy": 0.8, "channel.persistence": persistence}
    scenario = scenario_on(plql.load_map(), values | {"network.handover_s": 0.1})
    policy = probing(scenario.informed.table, probes)
    driven, exact = score_of(policy, scenario, exact=False), score_of(policy, scenario)
    assert driven["rate_gbps"] == pytest.approx(
        exact["rate_gbps"], abs=2 * driven["ci95"]["rate_gbps"]
    )


@pytest.mark.parametrize("accuracy", [0, 0.5, 1])
def test_the_planner_infers_how_far_probes_can_be_trusted(accuracy):
    values = {"agent.name": "planner", "network.probes": "all", "channel.probe_accuracy": accuracy}
    experiment, reports = drive(plql.load_map(), 8000, values)
    state = experiment.agent.initial_state()
    experiment.agent.learn(state, reports, 0)
    assert believe(experiment.agent.coverage, state).probe_accuracy == pytest.approx(
        accuracy, abs=0.07
    )


def test_the_planner_nears_informed_and_gains_by_each_probe():
    shares = []
    for probes in (0, 1, "all"):
        values = {"agent.name": "planner", "run.backend": "local", "run.transitions": 5000}
        values |= {"network.probes": probes, "evaluation.curve_points": 1}
        summary, _ = train_in_memory(Experiment(*load(SMALL | TRUE | values)))
        shares.append(summary["policies"]["learned"]["share_of_informed"])
    assert shares[0] + 0.05 < shares[1] < shares[2] - 0.03
    assert shares[2] > 0.99


def test_probes_are_resumed_audited_and_scored_under_a_smaller_budget():
    values = SMALL | TRUE | {"network.probes": "all", "agent.epsilon_transitions": 1}
    options = {"agent": "planner", "backend": "local", "overrides": values, "batch": 10}
    whole = plql.run_training(transitions=2000, **options)["policies"]
    plql.run_training(transitions=1000, out="run", audit=True, **options)
    assert plql.run_training(transitions=2000, resume="run")["policies"] == whole
    assert plql.audit_run("run")["serializable"]
    fewer = plql.evaluate_run("run", overrides={"network.probes": 1}, picture="trip.png")
    assert fewer["probes"] == 1
    assert fewer["policies"]["learned"]["rate_gbps"] < whole["learned"]["rate_gbps"]


def test_an_agent_that_cannot_use_probes_is_refused():
    with pytest.raises(plql.InputError, match="--agent planner"):
        plql.run_training(overrides={"network.probes": 2})


def test_a_users_policy_sees_only_what_it_has_probed():
    road = map_of([{"A1": 2, "A2": 5, "A3": 9}] * 3)
    values = {"network.probes": 2, "evaluation.trips": 2}

    def strongest(observation, info):
        return info["probes"].argmax()

    scores = plql.score_policy(strongest, road, overrides=values, probe=lambda *_: [1, 2])
    assert scores["yours"]["rate_gbps"] == pytest.approx(5)
    with pytest.raises(plql.InputError, match="allows 2"):
        plql.score_policy(strongest, road, overrides=values, probe=lambda *_: [1, 2, 3])

    env = plql.gym.RoadEnv(road, overrides=values)
    assert env.reset(seed=0)[1]["probes"].tolist() == [-1, -1, -1, -1]
    assert env.probe(np.array([3]))["probes"].tolist() == [-1, -1, -1, 9]
    assert env.step(3)[4]["probes"].tolist() == [-1, -1, -1, -1]


def many_beams(zones=10, beams=128):
    """A narrow main lobe moves over two stations' beams, and is blocked a quarter of the time."""
    links = {}
    for zone, station, beam in np.ndindex(zones, 2, beams):
        off = (beam - (zone + 0.5) * beams / zones) / 3
        level = max(round(9 - 3 * station - off**2), 0)
        links[zone, "AB"[station], str(beam)] = np.bincount([0, level], [1, 3], 10)
    return plql.RadioMap.from_links(links)


@pytest.mark.slow
def test_among_many_like_beams_more_probes_are_no_worse_and_a_short_run_says_so():
    job = {"agent": "planner", "backend": "local", "radio_map": many_beams(), "transitions": 300}
    values = {"evaluation.curve_points": 1, "evaluation.trips": 2, "agent.plan_gap": 30}
    runs = [plql.run_training(overrides=values | {"network.probes": n}, **job) for n in (0, 8, 64)]
    none, eight, many = (run["policies"]["learned"]["share_of_optimal"] for run in runs)
    assert none < 0.95 < eight < many + 0.01
    assert [bool(run["suggested_transitions"]) for run in runs] == [True, False, False]
    job["transitions"] = runs[0]["suggested_transitions"]
    longer = plql.run_training(overrides=values, **job)
    assert longer["policies"]["learned"]["share_of_optimal"] > 0.95


def test_a_run_from_before_beams_were_pooled_still_audits():
    values = {"agent.pool_beams": False, "evaluation.curve_points": 1, "evaluation.trips": 2}
    job = {"agent": "planner", "backend": "local", "radio_map": many_beams(), "transitions": 100}
    plql.run_training(overrides=values, audit=True, out="run", **job)
    path = Path("run/settings.toml")
    path.write_text(path.read_text().replace("pool_beams = false\n", ""))
    assert "pool_beams" not in path.read_text()
    assert plql.audit_run("run")["serializable"]
