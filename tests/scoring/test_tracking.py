"""Deciding at every sample: the rules, the references with a budget, and `planner`'s filter."""

from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from example_logs import TRACKING, streets
from helpers import ROOT, by_probes, measured, plql_cli, write_drives
from hypothesis import given, settings
from hypothesis import strategies as st

import plql
import plql.gym
from plql.app.api.rescoring import on_drives
from plql.app.api.stored import open_run
from plql.app.studies.points import points_of
from plql.app.studies.study import read_study
from plql.scoring.evaluation import evaluate
from plql.scoring.references import REFERENCES
from plql.scoring.scenarios import RecordedDrives

# With these limits, a power of l - 0.5 dB is level l, which carries l Gbit/s.
RULES = {"log.floor_db": 0, "log.ceiling_db": 9, "log.unit": "db", "network.decide": "sample"}
BEAMS = [f"A{n}" for n in range(16)]


def drives(count, seed, *, drift_m=0.0, samples=range(48), blocked=()):
    """The best of 16 beams follows the vehicle: one beam for every 3 m."""
    rng, made = np.random.default_rng(seed), []
    for _ in range(count):
        start_m, rows = rng.uniform(0.05, 0.95), []
        for step, place in enumerate(samples):
            power_db = np.maximum(8.5 - 2 * np.abs((start_m + place) / 3 - np.arange(16)), -1)
            power_db = (-1 if step in blocked else power_db) + rng.normal(0, 0.2, 16)
            heard = dict(zip(BEAMS, power_db.round(2).tolist(), strict=True))
            rows.append((step / 10, round(start_m + place + drift_m, 3), heard))
        made.append(rows)
    return made


def survey_of(folder, training):
    log, values = write_drives(folder / "train.csv", training), RULES | {"evaluation.trips": 2}
    job = {"config": ROOT / "configs/tracking.toml", "backend": "local", "transitions": 3000}
    return plql.run_training(log=log, overrides=values, out=folder / "run", **job)["out"]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return survey_of(tmp_path_factory.mktemp("survey"), drives(8, 0))


def replayed(run, test, probes, age, values=()):
    values = {"network.probes": probes, "network.probe_age": age} | dict(values)
    return plql.replay(run, log=write_drives("test.csv", test), overrides=values)["policies"]


def losses(run, test, probes, age):
    """[drives, samples] of the run's policy."""
    values = {"log.file": write_drives("test.csv", test), "network.probes": probes}
    scenario, policies, _ = on_drives(open_run(run), values | {"network.probe_age": age})
    return scenario.rollout(policies(scenario)["learned"]).samples["loss"].reshape(len(test), -1)


# The vehicle stands in one zone. A2 is the strongest in samples 0 and 1, and A1 from then on.
BY_HAND = [
    [
        (n, 1, {"A1": a - 0.5, "A2": b - 0.5, "A3": 0.5})
        for n, (a, b) in enumerate([(2, 8), (3, 6), (9, 5), (5, 4), (7, 7)])
    ]
]


@pytest.mark.parametrize(
    ("age", "wanted"),
    [
        (1, {"rate_gbps": 23 / 4, "loss_db": 1, "within_1db_share": 3 / 4, "p95_loss_db": 4}),
        (0, {"rate_gbps": 27 / 4, "loss_db": 0, "within_1db_share": 1, "p95_loss_db": 0}),
    ],
)
def test_a_hand_worked_drive(age, wanted):
    scores = replayed(None, BY_HAND, 1, age, RULES)
    assert next(iter(scores)) == "ideal"
    assert scores["ideal"]["rate_gbps"] == scores["hindsight"]["rate_gbps"] == 27 / 4
    wanted |= {"share_of_ideal": wanted["rate_gbps"] * 4 / 27, "probes": 3, "best_probed_share": 1}
    assert {key: scores["max_rate"][key] for key in wanted} == pytest.approx(wanted)
    # Of three beams, one probe goes to the second.
    wanted = {"rate_gbps": 22 / 4, "probes": 1, "best_probed_share": 2 / 4, "loss_db": 5 / 4}
    assert {key: scores["fixed_set"][key] for key in wanted} == pytest.approx(wanted)


def test_a_table_by_zones_leads_with_ideal_and_says_what_every_sample_gives():
    values = RULES | {"network.decide": "zone"}
    result = plql.replay(log=write_drives("a.csv", BY_HAND), overrides=values)
    rates = {name: score["rate_gbps"] for name, score in result["policies"].items()}
    by_probes = dict.fromkeys(["max_rate", "a3", "a3_tuned"], 22 / 4)
    assert rates == {"ideal": 27 / 4, "hindsight": 24 / 4, **by_probes}
    assert result["at_every_sample"]["max_rate"]["rate_gbps"] == 23 / 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "count", "wanted"),
    [
        (1, 8, [6.603, 0.446, 0.327, 0.655]),
        (3, 13, [5.053, 0.962, 0.259, 1.077]),
        (8, 21, [6.468, 0.642, 0.257, 0.800]),
        (9, 28, [4.074, 0.981, 0.359, 1.209]),
    ],
)
def test_known_answers_on_the_streets(number, count, wanted, monkeypatch):
    monkeypatch.setenv("PLQL_TEST_DATA", str(measured("deepsense")))
    road = {"config": TRACKING, "overrides": streets()[f"street {number}"]}
    values = road["overrides"] | {"network.probes": 16}
    now, before = (
        plql.replay(config=TRACKING, overrides=values | {"network.probe_age": n}) for n in (0, 1)
    )
    found = [now["policies"]["ideal"]["rate_gbps"], before["policies"]["max_rate"]["loss_db"]]
    found += [each["policies"]["fixed_set"]["loss_db"] for each in (now, before)]
    assert (now["drives"], found) == (count, pytest.approx(wanted, abs=5.5e-4))
    if number == 9:
        first = lambda observation, info: np.nanargmax(info["initial_values"])  # noqa: E731
        score = plql.score_policy(first, **road)["yours"]
        assert score["loss_db"] == pytest.approx(6.352, abs=5e-4)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 99), st.integers(1, 10), st.sampled_from([0, 1]), st.sampled_from([0, 1]))
def test_no_decision_depends_on_a_later_sample_or_an_unprobed_beam(survey, seed, at, age, noise_db):
    values = {"network.probes": 2, "network.probe_age": age, "channel.probe_noise_db": noise_db}
    log = write_drives("test.csv", drives(1, seed, samples=range(10, 22)))
    scenario, policies, _ = on_drives(open_run(survey), values | {"log.file": log})
    recorded, learned = scenario.radio_map.recorded, policies(scenario)["learned"]

    def decisions(**changes):
        radio_map = replace(scenario.radio_map, recorded=recorded._replace(**changes))
        other = RecordedDrives(radio_map, scenario.settings, scenario.learned_from)
        names = "fixed_set", "fingerprint", "tracker", "max_rate", "a3"
        each = [learned, *(REFERENCES[name].make(other) for name in names)]
        return np.array([other.rollout(policy).samples["beam"] for policy in each])

    usual, value = decisions(), recorded.value.reshape(-1, 16)
    later, moved_m = value.copy(), recorded.position_m + 3.0 * (np.arange(12) > at)
    later[at + 1 - age :] = np.random.default_rng(seed).uniform(-1, 9, later[at + 1 - age :].shape)
    assert (decisions(value=later.ravel(), position_m=moved_m) == usual)[:, : at + 1].all()

    # Of one sample, a policy with a budget may see its two probes and its own beam.
    noticed = np.zeros(len(usual), int)
    for beam in range(16):
        stronger = value.copy()
        stronger[at, beam] = 30
        noticed += (decisions(value=stronger.ravel()) != usual).any(axis=1)
    assert (noticed[:4] <= 3).all()
    assert noticed[4] >= 15  # as `max_rate` shows, a beam that is seen is noticed


@pytest.mark.parametrize("age", [0, 1])
def test_a_users_policy_sees_what_the_rules_allow(age):
    (drive,) = drives(1, 0, samples=range(5))
    calls, power = [], lambda sample, beam: drive[sample][2][BEAMS[beam - 1]]

    def probe(observation, info):
        calls.append(("probe", info["position_m"]))
        return [1 + round(info["time_s"] * 10)]  # beam n when it is at sample n

    def policy(observation, info):
        sample = 1 + round(info["time_s"] * 10)
        (beam,) = np.flatnonzero(~np.isnan(info["probe_values"]))
        assert beam == max(sample - age, 1)
        assert info["probe_values"][beam] == pytest.approx(power(sample - age, beam))
        own = power(sample - 1, 9) if sample > 1 else np.nan
        assert info["last_value"] == pytest.approx(own, nan_ok=True)
        assert info["position_m"] == pytest.approx(drive[sample][1])
        assert info["initial_values"][1:] == pytest.approx([*drive[0][2].values()])
        calls.append(("policy", sample))
        return 9

    values = RULES | {"network.probes": 1, "network.probe_age": age}
    log = write_drives("a.csv", [drive])
    scores = plql.score_policy(policy, probe=probe, log=log, replay=True, overrides=values)
    assert [sample for kind, sample in calls if kind == "policy"] == [1, 2, 3, 4]
    assert {"ideal", "fixed_set", "fingerprint", "tracker"} <= scores.keys()


@pytest.mark.parametrize("age", [0, 1])
def test_a_function_and_gymnasium_get_what_fixed_set_does(age):
    values = RULES | {"network.probes": 4, "network.probe_age": age, "channel.probe_noise_db": 2}
    road = {"log": write_drives("a.csv", drives(1, 0)), "replay": True, "overrides": values}
    spread, strongest = [3, 7, 11, 15], lambda _, info: np.nanargmax(info["probe_values"])
    scores = plql.score_policy(by_probes, probe=lambda *_: spread, **road)
    assert scores["yours"] == scores["fixed_set"]

    env, envs = plql.gym.RoadEnv(**road), gymnasium.make_vec("plql/Road-v0", 2, **road)
    env.reset(seed=0), envs.reset(seed=0)
    data_gbit, done = 0, False
    while not done:
        beam = strongest(None, info := env.probe(spread))
        np.testing.assert_equal(envs.probe([spread] * 2)["probe_values"][1], info["probe_values"])
        _, reward, done, _, _ = env.step(beam)
        data_gbit += reward
        envs.step([beam] * 2)
    assert data_gbit / 4.7 == pytest.approx(scores["fixed_set"]["rate_gbps"])


def test_noise_is_on_all_that_is_measured_and_not_on_the_score():
    log, errors = write_drives("a.csv", [[(n, n, {"A1": 4.5}) for n in range(2000)]]), []

    def policy(observation, info):
        errors.append((info["probe_values"][1] - 4.5, info["last_value"] - 4.5, observation[4]))
        return 1

    values = RULES | {"channel.probe_noise_db": 1.5}
    score = plql.score_policy(policy, log=log, replay=True, overrides=values)["yours"]
    probed, own, level = np.array(errors[1:]).T
    assert (probed.mean(), probed.std()) == pytest.approx((0, 1.5), abs=0.1)
    assert (probed == own).all()
    assert (level == np.clip(own + 5.5, 0, 9) // 1).all()
    assert (score["rate_gbps"], score["loss_db"]) == (5, 0)


@pytest.mark.slow
def test_fingerprint_learns_from_the_runs_drives_or_else_from_earlier_ones(survey):
    test = drives(3, 1)
    assert replayed(survey, test, 2, 0)["fingerprint"]["loss_db"] < 0.05
    first = replayed(None, test[:1], 2, 0, RULES)
    assert first["fingerprint"] == first["fixed_set"]
    every = replayed(None, test, 2, 0, RULES | {"road.zone_m": 1})["fingerprint"]["loss_db"]
    assert every == pytest.approx(first["fixed_set"]["loss_db"] / 3, abs=0.05)


def test_the_tracker_follows_without_a_position_and_searches_after_a_jump():
    test = drives(3, 1, samples=[*range(20), *range(35, 48)])
    scores = replayed(None, test, 3, 0, RULES)
    assert scores["tracker"]["loss_db"] < 1 < scores["fixed_set"]["loss_db"]
    standing = [[(time_s, 1, heard) for time_s, _, heard in drive] for drive in test]
    assert replayed(None, standing, 3, 0, RULES)["tracker"] == scores["tracker"]


@pytest.mark.slow
@pytest.mark.parametrize("age", [0, 1])
def test_a_drifting_gps_misleads_fingerprint_and_not_the_planner(survey, age):
    scores = replayed(survey, drives(4, 1, drift_m=7, samples=range(40)), 2, age)
    assert scores["learned"]["loss_db"] < 0.15
    assert scores["fingerprint"]["loss_db"] > 2


@pytest.mark.slow
def test_with_no_probes_it_goes_by_its_own_beam(survey):
    assert losses(survey, drives(4, 1, drift_m=7, samples=range(40)), 0, 1).mean() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("age", [0, 1])
def test_it_recovers_after_a_blockage(survey, age):
    assert losses(survey, drives(4, 1, blocked=range(10, 25)), 3, age)[:, 29:].mean() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("age", "most_db"), [(0, 0.2), (1, 0.7)])
def test_it_tracks_on_a_stretch_that_it_has_never_seen(tmp_path, age, most_db):
    run = survey_of(tmp_path, drives(4, 0, samples=range(12)) + drives(4, 0, samples=range(44, 48)))
    assert losses(run, drives(4, 1), 3, age)[:, 18:42].mean() < most_db


@pytest.mark.slow
def test_a_higher_price_buys_fewer_probes(survey):
    test, prices = drives(4, 1), (0, 0.02, 0.2, 50)
    scores = [replayed(survey, test, 6, 0, {"agent.probe_price_db": p})["learned"] for p in prices]
    counts = [score["probes"] for score in scores]
    assert 6 == counts[0] > counts[1] > counts[2] >= counts[3] == 0
    assert scores[1]["loss_db"] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("decide", ["zone", "sample"])
@pytest.mark.parametrize("age", [0, 1])
def test_a_stored_runs_functions_decide_as_replay_does(survey, decide, age):
    run, log = plql.load_run(survey), write_drives("test.csv", drives(3, 1))
    values = {"network.decide": decide, "network.probe_age": age}
    scenario, policies, _ = on_drives(open_run(survey), values | {"log.file": log})
    wanted = evaluate(policies(scenario), scenario, references=False).score("learned")
    values = RULES | values | {"road.zone_m": 1}
    yours = plql.score_policy(run.policy, log=log, replay=True, overrides=values)["yours"]
    assert (yours["rate_gbps"], yours["loss_db"]) == (wanted["rate_gbps"], wanted["loss_db"])


@pytest.mark.slow
def test_a_stored_survey_draws_its_curve(survey):
    (legend,) = plql.load_run(survey).plot_curve().legends
    names = {text.get_text().split()[0] for text in legend.get_texts()}
    assert {"learned", "ideal", "max_rate"} <= names


def test_a_studys_case_may_be_called_tracker():
    study = read_study(Path("study"), {"cases": [{"label": "tracker"}]})
    assert [point.case for point in points_of(study, Path("study"))] == ["tracker"]


@pytest.mark.slow
def test_learning_does_not_depend_on_the_rules_of_scoring(tmp_path):
    states = []
    other = {"network.probe_age": 0, "channel.probe_noise_db": 3, "agent.probe_price_db": 1}
    for values in (RULES | other, RULES | {"network.decide": "zone"}):
        job = {"agent": "planner", "backend": "local", "transitions": 500, "replay": True}
        values |= {"network.probes": 3, "evaluation.trips": 2}
        run = plql.run_training(log=write_drives("a.csv", drives(2, 0)), overrides=values, **job)
        states.append(open_run(run["out"]).state)
    for name in states[0].keys() - {"applied_at_s"}:
        assert states[0][name].tobytes() == states[1][name].tobytes(), name


@pytest.mark.slow
def test_compare_has_the_references_with_the_same_budget(survey, tmp_path):
    other, log = survey_of(tmp_path, drives(2, 5)), write_drives("test.csv", drives(3, 1))
    result = plql.compare_runs([survey, other], log=log, overrides={"network.probes": 2})
    replay = plql.replay(other, log=log, overrides={"network.probes": 2})["policies"]
    assert result["runs"][other]["loss_db"] == replay.pop("learned")["loss_db"]
    assert result["references"][other] == replay
    assert "loss_db" in result["paired"][0]


def test_the_rules_are_refused_where_they_mean_nothing(survey):
    log = write_drives("a.csv", BY_HAND)
    with pytest.raises(plql.InputError, match="only for recorded drives"):
        plql.score_policy(lambda *_: 1, log=log, overrides=RULES)
    with pytest.raises(plql.InputError, match="use plql replay"):
        plql.evaluate_run(survey, overrides={"network.probe_age": 0})
    Path("rates.csv").write_text("time_s,position_m,rate_mbps\n0,0,5\n1,6,7\n2,12,3\n")
    with pytest.raises(plql.InputError, match="need a log of power"):
        plql.replay(log="rates.csv", overrides={"channel.probe_noise_db": 1})


@pytest.mark.slow
def test_what_the_command_prints(survey):
    flags = "--log", write_drives("test.csv", drives(3, 1)), "--set", "network.probes=2"
    by_sample = plql_cli("replay", survey, *flags, "--picture", "drive.png").stdout
    by_zone = plql_cli("replay", survey, *flags, "--set", "network.decide=zone").stdout
    assert "learned - tracker" in by_sample
    assert "hindsight" not in by_sample
    (line,) = (line for line in by_zone.splitlines() if "network.decide=sample" in line)
    assert "max_rate" in line
    assert "a3" not in line  # with one station it is max_rate
