"""Recorded drives: hindsight, the metrics, a3 in dB, and learning from a log's own drives."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import by_probes, measured, plql_cli, two_lanes, write_drives
from hypothesis import given, settings
from hypothesis import strategies as st

import plql
import plql.gym
from plql.app.api.inputs import load
from plql.app.api.stored import open_run
from plql.logs.loading import load_recorded
from plql.scoring.evaluation import evaluate
from plql.scoring.scenarios import scenario_of

# With these limits, a power of l - 0.5 dB is level l, which carries l Gbit/s.
LIMITS = {"log.floor_db": 0, "log.ceiling_db": 9, "log.unit": "db"}
BY_HAND = [(0, 0, 8, 0), (1, 1, 8, 0), (2, 6, 4, 6), (3, 11, 1, 6), (4, 16, 0, 6)]


def log_of(samples, beams=("A1", "B1"), name="drive.csv"):
    """One drive of (time, position, each beam's level)."""
    rows = [
        (t, m, dict(zip(beams, np.subtract(levels, 0.5), strict=True))) for t, m, *levels in samples
    ]
    return write_drives(name, [rows])


def replayed(samples, values=(), **options):
    return plql.replay(log=log_of(samples), overrides=LIMITS | dict(values), **options)["policies"]


def test_a_hand_worked_drive():
    scores = replayed(BY_HAND)
    assert scores["hindsight"]["rate_gbps"] == pytest.approx(5.75)
    wanted = {
        "rate_gbps": 5.25,  # 8, 4, half of 6, 6
        "share_of_hindsight": 5.25 / 5.75,
        "handovers": 1,
        "ping_pongs": None,
        "disconnection": 0.5 / 4,
        "best_beam_share": 3 / 4,
        "loss_db": 2 / 4,
        "p5_rate_gbps": 0,
        "probes": 2,
        "ci95": None,
    }
    assert {key: scores["max_rate"][key] for key in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize(("step_s", "ping_pongs"), [(0.5, 2), (1, None)])
def test_a_ping_pong_is_a_return_within_a_second(step_s, ping_pongs):
    samples = [(n * step_s, 5 * n, *[(8, 2), (2, 8)][n % 2]) for n in range(5)]
    score = replayed(samples, {"network.handover_s": 0.1})["max_rate"]
    assert (score["handovers"], score["ping_pongs"]) == (3, ping_pongs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "limits_db", "values", "hindsight", "max_rate"),
    [
        ("deepsense-1-test", (-17, -6), {}, 5.322957, 3.879377),
        ("deepsense-1-test", (-17, -6), {"road.zone_m": 1}, 6.188716, 5.735409),
        ("deepsense-3-test", (-11, -3), {}, 4.106700, 2.674938),
        ("deepsense-3-test", (-11, -3), {"road.zone_m": 1}, 5.183623, 4.230769),
        ("deepsense-8-test", (-21, -14), {}, 3.956850, 2.554477),
        ("deepsense-8-test", (-21, -14), {"road.zone_m": 1}, 6.227616, 4.594391),
        ("karlsruhe-50kmh", (-110, -65), {"network.handover_s": 0.08}, 6.034960, 5.976731),
        ("karlsruhe-50kmh", (-110, -65), {}, 5.992469, 5.788557),
    ],
)
def test_known_answers_on_recorded_drives(file, limits_db, values, hindsight, max_rate):
    limits = dict(zip(("log.floor_db", "log.ceiling_db"), limits_db, strict=True))
    scores = plql.replay(log=measured(f"{file}.csv.gz"), overrides=limits | values)["policies"]
    rates = [scores[name]["rate_gbps"] for name in ("hindsight", "max_rate")]
    assert rates == pytest.approx([hindsight, max_rate], abs=1e-6)


BEAMS = ("A1", "A2", "B1", "C1")


def best_by_brute_force(samples, handover_s, *, by_sample=False):
    """Every sequence of beams, by the rules of docs/replay.md."""
    times, positions, *levels = zip(*samples, strict=True)
    ends = [*times[1:], 2 * times[-1] - times[-2]]
    way = -1 if positions[-1] < positions[0] else 1
    zones = [way * (position // 5) for position in positions]

    def best(n, beam, off_until, furthest):
        if n == len(samples):
            return 0
        options = [(beam, off_until)]
        if (by_sample or zones[n] > furthest) and times[n] >= off_until:
            options = [
                (other, times[n] + handover_s * (beam is not None and name[0] != BEAMS[beam][0]))
                for other, name in enumerate(BEAMS)
            ]
        return max(
            max(0, ends[n] - max(times[n], until)) * levels[taken][n]
            + best(n + 1, taken, until, max(furthest, zones[n]))
            for taken, until in options
        )

    return best(1, None, -1, -np.inf) / (ends[-1] - times[1])


@st.composite
def drives(draw, most):
    """With jitter, halts and skipped zones, in either direction."""
    count, way = draw(st.integers(2, most)), draw(st.sampled_from([1, -1]))
    steps = st.tuples(st.sampled_from([0.125, 0.25, 1]), st.sampled_from([-2, 0, 3, 6, 11]))
    times, positions = np.cumsum([draw(steps) for _ in range(count)], axis=0).T.tolist()
    levels = st.tuples(*[st.integers(0, 9)] * len(BEAMS))
    return [(t, 100.5 + way * m, *draw(levels)) for t, m in zip(times, positions, strict=True)]


@given(drives(7), st.sampled_from([0, 0.125, 0.375, 1.25]))
def test_hindsight_and_ideal_equal_brute_force(samples, handover_s):
    samples[0] = (*samples[0][:2], 1, 2, 3, 4)  # a log that is all blocked would be refused
    values = LIMITS | {"network.handover_s": handover_s, "log.interpolate": False}
    scores = plql.replay(log=log_of(samples, BEAMS), overrides=values)["policies"]
    assert scores["hindsight"]["rate_gbps"] == pytest.approx(
        best_by_brute_force(samples, handover_s)
    )
    ideal = scores.pop("ideal")["rate_gbps"]
    assert ideal == pytest.approx(best_by_brute_force(samples, handover_s, by_sample=True))
    assert all(score["share_of_hindsight"] <= 1 for score in scores.values())


@given(
    drives(12),
    st.fixed_dictionaries(
        {
            "network.handover_s": st.sampled_from([0, 0.125, 0.375, 1.25]),
            "network.decide": st.sampled_from(["zone", "sample"]),
            "network.probe_age": st.sampled_from([0, 1]),
            "network.probes": st.integers(1, 5),
            "channel.probe_noise_db": st.sampled_from([0, 2]),
            "road.zone_m": st.sampled_from([1, 5]),
        }
    ),
    st.randoms(use_true_random=False),
)
def test_nothing_beats_ideal(samples, values, rng):
    samples[0] = (*samples[0][:2], 1, 2, 3, 4)
    road = {"log": log_of(samples, BEAMS), "overrides": LIMITS | values, "replay": True}
    scores = plql.score_policy(lambda *_: rng.randint(1, 4), probe=lambda *_: [1], **road)
    assert len(scores) == 9 + (values["network.decide"] == "sample")  # with `window_tracker`
    assert all(s["rate_gbps"] <= scores["ideal"]["rate_gbps"] + 1e-9 for s in scores.values())


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    log = write_drives(folder / "train.csv", two_lanes(12, seed=0))
    values = LIMITS | {"network.probes": "all", "network.handover_s": 0.1, "evaluation.trips": 2}
    options = {"agent": "planner", "backend": "local", "transitions": 3000, "audit": True}
    plql.run_training(log=log, replay=True, overrides=values, out=folder / "run", **options)
    log.unlink()  # the run keeps what it needs
    return folder / "run"


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 99), st.integers(1, 50))
def test_a_later_sample_never_changes_an_earlier_decision(survey, seed, changed_from):
    trained = open_run(survey)
    experiment = trained.experiment
    (drive,), (other,) = two_lanes(1, seed), two_lanes(1, seed + 100)
    altered = drive[:changed_from] + [
        (t, m, dict(zip(power, reversed(other[n % len(other)][2].values()), strict=True)))
        for n, (t, m, power) in enumerate(drive[changed_from:])
    ]
    decisions = []
    for samples in (drive, altered):
        with_log = experiment.settings.changed({"log.file": write_drives("new.csv", [samples])})
        drives = scenario_of(load_recorded(with_log, like=experiment.radio_map), with_log)
        budgets = {str(n): drives.conditions._replace(probes=n) for n in (0, 2)}
        learned = {
            n: experiment.agent.make_policy(trained.state, each) for n, each in budgets.items()
        }
        episodes = dict(evaluate(learned, drives).episodes)
        del episodes["hindsight"], episodes["ideal"]
        decisions.append(
            {n: e.samples["beam"][: changed_from + 1].tolist() for n, e in episodes.items()}
        )
    assert decisions[0] == decisions[1]


@pytest.mark.slow
def test_a_survey_is_replayed_with_fewer_probes_and_they_help(survey):
    log = write_drives("test.csv", two_lanes(12, seed=1))
    scores = {
        probes: plql.replay(survey, log=log, overrides={"network.probes": probes})["policies"]
        for probes in (0, 2)
    }
    assert [scores[probes]["learned"]["probes"] for probes in (0, 2)] == [0, 2]
    blind, probing = (scores[probes]["learned"]["share_of_hindsight"] for probes in (0, 2))
    assert blind + 0.03 < probing > 0.9
    assert plql.audit_run(survey)["serializable"]


@pytest.mark.slow
def test_the_planner_tells_the_lanes_apart():
    train, test = (write_drives(f"{n}.csv", two_lanes(12, n, parked=0)) for n in (0, 1))
    values = LIMITS | {"network.handover_s": 0.1, "evaluation.trips": 2}
    shares = []
    for out, replay in (("map", False), ("drives", True)):
        options = {"agent": "planner", "backend": "local", "transitions": 5000, "out": out}
        plql.run_training(log=train, replay=replay, overrides=values, **options)
        shares.append(plql.replay(out, log=test)["policies"]["learned"]["share_of_hindsight"])
    assert shares[0] + 0.1 < shares[1] > 0.9


def test_intervals_are_over_drives_and_differences_are_paired():
    steady = [[(n, 5 * n, {"A1": level - 0.5}) for n in range(3)] for level in (2, 4, 9)]
    result = plql.replay(log=write_drives("a.csv", steady), overrides=LIMITS)
    students_t = 4.302653  # at two degrees of freedom
    wanted = students_t * np.std([2, 4, 9], ddof=1) / 3**0.5
    assert result["policies"]["a3"]["ci95"]["rate_gbps"] == pytest.approx(wanted)
    assert {(pair["rate_gbps"], pair["ci95"]["rate_gbps"]) for pair in result["paired"]} == {(0, 0)}


@pytest.mark.parametrize("step_s", [0.02, 0.1])
@pytest.mark.parametrize(
    ("a3", "lag_s"),
    [
        ({"filter_coefficient": 0, "time_to_trigger_s": 0}, 0),
        ({"filter_coefficient": 0}, 0.32),
        # B's lead of 4 dB, from 4 dB behind, exceeds 3 dB after three halvings of 0.2 s.
        ({"time_to_trigger_s": 0}, 0.6),
        ({"offset_db": 3.5}, None),
    ],
)
def test_a3_works_in_db_and_on_time_whatever_the_sampling(a3, lag_s, step_s):
    times = np.arange(0, 4, step_s).round(3).tolist()
    samples = [(t, 100 * t, 5, 1 if t < 1 else 9) for t in times]
    values = {f"a3.{key}": value for key, value in a3.items()} | {"network.handover_s": 0}
    score = replayed(samples, values | {"road.zone_m": 1})["a3"]
    on_b_s = (score["rate_gbps"] - 5) * (4 - step_s) / 4
    assert on_b_s == pytest.approx(0 if lag_s is None else 3 - lag_s - step_s, abs=step_s)


def test_a_users_policy_and_gymnasium_drive_the_recordings():
    options = {"log": write_drives("a.csv", two_lanes(4, 0)), "replay": True, "overrides": LIMITS}

    def strongest(observation, info):
        return np.nanargmax(info["probe_values"])

    scores = plql.score_policy(by_probes, **options)
    assert scores["yours"] == scores["max_rate"]
    env, data_gbit, time_s = plql.gym.RoadEnv(**options), 0, 0
    for drive in range(4):
        (observation, info), done = env.reset(options={"drive": drive}), False
        while not done:
            observation, reward, done, _, info = env.step(strongest(observation, info))
            data_gbit, time_s = data_gbit + reward, time_s + info["duration_s"]
    assert data_gbit / time_s == pytest.approx(scores["max_rate"]["rate_gbps"])


@pytest.mark.slow
def test_a_drive_beyond_the_runs_zones_or_through_unknown_ones():
    gap = [[(n, m, {"A1": 2, "A2": 7}) for n, m in enumerate([0, 1, 6, 31, 36])]]
    options = {"agent": "planner", "backend": "local", "transitions": 100, "overrides": LIMITS}
    plql.run_training(log=write_drives("gap.csv", gap), replay=True, out="run", **options)
    whole = [[(n, 5 * n - 20, {"A1": 2, "A2": 7}) for n in range(20)]]
    result = plql.replay("run", log=write_drives("whole.csv", whole))
    assert result["samples"] == 8
    assert result["policies"]["learned"]["share_of_hindsight"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["paper", "zoned", "planner"])
def test_every_agent_learns_from_drives_and_resumes(agent):
    values = LIMITS | {"agent.epsilon_transitions": 1500, "evaluation.trips": 2}
    options = {"agent": agent, "backend": "local", "overrides": values, "audit": True, "batch": 10}
    options |= {"log": write_drives("a.csv", two_lanes(4, 0)), "replay": True}
    whole = plql.run_training(transitions=2000, out="whole", **options)
    plql.run_training(transitions=1000, out="parts", **options)
    assert plql.run_training(transitions=2000, resume="parts")["replay"] == whole["replay"]
    assert plql.audit_run("parts")["serializable"]


@pytest.mark.slow
def test_the_command_prints_draws_and_leads_on(survey):
    log = write_drives("test.csv", two_lanes(3, seed=1))
    done = plql_cli("replay", survey, "--log", log, "--picture", "drive.png", "--drive", 2)
    assert "learned - max_rate" in done.stdout
    assert Path("drive.png").read_bytes().startswith(b"\x89PNG")
    seen = json.loads(plql_cli("replay", survey, "--json").stdout)
    assert "too high" in seen["differences"][0]


def test_what_replay_cannot_do_is_refused():
    Path("a.csv").write_text("position_m,rssi_db\n0,-80\n7,-60\n")
    with pytest.raises(plql.InputError, match="time"):
        plql.replay(log="a.csv")
    with pytest.raises(plql.InputError, match="no such drive"):
        replayed(BY_HAND, picture="a.png", drive="9")


def test_standing_and_jitter_make_no_decisions():
    positions = [0, 1, 6, 4, 6, 6, 4, 11]
    log = log_of([(t, m, 1, 2) for t, m in enumerate(positions)])
    settings, radio_map = load(LIMITS | {"log.file": log, "log.replay": True})
    starts = scenario_of(radio_map, settings).world.epochs.start.tolist()
    assert list(pairwise(starts)) == [(1, 2), (2, 7)]
