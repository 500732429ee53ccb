"""Vehicles that share beams."""

from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    SMALL,
    TRIP_SETTINGS,
    map_of,
    reference_score,
    scenario_on,
    small_roads,
    two_lanes,
    write_drives,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import api_test, seed_test

import plql
import plql.gym
import plql.zoo
from plql.methods.controllers.load_aware import no_load
from plql.road.simulated.stream import OVER, open_stream, poisson_arrivals
from plql.road.steppers.on_map import StreamStepper


def shared_beams(radio_map, vehicles, values=()):
    values = {"network.sharing": "beam", "traffic.vehicles": vehicles} | dict(values)
    return scenario_on(radio_map, values)


@pytest.mark.parametrize(
    ("radio_map", "vehicles", "values", "rate"),
    [
        (map_of([{"A": 8}] * 5), 2, {}, 3.4587),
        (map_of([{"A1": 8}, {"A2": 8}] * 3), 2, {"network.sharing": "station"}, 3.4587),
        (None, 20, {}, 2.822298),
        (None, 100, {}, 1.388471),
        (None, 0.01, {}, 3.606947),  # as good as alone
    ],
)
def test_the_closed_form_lies_within_the_interval(radio_map, vehicles, values, rate):
    scenario = shared_beams(radio_map or plql.load_map(), vehicles, values)
    score = reference_score(scenario, "optimal")
    assert score["rate_gbps"] == pytest.approx(rate, abs=score["ci95"]["rate_gbps"])
    assert score["ci95"]["rate_gbps"] < 0.06 * rate
    assert score["total_gbps"] == pytest.approx(vehicles * score["rate_gbps"], rel=0.01)


@pytest.mark.parametrize(("vehicles", "rate"), [(20, 2.90), (100, 2.02)])
def test_least_loaded_on_road_0(vehicles, rate):
    scenario = shared_beams(plql.load_map(), vehicles)
    score = reference_score(scenario, "least_loaded")
    assert score["rate_gbps"] == pytest.approx(rate, rel=0.03)


@settings(max_examples=25)
@given(small_roads(6), TRIP_SETTINGS, st.sampled_from(["beam", "station"]))
def test_no_beam_gives_out_more_than_its_time_and_each_gets_an_equal_part(zones, values, sharing):
    road, rng = scenario_on(map_of(zones), values).world, np.random.default_rng(0)
    arrivals = poisson_arrivals(road.coverage, 4, 10, rng)
    stream = open_stream(road, arrivals, *no_load(road.coverage, sharing))
    stepper, spells = StreamStepper(stream, None), defaultdict(list)
    while (trip := stepper.trip) != OVER:
        now_s, beam = (
            arrivals.time_s[trip] + stepper.totals.time_s,
            rng.choice(np.flatnonzero(stepper.mask)),
        )
        drives, station = stepper.on_road, road.coverage.beam_station
        held, seen = stepper.state[3], stepper.look()[1]["load"][beam]
        resource = station[beam] if sharing == "station" else beam
        serving = sum(start < now_s < end - 1e-9 for start, end, *_ in spells[resource])
        stepper.take(beam)
        (t,) = stream.transition
        outage_s = road.handover_s * bool(held and beam and station[held] != station[beam])
        if drives:
            assert seen == serving
        if drives and t["next_level"]:
            end_s = arrivals.time_s[trip] + stream.totals[trip, 1]
            spells[resource].append((now_s + outage_s, end_s, trip, int(t["next_level"])))

    data_gbit = np.zeros(len(stream.totals))
    for each in spells.values():
        for start, end in pairwise(sorted({time for spell in each for time in spell[:2]})):
            sharers = [spell for spell in each if spell[0] <= start and end <= spell[1]]
            for *_, trip, gbps in sharers:
                data_gbit[trip] += gbps * (end - start) / len(sharers)
    assert stream.totals[:, 0] == pytest.approx(data_gbit, abs=1e-6)


@pytest.mark.slow
def test_the_planner_spreads_the_load_and_starves_nobody():
    values = SMALL | {"network.probes": "all", "network.sharing": "beam", "traffic.vehicles": 8}
    values |= {"evaluation.trips": 1000, "evaluation.curve_points": 1}
    options = {"agent": "planner", "backend": "local", "transitions": 3000, "out": "run"}
    summary = plql.run_training(overrides=values, **options)
    ours, fair, blind = (summary["policies"][n] for n in ("learned", "least_loaded", "optimal"))
    assert ours["rate_gbps"] > fair["rate_gbps"] > blind["rate_gbps"]
    assert ours["p5_rate_gbps"] > 0.95 * fair["p5_rate_gbps"]
    assert ours["share_of_optimal"] is None
    assert summary["alone"]["learned"]["share_of_optimal"] > 0.97
    again = plql.evaluate_run("run", overrides={"traffic.vehicles": 8}, picture="load.png")
    assert again["policies"]["learned"] == ours
    assert Path("load.png").exists()


@pytest.mark.slow
def test_a_users_policy_sees_the_load_and_meets_the_same_arrivals():
    road = map_of([{"A1": 7, "A2": 5, "A3": 3}] * 4)

    def least_loaded(observation, info):
        return (np.array([0, 7, 5, 3]) / (info["load"] + 1)).argmax()

    values = {"network.sharing": "beam", "traffic.vehicles": 2, "evaluation.trips": 100}
    scores = plql.score_policy(least_loaded, road, overrides=values)
    assert scores["yours"] == scores["least_loaded"]
    assert scores["yours"]["fairness"] > scores["optimal"]["fairness"]


@pytest.mark.slow
def test_each_vehicle_has_its_own_a3_filter():
    scenario = shared_beams(plql.load_map(overrides=SMALL), 10)
    among_others = reference_score(scenario, "a3")
    alone = reference_score(scenario.alone, "a3")
    assert among_others["handovers"] == pytest.approx(alone["handovers"], rel=0.04)


def test_sharing_is_refused_where_it_has_no_meaning():
    values = {"network.sharing": "beam", "log.unit": "db"}
    with pytest.raises(plql.InputError, match="not driven at the same time"):
        plql.replay(log=write_drives("a.csv", two_lanes(2, 0)), overrides=values)
    with pytest.raises(plql.InputError, match=r"plql\.zoo"):
        plql.gym.RoadEnv(overrides=values)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pettingzoo():
    def make():
        return plql.zoo.env(overrides=SMALL | {"traffic.vehicles": 3})

    api_test(make(), num_cycles=50)
    seed_test(make, num_cycles=50)


def test_pettingzoos_rewards_are_each_vehicles_share():
    steady = {"traffic.speed_mps": 5, "traffic.speed_spread_mps": 0, "traffic.vehicles": 5000}
    env = plql.zoo.env(map_of([{"A": 8}] * 3), trips=4, overrides=steady)
    env.reset(seed=0)
    data_gbit = defaultdict(float)
    for agent in env.agent_iter():
        _, reward, done, *_ = env.last()
        data_gbit[agent] += reward
        env.step(None if done else 1)
    assert [*data_gbit.values()] == pytest.approx([3 * 8 / 4] * 4, rel=0.01)  # all but together
