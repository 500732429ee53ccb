import re
import runpy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, map_of, two_lanes, write_drives

import plql
import plql.gym

STEADY = {"traffic.speed_mps": 5, "traffic.speed_spread_mps": 0}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("radio_map", [None, map_of([{"A": 1}, {}, {"A": 3, "B": 2}] * 9)])
def test_check_env(radio_map):
    env = gymnasium.make("plql/Road-v0", radio_map=radio_map, overrides={"traffic.speed_mps": 30})
    check_env(env.unwrapped)


def test_a_hand_worked_episode():
    env = plql.gym.RoadEnv(map_of([{"A": 8}, {"A": 4, "B": 6}, {"A": 8}]), overrides=STEADY)
    _, info = env.reset(seed=0)
    assert info["action_mask"].tolist() == env.action_masks().tolist() == [False, True, False]
    steps = [env.step(2) for _ in range(3)]  # B covers the middle zone only
    assert [reward for _, reward, *_ in steps] == [8, 3, 4]
    assert [(s[4]["masked"], s[4]["handover"], s[2]) for s in steps] == [
        (True, False, False),
        (False, True, False),
        (True, True, True),
    ]
    assert steps[1][0][2:].tolist() == [5, 2, 6]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(1)


def test_a_users_policy_drives_the_same_trips_as_the_references():
    road = plql.load_map()
    blockage = np.ones(len(road.beam_names))
    blockage[road.link_beam] = road.probabilities[:, 0]

    def least_blocked(observation, info):
        return np.where(info["action_mask"], blockage, 2).argmin()

    scores = plql.score_policy(least_blocked, road, overrides={"evaluation.trips": 20})
    assert scores["yours"] == scores["blockage_aware"]


def test_a_beam_that_does_not_cover_is_refused():
    with pytest.raises(plql.InputError, match="chose 50 in zone"):
        plql.score_policy(lambda observation, info: 50)


@pytest.mark.slow
@pytest.mark.parametrize(("example", "least"), [("own_policy.py", 0.5), ("gym_bandit.py", 0.85)])
def test_examples(example, least, capsys):
    runpy.run_path(ROOT / "examples" / example, run_name="__main__")
    share = re.search(r"yours.* ([\d.]+) of optimal", capsys.readouterr().out)[1]
    assert least < float(share) < 1


@pytest.mark.parametrize("replay", [False, True])
def test_a_vector_gives_the_trips_and_the_info_of_single_environments(replay):
    options = {"overrides": {"road.length_m": 60, "road.stations": 3, "traffic.speed_mps": 13.9}}
    if replay:
        options = {
            "log": write_drives("a.csv", two_lanes(3, 0)),
            "replay": True,
            "overrides": {"log.unit": "db"},
        }
    ours = gymnasium.make_vec("plql/Road-v0", 5, **options)
    theirs = gymnasium.make_vec("plql/Road-v0", 5, "sync", **options)
    assert isinstance(ours, plql.gym.RoadVectorEnv)
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    np.testing.assert_equal(ours.reset(seed=3), theirs.reset(seed=3))
    ours.action_space.seed(0)
    for step in range(60):
        actions = ours.action_space.sample(mask=ours.action_masks() if step % 2 else None)
        np.testing.assert_equal(ours.step(actions), theirs.step(actions))
    np.testing.assert_equal(ours.call("action_masks"), theirs.call("action_masks"))


def both_vectors(**options):
    """Ours and Gymnasium's, on a road of six zones."""
    road = map_of([{"A": {0: 0.5, 8: 0.5}, "B": {2: 0.5, 6: 0.5}}] * 5 + [{"A": 3}])
    options |= {"radio_map": road}
    return [gymnasium.make_vec("plql/Road-v0", 3, mode, **options) for mode in (None, "sync")]


@pytest.mark.parametrize("limit", [None, 1, 4, 6])
def test_a_vector_takes_floats_and_truncates_as_gymnasiums_does(limit):
    ours, theirs = both_vectors(max_episode_steps=limit, disable_env_checker=True)
    np.testing.assert_equal(ours.reset(seed=3), theirs.reset(seed=3))
    rng, ended, truncations = np.random.default_rng(0), np.zeros(3, bool), 0
    for step in range(60):
        if step == 31:
            np.testing.assert_equal(ours.reset(), theirs.reset())
            ended[:] = False
        actions = np.where(ended, np.nan, rng.uniform(-0.9, 3, 3))  # an ended one ignores it
        expected = theirs.step(actions)
        np.testing.assert_equal(ours.step(actions), expected)
        ended, truncations = expected[2] | expected[3], truncations + expected[3].sum()
    assert bool(truncations) == bool(limit)
    assert [spec.max_episode_steps for spec in ours.get_attr("spec")] == [limit] * 3


def test_a_vector_has_the_seeds_and_attributes_of_gymnasiums():
    def use(envs):
        assert len(set(envs.np_random_seed)) == 3
        yield envs.reset(seed=[7, 2, 9]), envs.np_random_seed
        yield [rng.random() for rng in envs.np_random], envs.reset(), envs.np_random_seed
        envs.set_attr("np_random", [np.random.default_rng(seed) for seed in range(3)])
        yield envs.reset(), envs.np_random_seed, envs.step([1, 2, 1])
        for values in ("all", ["a", "b", "c"]):
            envs.set_attr("label", values)
            yield envs.get_attr("label")
        yield envs.call("reset", seed=5), envs.call("probe", [2]), envs.call("step", 2)
        yield envs.step([1, 2, 1]), envs.get_attr("action_masks"), envs.get_attr("action_space")
        with pytest.raises(ValueError, match="3 environments"):
            envs.set_attr("label", [1, 2])
        with pytest.raises(AttributeError):
            envs.get_attr("absent")

    ours, theirs = both_vectors(overrides={"network.probes": 1}, max_episode_steps=2)
    np.testing.assert_equal(list(use(ours)), list(use(theirs)))


def test_a_vector_refuses_what_is_no_action_or_no_limit():
    envs = both_vectors()[0]
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step([1, 1, 1])
    envs.reset(seed=0)
    for actions in ([1, 1], [1, 1, 3.0], [1, 1, -1], [1, 1, np.nan], ["a"] * 3):
        with pytest.raises(gymnasium.error.InvalidAction):
            envs.step(actions)
    with pytest.raises(plql.InputError, match="max_episode_steps is 0"):
        gymnasium.make_vec("plql/Road-v0", 2, max_episode_steps=0)


def test_the_mask_is_boolean_and_can_be_sampled_and_a_trip_can_be_filmed():
    env = gymnasium.make("plql/Road-v0", render_mode="rgb_array")
    (_, info), frames = env.reset(seed=0), [env.render()]
    for _ in range(20):
        assert info["action_mask"].dtype == bool
        *_, info = env.step(env.action_space.sample(mask=info["action_mask"]))
        assert not info["masked"]
    frames.append(env.render())
    assert frames[0].shape == (400, 800, 3)
    assert (frames[1] == 0).all(axis=2).sum() > (frames[0] == 0).all(axis=2).sum()
    unseen = gymnasium.make("plql/Road-v0", render_mode=None).unwrapped
    assert unseen.render() is None


@pytest.mark.slow
@pytest.mark.parametrize("replay", [False, True])
def test_a_runs_policy_acts_as_in_replay_where_training_never_decided(replay):
    drives = two_lanes(4, 0)
    skipping = [[sample for sample in drive if not 20 <= sample[1] < 40] for drive in drives]
    log, other = write_drives("a.csv", skipping), write_drives("b.csv", drives)
    values = {"log.unit": "db", "traffic.speed_mps": 8, "traffic.speed_spread_mps": 0}
    job = {"agent": "planner", "backend": "local", "transitions": 5000, "overrides": values}
    run = plql.load_run(plql.run_training(log=log, replay=replay, **job)["out"])
    values |= {key: run.settings[key] for key in ("log.floor_db", "log.ceiling_db")}
    yours = plql.score_policy(run.policy, log=other, replay=True, overrides=values)["yours"]
    replayed = plql.replay(run.path, log=other)["policies"]["learned"]
    assert yours["rate_gbps"] == pytest.approx(replayed["rate_gbps"], rel=1e-12)
