import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, drive, map_of, stored

import plql
from plql.app.api.inputs import load
from plql.core.config import validate
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.training_loop import train_in_memory
from plql.methods.update_rules import registry
from plql.methods.update_rules.estimate import believe
from plql.methods.update_rules.smoother import Evidence, smooth
from plql.road.simulated.changes import maps_over_time

AGENTS = [name for name, kind in registry.AGENTS.items() if not kind.needs_torch]
RANDOM = {"agent.epsilon_start": 1, "agent.epsilon_end": 1}


def share(agent, transitions, values=(), radio_map=None):
    run = {"agent.name": agent, "run.transitions": transitions, "run.backend": "local"}
    settings, generated = load(run | {"evaluation.curve_points": 1} | dict(values))
    summary, _ = train_in_memory(Experiment(settings, radio_map or generated))
    return summary["policies"]["learned"]["share_of_optimal"]


@pytest.mark.parametrize("agent", AGENTS)
def test_learning_does_not_depend_on_batch_seams(agent):
    experiment, t = drive(load(SMALL)[1], 3000, {"agent.name": agent, "channel.persistence": 0.5})
    whole, parts = experiment.agent.initial_state(), experiment.agent.initial_state()
    experiment.agent.learn(whole, t, 0)
    for start in range(0, 3000, 7):
        experiment.agent.learn(parts, t[start : start + 7], start)
    assert all(np.array_equal(whole[name], parts[name]) for name in whole)


@pytest.mark.slow
@pytest.mark.parametrize("agent", AGENTS)
def test_every_agent_resumes_and_audits_across_a_change(agent):
    values = SMALL | {"road.changes_at": [1500], "agent.epsilon_transitions": 2000}
    options = {"agent": agent, "backend": "local", "overrides": values, "audit": True, "batch": 10}
    plql.run_training(transitions=4000, out="whole", **options)
    plql.run_training(transitions=1000, out="parts", **options)
    plql.run_training(transitions=4000, resume="parts")
    assert stored("whole").tobytes() == stored("parts").tobytes()
    assert plql.audit_run("parts")["serializable"]


@pytest.mark.slow
@pytest.mark.parametrize("values", [{}, {"traffic.speed_mps": 30}, {"channel.persistence": 0.8}])
@pytest.mark.parametrize(("agent", "transitions"), [("zoned", 2_000_000), ("planner", 20_000)])
def test_our_agents_near_the_optimum(agent, transitions, values):
    assert share(agent, transitions, values) > 0.975


@pytest.mark.parametrize("agent", ["zoned", "planner"])
def test_the_last_level_is_used_where_it_is_worth_having(agent):
    coin = {0: 0.5, 9: 0.5}
    radio_map, bursty = map_of([{"A1": coin, "A2": coin}] * 10), {"channel.persistence": 0.9}
    assert share(agent, 30_000, bursty, radio_map) > 0.995
    assert share(agent, 30_000, bursty | {"agent.use_level": False}, radio_map) < 0.7


@pytest.mark.parametrize(("speed", "persistence"), [(7, 0), (30, 0), (7, 0.6)])
def test_the_planner_recovers_the_road_from_reports(speed, persistence):
    rates = [0, 0.1, 0.2, 0.4, 0.8, 1, 2, 3, 5, 8]
    values = {"traffic.speed_mps": speed, "network.handover_s": 0.35, "channel.rates_gbps": rates}
    values |= SMALL | RANDOM | {"agent.name": "planner", "channel.persistence": persistence}
    _, radio_map = load(values)
    experiment, t = drive(radio_map, 60_000, values)
    state = experiment.agent.initial_state()
    experiment.agent.learn(state, t, 0)
    belief = believe(experiment.agent.coverage, state)
    assert belief.rates_gbps == pytest.approx(rates, rel=1e-4)
    assert belief.handover_s == pytest.approx(0.35)
    assert belief.persistence == pytest.approx(persistence, abs=0.03)
    assert np.abs(belief.mean_gbps - radio_map.probabilities @ rates).mean() < 0.08


def test_the_planner_bears_reports_that_the_model_would_never_make():
    experiment, t = drive(load(SMALL)[1], 600, {"agent.name": "planner", "traffic.speed_mps": 30})
    t, rng = t.copy(), np.random.default_rng(0)
    t["reward_gbit"], t["duration_s"] = rng.exponential(50, (2, 600))  # data at level 0, too
    state = experiment.agent.initial_state()
    experiment.agent.learn(state, t, 0)
    assert np.isfinite(state["q"]).all()


def test_zones_share_evidence_only_as_far_as_they_agree():
    coverage = drive(map_of([{"A": 1}] * 40), 1)[0].agent.coverage
    precision = np.full(40, 4.0)
    precision[20] = 0
    alike, variance = smooth(coverage, Evidence(np.full(40, 2.0), precision), 5.0)
    assert alike == pytest.approx(2 * 156 / (156 + 1 / 5))  # as one pooled sample
    assert variance == pytest.approx(1 / (156 + 1 / 5))
    unlike, variance = smooth(coverage, Evidence(np.resize([3.0, -3.0], 40), precision), 5.0)
    assert (unlike[20], variance[20]) == pytest.approx((0, 5))
    assert unlike[0] == pytest.approx(3 * 4 / (4 + 1 / 5))


def test_a_change_redraws_its_share_of_beams():
    settings, radio_map = load({"road.changes_at": [5, 9], "road.change_share": 0.25})
    before, after, _ = maps_over_time(radio_map, settings.road)
    changed = np.unique(before.link_beam[(before.probabilities != after.probabilities).any(axis=1)])
    assert len(changed) == round((len(before.beam_names) - 1) / 4)
    assert after.probabilities.sum(axis=1) == pytest.approx(1)


def test_the_planner_recovers_from_a_change_and_is_scored_on_the_road_of_the_moment():
    changing = {"road.changes_at": [30_000]}
    plql.run_training(
        agent="planner", transitions=40_000, backend="local", overrides=changing, out="r"
    )
    rows = {
        int(r["transitions"]): r for r in csv.DictReader(Path("r/curve.csv").read_text().split())
    }
    before, hit, end = (float(rows[n]["share_of_optimal"]) for n in (30_000, 30_001, 40_000))
    assert hit < 0.93 < 0.98 < min(before, end)
    assert rows[30_000]["optimal_gbps"] != rows[30_001]["optimal_gbps"]


def test_delivered_share_is_what_learning_cost():
    values = RANDOM | {"agent.name": "zoned", "run.backend": "local", "run.transitions": 50_000}
    summary, _ = train_in_memory(Experiment(validate(values), map_of([{"A1": 2, "A2": 8}] * 5)))
    assert summary["delivered_share"] == pytest.approx(5 / 8, abs=0.01)
    assert summary["policies"]["learned"]["share_of_optimal"] == pytest.approx(1)
