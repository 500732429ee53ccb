"""A user's method on recorded drives: one frame, `fit`, rankings, and stored runs beside it."""

import logging
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import ROOT, SMALL, plql_cli, two_lanes, write_drives
from scipy import stats

import plql
import plql.gym
from plql.core.user_code import code_of

RULES = {"log.unit": "db", "network.decide": "sample"}
QUICK = {"run.backend": "local", "evaluation.trips": 2, "evaluation.curve_points": 1}


def train(out, drives, values=(), agent="planner", transitions=2000):
    log = write_drives(f"{out}.csv", drives)
    values = RULES | QUICK | dict(values)
    job = {"agent": agent, "transitions": transitions, "replay": True, "out": out}
    return plql.load_run(plql.run_training(log=log, overrides=values, **job)["out"])


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return train(
        tmp_path_factory.mktemp("runs") / "survey", two_lanes(6, 0), {"network.probes": "all"}
    )


def other_log(new_beam=False):
    """It begins two zones later, lacks beam A1, and is driven twice as fast."""
    new = {"01": 12} if new_beam else {}  # by its name it would come first
    drives = [
        [
            (
                time_s / 2,
                m,
                {b: db for b, db in heard.items() if b != "A1"} | (new if m > 30 else {}),
            )
            for time_s, m, heard in samples
            if m > 12
        ]
        for samples in two_lanes(4, 1)
    ]
    return write_drives("other.csv", drives)


def plain(score):
    return {key: value for key, value in score.items() if key != "paired"}


@pytest.mark.slow
@pytest.mark.parametrize("new_beam", [False, True])
@pytest.mark.parametrize(
    "values",
    [
        {},
        {"network.probes": 2},
        {"network.probes": 0, "network.decide": "zone", "network.handover_s": 0.1},
        {"network.probes": 3, "network.probe_age": 0, "channel.probe_noise_db": 2},
        {"network.probes": 4, "agent.probe_price_db": 0.1, "agent.handover_cost_s": 0},
    ],
)
def test_a_runs_policy_scores_as_replay_on_a_log_of_another_shape(survey, values, new_beam):
    log = other_log(new_beam)
    replayed = plql.replay(survey.path, log=log, overrides=values)["policies"]
    scores = plql.score_policy(survey.policy, log=log, overrides=values, runs={"run": survey})
    assert plain(scores.pop("yours")) == plain(scores.pop("run")) == replayed.pop("learned")
    assert {name: plain(score) for name, score in scores.items()} == replayed


@pytest.mark.slow
def test_so_does_a_table_with_ties():
    run = train("run", two_lanes(2, 0), agent="paper", transitions=50)
    yours = plql.score_policy(run.policy, log=other_log(), replay=True)["yours"]
    assert plain(yours) == plql.replay("run", log="other.csv")["policies"]["learned"]


@pytest.mark.slow
def test_a_wrapped_policy_needs_the_runs_map_and_says_so(survey, caplog):
    def wrapped(observation, info):
        return survey.policy(observation, info)

    log, values = other_log(), RULES | {"network.probes": "all"}
    wanted = plql.replay(survey.path, log=log)["policies"]["learned"]["rate_gbps"]
    framed = plql.score_policy(wrapped, survey.radio_map, log=log, overrides=values)["yours"]
    assert framed["rate_gbps"] == wanted
    assert "other zones" not in caplog.text
    plql.score_policy(wrapped, log=log, replay=True, overrides=values)
    assert "other zones" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("replay", [True, False])
def test_an_environment_keeps_its_roads_spaces(survey, replay):
    values = {"overrides": {"log.unit": "db"}}
    road = survey.radio_map if replay else plql.load_map(log=f"{survey.path}.csv", **values)
    home = plql.gym.RoadEnv(road, **values)
    env = plql.gym.RoadEnv(road, log=other_log(new_beam=True), **values)
    envs = gymnasium.make_vec("plql/Road-v0", 2, radio_map=road, log="other.csv", **values)
    assert env.observation_space == home.observation_space == envs.single_observation_space
    assert env.action_space == home.action_space == envs.single_action_space
    assert envs.reset(seed=0)[1]["action_mask"].shape == envs.action_masks().shape == (2, 6)
    (observation, info), over, gbit = env.reset(seed=0), False, 0
    while not over:
        assert observation in env.observation_space
        assert info["probes"].shape == env.action_masks().shape == (6,)
        assert 0 <= info["position_m"] - 5 * observation[0] <= 5
        observation, reward, over, _, info = env.step(road.beams().index(("A", "A1")))
        gbit += reward
    assert gbit == 0


@pytest.mark.slow
def test_a_frame_is_not_changed_in_silence(survey):
    with pytest.raises(plql.InputError, match=r"road\.zone_m: the road keeps its own, 5"):
        plql.score_policy(survey.policy, log=other_log(), overrides={"road.zone_m": 1})
    other = train("other", two_lanes(2, 3), transitions=50)
    with pytest.raises(plql.InputError, match="other: has other zones, beams or level limits"):
        plql.score_policy(lambda *_: 1, log=other_log(), runs=[survey, other.path])


@pytest.mark.slow
def test_a_runs_probe_keeps_a_smaller_budget(survey):
    env = plql.gym.RoadEnv(survey.radio_map, overrides=RULES | {"network.probes": 2})
    assert len(survey.probe(*env.reset(seed=0))) == 2


@pytest.mark.slow
def test_the_drives_as_arrays(survey):
    samples = [(5, 21, {"B1": 3}), (5.5, 20, {"A2": 7, "B1": 4, "C1": 9})]
    log, values = write_drives("a.csv", [samples]), {"overrides": {"log.unit": "db"}}
    (alone,), (framed,) = (
        plql.load_drives(log, road, **values) for road in (None, survey.radio_map)
    )
    assert (alone.direction, alone.time_s.tolist(), alone.position_m.tolist()) == (
        1,
        [0, 0.5],
        [21, 20],
    )
    assert alone.beams == [("", ""), ("A", "A2"), ("B", "B1"), ("C", "C1")]
    assert alone.values.tolist() == [[-np.inf, -np.inf, 3, -np.inf], [-np.inf, 7, 4, 9]]
    assert framed.beams == survey.radio_map.beams()
    assert framed.values[1].tolist() == [-np.inf, -np.inf, -np.inf, 7, -np.inf, 4]


def test_top_k_by_hand():
    # The strongest beam is A1, A1, A3, A5 and A6, and the last sample lasts two seconds.
    samples = [
        (time_s, time_s, {f"A{n}": 9 if n == best else n for n in range(1, 7)})
        for time_s, best in zip((0, 1, 2, 3, 5), (1, 1, 3, 5, 6), strict=True)
    ]
    road = {"log": write_drives("a.csv", [samples]), "replay": True}
    for decide in ("sample", "zone"):
        values = RULES | {"network.decide": decide}
        scores = plql.score_policy(lambda *_: [1, 2, 3, 4, 5, 6], **road, overrides=values)
        found = [scores["yours"][f"top{k}_accuracy"] for k in (1, 3, 5)]
        assert found == pytest.approx([1 / 6, 2 / 6, 4 / 6])
        assert scores["yours"]["best_beam_share"] == found[0]
    assert (
        plql.score_policy(lambda *_: 1, **road, overrides=RULES)["yours"]["top3_accuracy"] is None
    )


@pytest.mark.slow
@pytest.mark.parametrize("answer", [[], [1, 1], [0.7, 0.3], [1, 99], [[1, 2]], [0, 1], None, "1"])
def test_what_is_no_ranking_is_refused(survey, answer):
    with pytest.raises(plql.InputError, match="the policy"):
        plql.score_policy(lambda *_: answer, survey.radio_map)


class Counting:
    def __init__(self):
        self.decisions = []

    def fit(self, drives):
        self.names = [drive.name for drive in drives]

    def begin_drive(self):
        self.decisions.append(0)

    def __call__(self, observation, info):
        self.decisions[-1] += 1
        return 1


@pytest.mark.slow
def test_fit_gets_the_runs_drives_and_each_drive_begins_once(survey):
    scores = plql.score_policy(method := Counting(), log=other_log(), runs=[survey.path])
    assert method.names == [f"survey.csv: {n}" for n in range(6)]
    assert method.decisions == [47] * 4
    assert next(iter(scores)) == "yours"

    def handovers(name):
        return [row["handovers"] for row in scores[name]["by_drive"]]

    run = str(survey.path)
    assert np.mean(handovers(run)) == scores[run]["handovers"]
    ours, theirs = ([row["loss_db"] for row in scores[n]["by_drive"]] for n in ("yours", run))
    low, high = stats.ttest_rel(ours, theirs).confidence_interval()  # the drives are equally long
    lead = scores["yours"]["paired"][run]
    assert (lead["loss_db"], lead["ci95"]["loss_db"]) == pytest.approx(
        ((high + low) / 2, (high - low) / 2)
    )


@pytest.mark.slow
def test_warnings_of_an_unfair_score(survey, caplog):
    caplog.set_level(logging.WARNING)
    plql.score_policy(Counting, log=other_log(), replay=True, overrides=RULES)
    assert "fit was not called" in caplog.text
    assert "learned from" not in caplog.text
    plql.score_policy(Counting, log=write_drives("copy.csv", two_lanes(2, 0)), runs=[survey])
    assert "learned from" in caplog.text


def test_a_run_beside_a_policy_on_a_map():
    job = {"agent": "zoned", "transitions": 5000, "backend": "local", "out": "run"}
    wanted = plql.run_training(overrides=SMALL, **job)["policies"]["learned"]
    scores = plql.score_policy(lambda _, info: info["action_mask"].argmax(), runs=["run"])
    assert scores["run"] == wanted


def test_the_example_is_short_and_learns():
    path = ROOT / "examples/nearest_neighbour.py"
    assert len(path.read_text().splitlines()) <= 25
    method = code_of(f"{path}:NearestNeighbours").value
    values = RULES | {"log.holdout": 0.25, "network.probes": 2, "network.probe_age": 0}
    scores = plql.score_policy(
        method, log=write_drives("a.csv", two_lanes(12, 0)), overrides=values
    )
    assert scores["yours"]["loss_db"] < scores["fixed_set"]["loss_db"] / 2
    assert scores["yours"]["probes"] == 2


@pytest.mark.slow
def test_compare_refuses_other_drives_of_the_same_name():
    for seed, folder in enumerate(("one", "two")):
        Path(folder).mkdir()
        train(f"{folder}/run", two_lanes(2, seed), transitions=50)
    with pytest.raises(plql.InputError, match="cannot be paired"):
        plql.compare_runs(["one/run", "two/run"])


@pytest.mark.slow
def test_compare_finds_no_difference_where_there_is_none():
    """With one beam every policy is the same, whatever its level limits and its zones."""

    def one_beam(seed, from_m):
        drives = two_lanes(3, seed)
        return [[(t, m, {"A0": db["A0"]}) for t, m, db in each if m > from_m] for each in drives]

    train("low", one_beam(0, 0), {"log.floor_db": -20, "log.ceiling_db": 10}, transitions=50)
    train("short", one_beam(0, 20), {"log.floor_db": 0, "road.zone_m": 10}, transitions=50)
    log = write_drives("test.csv", one_beam(1, 0))
    result = plql.compare_runs(["low", "short"], log=log)
    assert result["paired"][0]["rate_gbps"] == 0 < result["runs"]["short"]["rate_gbps"]
    assert result["notes"][-1].endswith("level limits, so all are scored by those of low")


@pytest.mark.slow
def test_compare_prints_no_column_of_unlike_shares():
    for name, zone_m in (("fine", 5), ("coarse", 35)):
        train(name, two_lanes(3, 0), {"road.zone_m": zone_m, "network.decide": "zone"})
    printed = plql_cli("compare", "fine", "coarse", "--log", other_log()).stdout
    assert "share of ideal" in printed
    assert "share of hindsight" not in printed
    assert "share_of_hindsight: not comparable" in printed
