import numpy as np
import pytest
from helpers import (
    TRIP_SETTINGS,
    drive,
    map_of,
    reference_score,
    references_in,
    scenario_on,
    score_of,
    small_roads,
)
from hypothesis import given
from oracle import Model
from scipy import stats

from plql.app.api.inputs import load
from plql.methods.controllers.learned import Conditions

GREEDY = {"agent.epsilon_start": 0, "agent.epsilon_end": 0}
RANDOM = {"agent.epsilon_end": 1}


def paper_map(**road):
    return load({f"road.{key}": value for key, value in road.items()})[1]


@given(small_roads(8), TRIP_SETTINGS)
def test_every_transition_is_one_that_the_model_allows(zones, values):
    radio_map, model = map_of(zones), Model(zones, values)
    names = [str(name) or None for name in radio_map.beam_names]
    for t in drive(radio_map, 150, values)[1].view(np.recarray):
        way = 1 - 2 * int(t.direction)
        state, action = (int(t.zone), way, names[t.beam], int(t.level)), names[t.action]
        assert action in model.actions(state)
        (speed,) = (speed for speed in model.speeds if abs(speed - int(t.speed_mps)) < 0.5)
        following = None if t.done else (t.next_zone, way, action, t.next_level)
        assert any(
            after == following and (t.reward_gbit, t.duration_s) == pytest.approx((data, time))
            for _, data, time, after in model.outcomes(state, speed, action)
        )


@pytest.mark.parametrize(
    "values", [{}, {"traffic.speed_mps": 30}, {"channel.persistence": 0.8, "traffic.speed_mps": 10}]
)
def test_simulated_mean_equals_the_computed_one(values):
    def table(experiment):  # with many ties
        return np.random.default_rng(0).integers(3, size=experiment.agent.layout.cells) * 1.0

    radio_map = paper_map(beams_per_station=3)  # has gaps
    experiment, t = drive(radio_map, 1_000_000, values | GREEDY, table)
    exact = score_of(
        experiment.agent.policy_of(table(experiment), Conditions()), experiment.scenarios[0]
    )
    rate = t["reward_gbit"].sum(dtype=float) / t["duration_s"].sum(dtype=float)
    assert rate == pytest.approx(exact["rate_gbps"], rel=0.01)
    before, after = radio_map.beam_station[t["beam"]], radio_map.beam_station[t["action"]]
    handovers = ((before != after) & (before > 0) & (after > 0)).sum() / t["done"].sum()
    assert handovers == pytest.approx(exact["handovers"], rel=0.01)


def test_intervals_cover_the_computed_value():
    zones = [{"A": {0: 0.25, 7: 0.75}, "B": {0: 0.5, 2: 0.5}}, {"B": {0: 0.5, 9: 0.5}}] * 4
    only_choice = [{"A": zone["A"]} if "A" in zone else zone for zone in zones]
    exact = references_in(scenario_on(map_of(only_choice)))["optimal"]
    covered = {"rate_gbps": 0, "disconnection": 0}
    for seed in range(300):
        scenario = scenario_on(map_of(zones), {"evaluation.seed": seed, "evaluation.trips": 200})
        score = reference_score(scenario, "blockage_aware")
        for key in covered:
            covered[key] += abs(score[key] - exact[key]) <= score["ci95"][key]
    assert all(270 <= count <= 297 for count in covered.values()), covered


def test_all_policies_meet_the_same_draws():
    scores = references_in(scenario_on(map_of([{"A": {0: 0.5, 6: 0.5}}] * 9)))
    assert scores["max_rate"] == scores["blockage_aware"] == scores["upper_bound"]


@pytest.mark.parametrize(("accuracy", "rate"), [(0, 4), (0.5, 5), (1, 6)])
def test_probe_accuracy(accuracy, rate):
    # Two beams, each 0 or 8: a true probe of one of them tells which to take.
    coin = {0: 0.5, 8: 0.5}
    scenario = scenario_on(
        map_of([{"A1": coin, "A2": coin}] * 50), {"channel.probe_accuracy": accuracy}
    )
    assert references_in(scenario)["max_rate"]["rate_gbps"] == pytest.approx(rate, abs=0.05)


def test_upper_bound_changes_station_only_when_this_epoch_gains():
    zones = [{"A": 6}, {"A": {0: 0.25, 6: 0.75}, "B": 8}, {"A": 6}]
    scores = references_in(scenario_on(map_of(zones), {"traffic.speed_mps": 5}))
    assert scores["blockage_aware"]["handovers"] == 2
    assert scores["upper_bound"]["handovers"] == pytest.approx(0.5, abs=0.05)


def test_persistence_keeps_the_level_of_a_kept_beam_only():
    levels = dict.fromkeys(range(10), 0.1)
    radio_map = map_of([{"A1": levels, "A2": levels}] * 40)
    _, t = drive(radio_map, 200_000, RANDOM | {"channel.persistence": 0.8})
    same, kept = t["level"] == t["next_level"], t["beam"] == t["action"]
    assert same[kept].mean() == pytest.approx(0.8 + 0.2 * 0.1, abs=0.01)
    assert same[~kept].mean() == pytest.approx(0.1, abs=0.01)


def test_draws_are_even_and_independent():
    levels = dict.fromkeys(range(10), 0.1)
    _, t = drive(map_of([{"A1": levels, "A2": levels}] * 20), 300_000, RANDOM)
    t = t[(t["beam"] > 0) & (t["done"] == 0)]
    columns = [t[name] for name in ("level", "next_level", "speed_mps", "next_speed_mps", "action")]
    counts = np.unique(np.stack(columns), axis=1, return_counts=True)[1]
    assert len(counts) == 10 * 10 * 3 * 3 * 2
    assert stats.chisquare(counts).pvalue > 0.001
    assert t["direction"].mean() == pytest.approx(0.5, abs=0.02)


def test_seeds_and_learners_draw_differently():
    def levels(seed, vehicle):
        pair = {"run.learners": 2, "run.vehicles_per_actor": 2, "run.seed": seed}
        _, t = drive(paper_map(), 400, pair)
        return tuple(t["next_level"][t["vehicle"] == vehicle])

    assert levels(0, 0) == levels(0, 0)
    assert len({levels(seed, vehicle) for seed in (0, 1) for vehicle in (0, 1)}) == 4


def test_learners_start_all_along_the_road_and_come_back_at_its_ends():
    _, t = drive(paper_map(), 150_000, {"run.learners": 500, "run.vehicles_per_actor": 500})
    assert stats.kstest((t["zone"][:500] + 0.5) / 200, "uniform").pvalue > 0.01
    again = t[500:][t["beam"][500:] == 0]
    assert len(again) >= 500
    assert (again["zone"] == 199 * again["direction"].astype(int)).all()


@pytest.mark.parametrize("arrivals", [0.1, 0.5])
def test_all_learners_follow_the_arrivals(arrivals):
    values = {"run.learners": "all", "run.vehicles_per_actor": 200}
    _, t = drive(paper_map(), 400_000, values | {"traffic.arrival_probability": arrivals})
    iterations = (np.diff(t["vehicle"].astype(int)) <= 0).sum()
    assert len(t) / iterations == pytest.approx(200 * arrivals, rel=0.05)
    assert t["done"].sum() / iterations == pytest.approx(arrivals, rel=0.05)


def test_epsilon_falls_over_the_first_four_fifths():
    def prefers_first(experiment):
        return -np.arange(experiment.agent.layout.cells, dtype=float)

    _, t = drive(map_of([{"A1": 1, "A2": 1}] * 9), 500_000, q=prefers_first)
    explored = 2 * (t["action"] == 2).reshape(5, -1).mean(axis=1)
    assert explored == pytest.approx([0.876, 0.629, 0.381, 0.134, 0.01], abs=0.01)


def test_the_papers_road():
    maps = [paper_map(seed=seed) for seed in range(10)]
    assert {m.zones for m in maps} == {200}
    middle = [np.bincount(m.link_zone)[40:160].mean() for m in maps]
    assert np.mean(middle) == pytest.approx(3.5, abs=0.1)
    first = maps[0]
    assert np.bincount(first.link_beam).max() <= 10  # 50 m
    fifth = first.link_zone[first.station_names[first.link_beam] == "4"]
    assert (fifth.min() + fifth.max() + 1) * 2.5 == pytest.approx(450, abs=2.5)
    assert (np.diff(fifth) == 1).all()  # end to end
    assert np.allclose(first.probabilities[:, 1:].T, (1 - first.probabilities[:, 0]) / 9)
    assert not np.array_equal(first.probabilities[0], maps[1].probabilities[0])
