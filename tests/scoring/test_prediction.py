"""Older probes, a set of probes and quantised reports; rankings, overhead, and `window_tracker`."""

import math

import numpy as np
import polars as pl
import pytest
from example_logs import TRACKING, made_up_ring, made_up_street, streets
from helpers import measured, write_drives
from online_helpers import experiment_of, learned, loss_db, reports, street

import plql
import plql.gym
from plql.app.api.inputs import load_road
from plql.app.api.rescoring import on_drives
from plql.app.api.stored import open_run
from plql.methods.update_rules.survey_memory import NO_SLOT, survey_memory
from plql.road.drives.quantising import quantised_rows
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios import RecordedDrives

# Each kind of policy is compiled for these, which the tests of tracking do for the quick ones.
pytestmark = pytest.mark.slow

RULES = {"log.floor_db": -99, "log.ceiling_db": -60, "log.unit": "db", "network.decide": "sample"}
POWER_DB = np.array(
    [
        [-70.2, -71.0, -75.5, -110.0],
        [-73.9, -70.6, -72.7, -80.0],
        [-78.0, -74.4, -70.1, -72.0],
        [-85.0, -79.0, -73.3, -69.9],
        [-90.0, -85.0, -71.0, -70.5],
    ]
)


def by_hand():
    heard = [dict(zip(["A1", "A2", "A3", "A4"], row, strict=True)) for row in POWER_DB.tolist()]
    return write_drives("a.csv", [[(n / 10, n, each) for n, each in enumerate(heard)]])


def scores_by_hand(values):
    return plql.replay(log=by_hand(), overrides=RULES | values)["policies"]


def test_max_rate_at_age_2_has_the_initial_access_until_a_sample_arrives():
    # It takes A1, A1, A2 and A3.
    score = scores_by_hand({"network.probe_age": 2})["max_rate"]
    assert score["loss_db"] == pytest.approx((3.3 + 7.9 + 9.1 + 0.5) / 4, abs=1e-4)
    assert (score["probes"], score["overhead_reduction"]) == (4, 0)
    # The strongest beam has the places 2, 3, 4 and 2 in the samples that it sees.
    assert [score[f"top{k}_accuracy"] for k in (1, 3, 5)] == pytest.approx([0, 3 / 4, 1])


def test_a_policy_that_cannot_rank_has_only_top_1():
    score = scores_by_hand({})["ideal"]
    assert score["top1_accuracy"] == score["best_beam_share"]
    assert score["top3_accuracy"] is None


@pytest.mark.parametrize("probe_set", [2, [4, 2]])
def test_only_the_set_is_probed_and_any_beam_is_taken(probe_set):
    values = {"network.probe_age": 0, "network.probe_set": probe_set}
    scores = scores_by_hand(values)
    assert scores["fixed_set"]["loss_db"] == pytest.approx(1.9 / 4, abs=1e-4)
    assert scores["fixed_set"]["overhead_reduction"] == 0.5
    assert scores["max_rate"]["loss_db"] == 0
    seen = []

    def third(observation, info):
        seen.append(np.flatnonzero(~np.isnan(info["probe_values"])).tolist())
        assert info["probe_set"].tolist() == [2, 4]
        return 3

    job = {"log": by_hand(), "replay": True}
    score = plql.score_policy(third, overrides=RULES | values, **job)["yours"]
    assert (seen, score["probes"], score["top1_accuracy"]) == ([[2, 4]] * 4, 2, pytest.approx(0.25))
    with pytest.raises(plql.InputError, match=r"cannot probe \[1\] here: choose from \[2, 4\]"):
        values |= {"network.probes": 1}
        plql.score_policy(third, probe=lambda *_: [1], overrides=RULES | values, **job)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"network.probe_set": [0, 1]}, "begin at 1"),
        ({"network.probe_set": [2, 2]}, "different beams"),
        ({"network.probe_set": []}, "different beams"),
        ({"network.probe_set": True}, "a count above 0"),
        ({"network.probe_set": 5}, "the road has 4 beams"),
        ({"network.probe_set": [1, 5]}, "the road has 4 beams"),
        ({"network.probe_age": -1}, "greater than or equal to 0"),
        ({"channel.reports": "nr"}, "'exact' or '3gpp'"),
    ],
)
def test_rules_that_cannot_hold_are_refused(values, cause):
    with pytest.raises(plql.InputError, match=cause):
        scores_by_hand(values)


def test_a_log_of_rates_is_not_quantised():
    log = pl.read_csv(by_hand()).select("trip", "time_s", "position_m", "station", "beam")
    with pytest.raises(plql.InputError, match="only power is quantised"):
        plql.replay(log=log.with_columns(rate_gbps=1.0), overrides={"channel.reports": "3gpp"})


def test_gymnasium_shows_what_was_chosen_two_samples_before_as_it_was_reported():
    values = {"network.probe_age": 2, "network.probes": 1, "channel.reports": "3gpp"}
    env = plql.gym.RoadEnv(log=by_hand(), replay=True, overrides=RULES | values)
    _, info = env.reset()
    assert info["initial_values"][1:].tolist() == [-70.5, -71.5, -75.5, -101.5]
    shown = []
    for probe, beam in [(3, 1), (4, 2), (1, 3), (2, 4)]:
        info = env.probe([probe])
        (probed,) = np.flatnonzero(~np.isnan(info["probe_values"]))
        shown.append([probed, info["probe_values"][probed], info["last_beam"], info["last_value"]])
        env.step(beam)
    # Of sample 1 it has -73.9 and -72.7, and of sample 2 it has -74.4 and -72.0.
    wanted = [[3, -75.5, 0, np.nan]] * 2 + [[3, -72.5, 1, -73.5], [4, -71.5, 2, -74.5]]
    np.testing.assert_array_equal(shown, wanted)


def test_a_probe_counts_whether_or_not_its_cell_is_heard():
    result = plql.replay(log=made_up_ring(0), overrides={"network.decide": "sample"})
    assert result["policies"]["max_rate"]["probes"] == result["road"]["beams"]


@pytest.mark.parametrize(
    ("number", "wanted"),
    [(1, [0.939, 3.008]), (3, [2.235, 3.249]), (8, [2.131, 3.201]), (9, [3.154, 5.012])],
)
def test_known_answers_further_ahead(number, wanted, monkeypatch):
    monkeypatch.setenv("PLQL_TEST_DATA", str(measured("deepsense")))
    values = streets()[f"street {number}"]
    results = [
        plql.replay(config=TRACKING, overrides=values | {"network.probe_age": n}) for n in (2, 5)
    ]
    found = [each["policies"]["max_rate"]["loss_db"] for each in results]
    assert found == pytest.approx(wanted, abs=5.5e-4)


@pytest.mark.parametrize(("resweep", "wanted"), [(False, (1.045, 3.64)), (True, (0.138, 5.40))])
def test_the_published_rows_of_window_tracker(resweep, wanted, monkeypatch):
    monkeypatch.setenv("PLQL_TEST_DATA", str(measured("deepsense")))
    values = {"network.probe_age": 0, "network.probes": 64, "window_tracker.resweep": resweep}
    result = plql.replay(config=TRACKING, overrides=streets()["street 9"] | values)
    score = result["policies"]["window_tracker"]
    assert (round(score["loss_db"], 3), round(score["probes"], 2)) == wanted


def window_rule(power_db, resweep):
    """The paper's rule, in its letters: each decision's beam from 0, and its count of probes."""
    b, p, v, s, n, e, alarm = power_db[0].argmax(), power_db[0].max(), 0, 1.5, 0, 1, False
    for decision, row in enumerate(power_db[1:].astype(float)):
        n += 1
        c = min(max(round(b + v * n), 0), len(row) - 1)
        u = max(s, 0.2) * n
        if resweep and decision == 2:
            b, p, v, s, n, e, alarm = row.argmax(), row.max(), 0, 1.5, 0, 1, False
            yield b, len(row)
        elif not alarm and u <= 0.4 and n < 16:
            alarm = row[c] < p - 2
            yield c, 0
        else:
            half = min(math.ceil(u) * e, 10)
            window = range(max(c - half, 0), min(c + half + 1, len(row)))
            a = max(window, key=row.__getitem__)
            s = 0.7 * s + 0.3 * (abs(a - c) / n + 0.1)
            v = 0.7 * v + 0.3 * (a - b) / n
            alarm = row[a] <= p - 4
            b, p, n, e = a, row[a], 0, min(2 * e, 8) if alarm else 1
            yield a, len(window)


@pytest.mark.parametrize("resweep", [False, True])
def test_window_tracker_follows_its_rule(resweep):
    log = made_up_street(1, drives=6)
    values = {"network.probe_age": 0, "network.probes": 64, "window_tracker.resweep": resweep}
    settings, radio_map = load_road(None, TRACKING, values, log)
    samples = reference_episodes(RecordedDrives(radio_map, settings), "window_tracker").samples
    decided = samples[samples["decision"]]
    drives = plql.load_drives(log)
    wanted = [each for drive in drives for each in window_rule(drive.values[:, 1:], resweep)]
    assert list(zip(decided["beam"] - 1, decided["probes"], strict=True)) == wanted
    assert {0, 3} < set(decided["probes"])


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    values = {"log.holdout": 0.25, "evaluation.trips": 2, "evaluation.curve_points": 1}
    job = {"backend": "local", "transitions": 8000, "out": tmp_path_factory.mktemp("run") / "run"}
    log = made_up_street(0, drives=24)
    return plql.run_training(config=TRACKING, log=log, overrides=values, **job)["out"]


HARDER = [
    {"network.probes": 4, "network.probe_age": 4},
    {"network.probes": 4, "network.probe_age": 2, "channel.reports": "3gpp"},
    {"network.probes": 3, "network.probe_age": 0, "network.probe_set": 16},
    {"network.probe_set": 16},
]


@pytest.mark.parametrize("values", HARDER)
def test_planner_leads_under_each_rule_and_is_the_same_as_a_users_method(survey, values):
    scores = plql.replay(survey, overrides=values)["policies"]
    ours = scores["learned"]
    assert ours["loss_db"] < 0.6 * min(scores[name]["loss_db"] for name in ("tracker", "fixed_set"))
    assert ours["top1_accuracy"] < ours["top3_accuracy"] < ours["top5_accuracy"]
    yours = plql.score_policy(plql.load_run(survey).policy, overrides=values)["yours"]
    assert (yours["loss_db"], yours["probes"]) == (ours["loss_db"], ours["probes"])


@pytest.mark.parametrize("age", [2, 5])
def test_no_decision_depends_on_a_sample_that_has_not_arrived(survey, age):
    values = {"network.probes": 4, "network.probe_age": age, "channel.reports": "3gpp"}
    scenario, policies, _ = on_drives(open_run(survey), values)
    samples = scenario.world.samples
    changed_from = 30
    first = samples.first_value[changed_from]

    def decisions():
        each = [policies(scenario)["learned"]]
        each += [scenario.references[name][0] for name in ("tracker", "window_tracker", "a3")]
        return np.array([scenario.rollout(policy).samples["beam"] for policy in each])

    for name in ("tracker", "window_tracker", "a3"):
        reference_episodes(scenario, name)
    before = decisions()
    samples.value[first:] = np.random.default_rng(0).permutation(samples.value[first:])
    differs = decisions() != before
    assert not differs[:, : changed_from + age].any()
    assert differs[:, changed_from + age :].any(axis=1).all()


@pytest.mark.parametrize("values", HARDER)
def test_an_online_vehicle_reports_what_it_measured_as_it_read(values):
    experiment = experiment_of(street(4), values)
    probe_set = experiment.course.scenario.conditions.probe_set
    drives = plql.load_drives(street(4))
    for report, drive in zip(reports(experiment), drives, strict=True):
        is_measured = ~np.isnan(report.values)
        wanted = np.where(is_measured, drive.values, -np.inf)
        if "channel.reports" in values:
            wanted = quantised_rows(wanted)
            assert (wanted[is_measured] % 1 == 0.5).all()
        np.testing.assert_array_equal(report.values[is_measured], wanted[is_measured])
        is_measured[np.arange(len(is_measured)), report.serving] = False
        assert 0 < is_measured[-1].sum() <= is_measured[1:].sum(axis=1).max()
        assert is_measured[1:].sum(axis=1).max() <= values.get("network.probes", 16)
        if len(probe_set):
            assert set(is_measured[1:].nonzero()[1]) <= set(probe_set)


def test_bayes_predicts_further_ahead():
    experiment = experiment_of(street(20), {"network.probe_age": 4})
    held = reference_episodes(experiment.course.scenario, "max_rate").samples
    assert loss_db(learned(experiment), slice(10, None)) < 0.2 * held["loss"].mean()


def test_a_large_survey_keeps_whole_drives_of_both_directions_from_all_of_the_log():
    memory = survey_memory(np.arange(1001) * 500, beams=65, whole_drives=True)
    slots = memory.slots.reshape(1000, 500)
    assert len(memory.drives) == 2**21 // (65 * 500)
    assert slots[memory.drives].ravel().tolist() == list(range(memory.examples))
    assert (np.delete(slots, memory.drives, axis=0) == NO_SLOT).all()
    assert 0.4 < np.mean(memory.drives % 2) < 0.6
    assert np.diff(memory.drives, prepend=0, append=999).max() < 30


def test_a_stored_survey_that_was_thinned_by_samples_keeps_its_slots():
    memory = survey_memory(np.arange(1001) * 500, beams=65, whole_drives=False)
    assert (memory.slots == np.arange(500_000) // 16).all()
    assert memory.trips(1000).tolist() == list(range(1000))


def test_a_survey_that_is_too_large_to_keep_does_no_worse(survey, monkeypatch):
    """The memory is made just large enough for the drives of `survey`."""
    monkeypatch.setattr("plql.methods.update_rules.survey_memory._MOST_VALUES", 100_000)
    later = made_up_street(7, drives=12)
    values = {"evaluation.trips": 2, "evaluation.curve_points": 1}
    job = {"backend": "local", "transitions": 8000, "audit": True, "overrides": values}
    large = plql.run_training(config=TRACKING, log=made_up_street(0, drives=200), **job)["out"]
    few, many = (
        plql.replay(run, log=later, overrides={"network.probes": 4})["policies"]["learned"]
        for run in (survey, large)
    )
    assert many["loss_db"] < 1.15 * few["loss_db"]
    assert plql.audit_run(large)["serializable"]
