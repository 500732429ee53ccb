"""`bayes`, `ucb` and the on-line `paper`."""

import example_logs
import numpy as np
import polars as pl
import pytest
from helpers import measured, two_lanes, write_drives
from hypothesis import given, settings
from hypothesis import strategies as st
from online_helpers import experiment_of, learned, loss_db, reports, street, with_values

from plql.fleet.online.online_enodeb import model_in
from plql.scoring.references import reference_episodes

pytestmark = pytest.mark.slow  # `bayes` takes half a minute to compile
METHODS = pytest.mark.parametrize("method", ["bayes", "ucb", "paper"])


def renumbered(log, order, from_trip=0):
    changed = pl.col("trip") >= from_trip
    return log.with_columns(
        pl.when(changed)
        .then(f"beam_{old}_dbm")
        .otherwise(f"beam_{new}_dbm")
        .alias(f"beam_{new}_dbm")
        for new, old in enumerate(order)
    )


def roads():
    return {
        "street": street(6),
        "lanes": write_drives("lanes.csv", two_lanes(6, seed=0)),
        "unordered": renumbered(street(6), np.random.default_rng(0).permutation(64)),
    }


@METHODS
@pytest.mark.parametrize("road", ["street", "lanes", "unordered"])
@pytest.mark.parametrize("age", [0, 1])
def test_a_value_that_was_not_measured_changes_no_decision(method, road, age):
    rules = {"network.probes": 2, "network.probe_age": age, "channel.probe_noise_db": 0.5}
    experiment = experiment_of(roads()[road], rules, method)
    first = reports(experiment)
    unmeasured = np.isnan(np.concatenate([drive.values for drive in first]))

    def scrambled(drives):
        sample = np.arange(len(drives.time_s)).repeat(np.diff(drives.first_value))
        hidden = unmeasured[sample, drives.beam]
        assert hidden.mean() > 0.3
        return np.where(hidden, np.random.default_rng(1).permutation(drives.value), drives.value)

    for ours, theirs in zip(first, reports(with_values(experiment, scrambled)), strict=True):
        np.testing.assert_array_equal(ours.serving, theirs.serving)
        np.testing.assert_array_equal(ours.values, theirs.values)


@METHODS
@pytest.mark.parametrize("learners", [1, 2])
def test_a_later_sample_changes_no_decision(method, learners):
    """Here the log itself differs, so its map, its speeds and its number of drives do too."""
    log = street(8).with_columns(pl.col("position_m").clip(5, 55))
    values = {"run.learners": learners, "log.floor_db": -85, "log.ceiling_db": -60}
    later = (pl.col("trip") > 4) | ((pl.col("trip") == 4) & (pl.col("time_s") > 2))
    other = log.filter(pl.col("trip") < 7).with_columns(
        pl.when(later).then(-150 - pl.col("^beam.*$")).otherwise(pl.col("^beam.*$")).name.keep(),
        time_s=pl.when(later).then(3 * pl.col("time_s")).otherwise("time_s"),
    )
    same = log.select(~later).to_series().sum()
    ours, theirs = (learned(experiment_of(each, values, method))["scores"] for each in (log, other))
    np.testing.assert_array_equal(ours["beam"][:same], theirs["beam"][:same])
    assert (ours["beam"][same : len(theirs)] != theirs["beam"][same:]).any()


@pytest.mark.parametrize(("age", "noise_db"), [(0, 0), (1, 0), (0, 1)])
def test_bayes_learns_a_street_in_a_model_of_fixed_size(age, noise_db):
    rules = {"network.probe_age": age, "channel.probe_noise_db": noise_db}
    experiment = experiment_of(street(40, seed=1), rules)
    state = learned(experiment)
    never = learned(experiment_of(street(40, seed=1), rules | {"run.learners": 40}))
    assert loss_db(state) < 0.9 * loss_db(never)
    assert loss_db(state) < loss_db(learned(experiment_of(street(40, seed=1), rules, "ucb"))) / 4
    first = experiment.method.initial_model()
    assert {k: v.shape for k, v in model_in(state).items()} == {
        k: v.shape for k, v in first.items()
    }
    assert experiment.method.flaw(model_in(state)) is None


def test_with_every_beam_measured_in_its_own_sample_bayes_loses_nothing():
    rules = {"network.probes": "all", "network.probe_age": 0}
    assert loss_db(learned(experiment_of(street(4), rules))) < 1e-4


@pytest.mark.parametrize("age", [0, 1])
def test_a_higher_price_buys_fewer_probes(age):
    def probes(price_db):
        rules = {"network.probes": 8, "network.probe_age": age, "agent.probe_price_db": price_db}
        return learned(experiment_of(street(10), rules))["scores"]["probes"].mean()

    assert probes(0) > probes(0.01) > probes(0.2) > probes(10_000) == 0


@pytest.mark.parametrize("age", [0, 1])
def test_bayes_is_no_worse_than_ucb_on_unordered_beams(age):
    log = renumbered(street(40, seed=2), np.random.default_rng(2).permutation(64))
    ours, theirs = (experiment_of(log, {"network.probe_age": age}, m) for m in ("bayes", "ucb"))
    assert loss_db(learned(ours)) < loss_db(learned(theirs))


@pytest.mark.parametrize("fix_s", [0.2, 1])
def test_bayes_learns_with_a_gps_that_repeats_its_fixes(fix_s):
    fix = (pl.col("time_s") + 0.01) // fix_s
    log = street(40, seed=5).with_columns(pl.col("position_m").first().over("trip", fix))
    never = learned(experiment_of(log, {"run.learners": 40}))
    assert loss_db(learned(experiment_of(log)), slice(20, None)) < loss_db(never) / 2


def test_one_probe_in_its_own_sample_is_enough_to_follow_a_street():
    rules = {"network.probes": 1, "network.probe_age": 0}
    assert loss_db(learned(experiment_of(street(40, seed=6), rules)), slice(20, None)) < 1


def test_bayes_follows_a_street_that_changes():
    log = street(50, seed=3)
    changed = renumbered(log, range(63, -1, -1), from_trip=21)
    ours, before = (
        loss_db(learned(experiment_of(each)), slice(30, None)) for each in (changed, log)
    )
    assert ours < before + 0.05


def test_bayes_learns_from_the_later_parts_of_a_trip_but_not_from_a_wait():
    experiment = experiment_of(street(4))
    method = experiment.method
    *earlier, last = reports(experiment)
    model = method.initial_model()
    for drive in earlier:
        method.learn(model, drive)
    before = {name: array.copy() for name, array in model.items()}

    def part(samples):
        arrays = {key: getattr(last, key)[samples] for key in ("values", "serving", "zone")}
        time_s = 0.1 * np.arange(len(samples))
        return last._replace(time_s=time_s, position_m=last.position_m[samples], **arrays)

    method.learn(model, part(np.tile([20, 21], 250)))
    assert all(np.array_equal(model[name], before[name]) for name in model)
    method.learn(model, part(np.arange(20, 40)))
    assert model["order_evidence"] == before["order_evidence"]
    assert model["gain_sums"][1, 0] == pytest.approx(0.98 * before["gain_sums"][1, 0] + 20)


def test_bayes_hands_over_less_when_that_costs_more():
    log = example_logs.made_up_ring(1)
    rules = {"log.floor_db": -125, "log.ceiling_db": -62, "road.zone_m": 25}
    experiment = experiment_of(log, rules)
    scenario = experiment.course.scenario
    usual = scenario.episodes_of(learned(experiment)["scores"])
    dear = learned(experiment_of(log, rules | {"agent.handover_cost_s": 20}))["scores"]
    assert usual.rate().value > reference_episodes(scenario, "a3").rate().value
    assert 0 < dear["handover"].sum() < usual.handovers.sum()


def test_bayes_follows_the_angle_of_each_station_in_turn():
    """Two streets end to end, each with a station of its own."""
    first = street(30, seed=4)
    second = street(30, seed=4).with_columns(pl.col("position_m") + 60)
    down = pl.col("trip") % 2 == 0
    parts = []
    for station, part in enumerate((first, second)):
        is_later = down if station == 0 else ~down
        length_s = pl.col("time_s").max().over("trip") + 0.1
        part = part.with_columns(pl.col("time_s") + length_s * is_later)
        parts.append(part.rename(lambda name, n=station: name.replace("beam_", f"tx{n}_beam")))
    log = pl.concat(parts, how="diagonal").fill_null(-84.0).sort("trip", "time_s")
    rules = {"network.handover_s": 0.05}
    ours, theirs = (learned(experiment_of(log, rules, method)) for method in ("bayes", "ucb"))
    assert (ours["model.gain_sums"][1:, 0] > 100).all()
    assert loss_db(ours, slice(20, None)) < loss_db(theirs, slice(20, None)) / 2


@METHODS
@settings(max_examples=15)
@given(st.data())
def test_any_log_gives_a_sound_model(method, data):
    """With NUMBA_BOUNDSCHECK, as in CI, this also checks the kernels' bounds."""
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    beams = data.draw(st.lists(st.sampled_from([1, 2, 8, 9, 140]), min_size=1, max_size=2))
    scale_db = data.draw(st.sampled_from([0.01, 10, 500]))
    step_m = data.draw(st.sampled_from([0.0, 0.01, 1, 200]))
    names = [f"{'AB'[station]}{n}" for station, count in enumerate(beams) for n in range(count)]
    drives = []
    for samples in rng.integers(2, 12, 4):
        times_s = rng.choice([0.001, 0.1, 1], samples).cumsum()
        places_m = (step_m * rng.normal(0.5, 1, samples)).cumsum()
        values = scale_db * rng.normal(0, 0.2, (samples, len(names))).cumsum(axis=1).clip(-1, 1)
        values[rng.random(values.shape) < 0.2] = -np.inf
        values[0, 0] = scale_db
        heard = [dict(zip(names, row, strict=True)) for row in values]
        drives.append(list(zip(times_s, places_m, heard, strict=True)))
    rules = {
        "log.floor_db": -scale_db,
        "log.max_gap_m": 1e5,
        "network.probes": data.draw(st.sampled_from([0, 1, 3, 500, "all"])),
        "network.probe_age": data.draw(st.sampled_from([0, 1])),
        "channel.probe_noise_db": data.draw(st.sampled_from([0, 3])),
        "agent.probe_price_db": data.draw(st.sampled_from([0, 0.1])),
    }
    experiment = experiment_of(write_drives("log.csv", drives), rules, method)
    state = learned(experiment)
    assert experiment.method.flaw(model_in(state)) is None
    assert state["scores"]["probes"].max() <= experiment.settings.network.probes_of(len(names))


def test_ucb_tries_every_beam_and_then_keeps_to_the_best():
    heard = {f"A{n}": -80 + 5 * (n == 6) for n in range(8)}
    log = write_drives("log.csv", [[(s, 0.1 * s, heard) for s in range(4)]] * 6)
    rules = {"network.probes": 1, "network.probe_age": 0, "log.floor_db": -81}
    drives = reports(experiment_of(log, rules, "ucb"))
    assert (drives[-1].serving[1:] == 7).all()
    assert (drives[0].serving[1:] != 7).all()  # the first drive knows nothing


def test_the_papers_learner_applies_the_papers_rule():
    """Against a dictionary, with rewards worked out from the log."""
    rules = {"log.floor_db": 0, "log.ceiling_db": 9, "traffic.speed_spread_mps": 0}
    rules |= {"network.handover_s": 0.1}
    experiment = experiment_of(write_drives("log.csv", two_lanes(8, seed=1)), rules, "paper")
    table = {}
    for drive in reports(experiment):
        beam = drive.serving
        value = drive.values[np.arange(len(beam)), beam]
        level = np.nan_to_num(np.floor(value) + 1).clip(0, 9)
        for now in range(1, len(beam)):
            state, after = ((drive.direction, beam[s], level[s]) for s in (now - 1, now))
            handover = now > 1 and (beam[now - 1] == 5) != (beam[now] == 5)
            reward = level[now] * (0.125 - 0.1 * handover)
            future = max(table.get((after, a), 0) for a in range(1, 6)) * (now < len(beam) - 1)
            old = table.get((state, beam[now]), 0)
            table[state, beam[now]] = old + 0.1 * (reward + 0.9 * future - old)
    state = learned(experiment)
    ours = np.sort(state["model.q"][state["model.visits"] > 0])
    np.testing.assert_allclose(ours, sorted(table.values()), rtol=1e-5)


def test_the_loss_on_measured_streets(monkeypatch):
    monkeypatch.setenv("PLQL_TEST_DATA", str(measured("deepsense")))
    streets = example_logs.streets().values()
    for age, most_db in ((0, 0.09), (1, 0.2)):
        rules = {"log.holdout": 0, "network.probe_age": age}
        assert (
            np.mean([loss_db(learned(experiment_of(None, s | rules))) for s in streets]) < most_db
        )
