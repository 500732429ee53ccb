"""A user's program for release 3 (commit 114556c), on what releases 1 and 2 leave unused.

It writes to the current folder. Later releases must run it as it is: if it fails, mend plql.
"""

import json
import math
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import polars as pl

import plql
import plql.gym
import plql.zoo

SMALL = {"road.length_m": 100, "road.stations": 2, "evaluation.trips": 20}
QUICK = {"backend": "local", "learners": 2, "transitions": 1000}
TRACKING = """
[log]
replay = true
[road]
zone_m = 5
[network]
decide = "sample"
probes = "all"
handover_s = 0.05
[agent]
name = "planner"
"""
TWO_PROBES = {"network.probes": 2}
BEAMS_AT_M = {("A", "1"): 5, ("A", "2"): 20, ("B", "1"): 40, ("B", "2"): 55}
METRES_PER_DEGREE = 111_190

REPLAY = "drives samples decide probe_age probe_noise_db policies paired a3_tuned"
ON_DRIVES = (
    "rate_gbps share_of_ideal share_of_hindsight handovers ping_pongs disconnection probes "
    "best_beam_share best_probed_share loss_db within_1db_share p95_loss_db p5_rate_gbps ci95"
)
REFERENCES = "ideal hindsight max_rate a3 a3_tuned logged fixed_set fingerprint tracker"
INFO = "position_m speed_mps handover_s rates_gbps beam_station probe_budget frame"
INFO_ON_DRIVES = (
    f"{INFO} probe_values last_time_s last_position_m last_value probe_age probe_noise_db "
    "probe_price_db handover_cost_s level_edges seed initial_values"
)


class PerVehicle(plql.TabularAgent):
    compiled = True
    learning_rate = 0.1
    step_exponent = 0.5
    optimism = 0.0

    def arrays(self, cells: int) -> dict[str, np.ndarray]:
        return {"gbit": np.zeros(self.vehicles)}

    def update(self, step: plql.Step) -> None:
        self.gbit[step.vehicle] += step.reward_gbit
        size = self.learning_rate / self.visits[step.cell] ** self.step_exponent
        self.q[step.cell] += size * (step.reward_gbit + self.optimism - self.q[step.cell])

    def policy(self) -> np.ndarray:
        assert len(self.gbit) == self.vehicles
        assert (self.learning_rate, self.step_exponent, self.optimism) == (0.5, 0.75, 1.0)
        return self.q


class NearestSample:
    """It ranks the beams as they were in the nearest sample that it learned from."""

    def fit(self, drives: list) -> None:
        self.position_m = np.concatenate([drive.position_m for drive in drives])
        self.power_db = np.concatenate([drive.values for drive in drives])
        self.learned_from = len(drives)
        self.begun = 0

    def begin_drive(self) -> None:
        self.begun += 1
        self.taken = None

    def __call__(self, observation: np.ndarray, info: dict) -> np.ndarray:
        has(info, INFO_ON_DRIVES)
        nearest = np.abs(self.position_m - info["position_m"]).argmin()
        ranking = np.argsort(-self.power_db[nearest])[:-1]  # without the null beam
        self.taken = ranking[0]
        return ranking

    def probe(self, observation: np.ndarray, info: dict) -> range:
        assert self.taken is None or observation[3] == self.taken
        return range(1, 1 + info["probe_budget"])


def has(result: dict, keys: str) -> None:
    missing = set(keys.split()) - set(result)
    assert not missing, missing


def refused(function, *args, **kwargs) -> None:
    try:
        function(*args, **kwargs)
    except plql.InputError:
        return
    raise AssertionError(f"{function} took {args} and {kwargs}")


def shell(line: str) -> dict:
    words = [sys.executable, "-m", *line.split(), "--json"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, (line, done.stderr)
    return json.loads(done.stdout)


def log_of(trips: range, beams_at_m: dict = BEAMS_AT_M, step_s: float = 0.125) -> pl.DataFrame:
    """Drives of 60 samples, up and down a road to the north. Beam B2 is unheard in the south."""
    rng = np.random.default_rng(trips.start)
    rows = []
    for trip in trips:
        for sample in range(60):
            along_m = 59.5 - sample if trip % 2 else 0.5 + sample
            serving = ("A", "2") if along_m < 30 else ("B", "1")
            for (station, beam), at_m in beams_at_m.items():
                if abs(along_m - at_m) > 50 and station == "B":
                    continue
                row = {
                    "trip": trip,
                    "time_s": 100 * trip + sample * step_s,
                    "latitude": 48 + along_m / METRES_PER_DEGREE,
                    "longitude": 11.0,
                    "station": station,
                    "beam": beam,
                    "rsrp_dbm": round(-60 - abs(along_m - at_m) / 2 + rng.normal(), 1),
                    "serving": int((station, beam) == serving),
                }
                rows.append(row)
    return pl.DataFrame(rows)


def log_with_a_new_beam() -> pl.DataFrame:
    """Two drives at twice the speed, which also hear a station C."""
    return log_of(range(20, 22), BEAMS_AT_M | {("C", "1"): 30}, step_s=0.0625)


def maps() -> None:
    steps = {"agent.learning_rate": 0.5, "agent.step_exponent": 0.75, "agent.optimism": 1.0}
    summary = plql.run_training(agent=PerVehicle(), overrides=SMALL | steps, out="mine", **QUICK)
    has(summary, "suggested_transitions")
    has(summary["policies"], "a3_tuned")
    has(summary["a3_tuned"], "settings tuned_on")
    assert not summary["agent_problems"] and not summary["road"]["nominal_rates"]
    assert summary["policies"]["optimal"]["ci95"] is None

    scored = plql.evaluate_run("mine", picture="trip.png")
    has(scored["a3_tuned"], "settings tuned_on")
    assert Path(scored["picture"]).exists()

    def least_loaded(observation: np.ndarray, info: dict) -> int:
        return np.where(info["action_mask"], info["load"], np.inf).argmin()

    shared = SMALL | {"network.sharing": "beam", "traffic.vehicles": 3}
    assert plql.score_policy(least_loaded, overrides=shared)["yours"]["rate_gbps"] > 0


def logs() -> None:
    Path("tracking.toml").write_text(TRACKING)
    log_of(range(8)).write_csv("drives.csv")
    log_of(range(8, 10)).write_csv("later.csv")

    found = plql.describe_road(log="drives.csv", config="tracking.toml")
    assert found["road"]["nominal_rates"] and len(found["route"]) == 2
    assert plql.load_map(log="drives.csv", overrides={"log.polyline": found["route"]}).zones == 12
    road = plql.load_map(log="drives.csv")
    assert road.position_kind and road.measure and road.drives == 8
    assert len(road.axis) == 2 and len(road.level_edges) == 10 and len(road.notes) > 0

    split = {"config": "tracking.toml", "overrides": {"log.holdout": 0.25}}
    assert len(plql.load_drives("drives.csv", **split)) == 6
    up, down = plql.load_drives("drives.csv", held_out=True, **split)
    assert (up.name, down.name) == ("drives.csv: 6", "drives.csv: 7")
    assert (up.direction, down.direction) == (0, 1)
    assert up.time_s[0] == 0 and up.time_s.shape == up.position_m.shape == (60,)
    assert list(up.beams[1:]) == list(BEAMS_AT_M) and up.values.shape == (60, 5)
    assert up.values[0, 4] == -np.inf and -70 < up.values[0, 1] < -55
    assert (up.serving[0], up.serving[-1]) == (2, 3)

    frames = [log_of(range(10, 12)), pd.read_csv("later.csv")]
    assert len(plql.load_drives([*frames, "drives.csv"])) == 12
    in_frame = plql.load_drives(log_with_a_new_beam(), radio_map=road)
    assert [each.values.shape for each in in_frame] == [(60, 5), (60, 5)]

    no_replay = {"log.replay": False, "network.decide": "zone"}
    radio = plql.Radio(seed=0, config="tracking.toml", log="drives.csv", overrides=no_replay)
    assert ("A", "2") in radio.probe(road.first_zone * road.zone_m + 20)


def surveys() -> None:
    job = QUICK | {"config": "tracking.toml", "log": "drives.csv"}
    summary = plql.run_training(overrides={"log.holdout": 0.25}, out="survey", **job)
    has(summary["replay"], REPLAY)
    has(summary["held_out"], f"{REPLAY} road")
    assert (summary["replay"]["drives"], summary["held_out"]["drives"]) == (6, 2)
    plql.run_training(overrides={"log.holdout": 0.25}, seed=1, out="again", **job)

    replayed = plql.replay("survey", overrides=TWO_PROBES, picture="drive.png", drive="7")
    assert replayed["decide"] == "sample"
    assert (replayed["probe_age"], replayed["probe_noise_db"]) == (1, 0)
    has(replayed["a3_tuned"], "settings tuned_on")
    for name in ["learned", *REFERENCES.split()]:
        has(replayed["policies"][name], ON_DRIVES)
    assert replayed["policies"]["learned"]["ci95"]["p5_rate_gbps"] is None  # of two drives

    by_zones = plql.replay(
        log=log_of(range(1)), config="tracking.toml", overrides={"network.decide": "zone"}
    )
    has(by_zones["at_every_sample"], "max_rate a3 a3_tuned")
    assert by_zones["policies"]["a3"]["ci95"] is None  # of one drive

    tradeoff = plql.replay("survey", tradeoff="tradeoff.png")["tradeoff"]
    has(tradeoff["points"][0], "policy setting value rate_gbps share_of_ideal handovers ci95")
    assert Path(tradeoff["picture"]).exists()

    compared = plql.compare_runs(["survey", "again"], log="later.csv", overrides=TWO_PROBES)
    has(compared["references"]["survey"], "ideal fixed_set")
    has(compared["tuned"], "survey again")
    has(compared["paired"][0], "loss_db")
    assert compared["nominal_rates"] and not compared["unlike_shares"]


def own_methods() -> None:
    method = NearestSample()
    scores = plql.score_policy(method, runs={"planner": "survey"}, overrides=TWO_PROBES)
    assert (method.learned_from, method.begun) == (6, 2)
    has(scores, f"yours planner {REFERENCES}")
    yours = scores["yours"]
    assert 0.5 < yours["top1_accuracy"] <= yours["top3_accuracy"] <= yours["top5_accuracy"]
    lead = yours["paired"]["planner"]
    assert math.isclose(lead["loss_db"], yours["loss_db"] - scores["planner"]["loss_db"])
    has(lead["ci95"], "loss_db")
    assert [each["drive"] for each in yours["by_drive"]] == ["drives.csv: 6", "drives.csv: 7"]
    has(yours["by_drive"][0], "rate_gbps handovers loss_db")

    scores = plql.score_policy(
        NearestSample, runs=["survey"], log="later.csv", overrides=TWO_PROBES
    )
    assert [each["drive"] for each in scores["survey"]["by_drive"]] == [
        "later.csv: 8",
        "later.csv: 9",
    ]

    def new_beam(observation: np.ndarray, info: dict) -> int:
        whole = info["with_new_beams"]
        has(whole, "action_mask probes probe_values initial_values beam_station")
        assert (len(info["probes"]), len(whole["probes"])) == (5, 6)
        return 5

    road = plql.load_run("survey").radio_map
    scores = plql.score_policy(new_beam, road, log=log_with_a_new_beam(), config="tracking.toml")
    assert scores["yours"]["rate_gbps"] > 0


def environments() -> None:
    run = plql.load_run("survey")
    rules = {"config": "tracking.toml", "overrides": TWO_PROBES}
    learned = plql.replay("survey", log="later.csv", overrides=TWO_PROBES)["policies"]["learned"]
    scores = plql.score_policy(run.policy, probe=run.probe, log="later.csv", **rules)
    assert math.isclose(scores["yours"]["loss_db"], learned["loss_db"])

    env = plql.gym.RoadEnv(run.radio_map, log="later.csv", **rules)
    _, info = env.reset(options={"drive": 0})
    has(info, INFO_ON_DRIVES)
    assert np.isnan(info["probe_values"][1:]).all() and info["initial_values"][4] == -np.inf
    assert (info["probe_budget"], info["probe_age"], info["handover_s"]) == (2, 1, 0.05)
    frame = info["frame"]
    info = env.probe([1, 4])  # at the first decision, they show at once
    assert info["probe_values"][1] > -70 and info["probe_values"][4] == -np.inf
    _, _, _, _, info = env.step(1)
    assert info["last_value"] == info["probe_values"][1]
    assert info["last_time_s"] < info["time_s"] and info["last_position_m"] != info["position_m"]

    observation, info = env.reset(options={"drive": 1})
    data_gbit = 0.0
    duration_s = 0.0
    over = False
    while not over:
        info = env.probe(run.probe(observation, info))
        observation, reward, over, _, info = env.step(run.policy(observation, info))
        data_gbit += reward
        duration_s += info["duration_s"]
    assert data_gbit / duration_s > 0.8 * learned["rate_gbps"]

    other = plql.gym.RoadEnv(run.radio_map, log=log_with_a_new_beam(), **rules)
    assert other.action_space == env.action_space
    assert other.observation_space == env.observation_space
    other.reset(seed=0)
    observation, _, _, _, info = other.step(1)
    assert observation in other.observation_space and observation[2] < info["speed_mps"]
    assert info["frame"] == frame and len(info["probes"]) == 5

    training = plql.gym.RoadEnv(log="drives.csv", overrides={"log.holdout": 0.25})
    training.reset(options={"drive": 5})
    refused(training.reset, options={"drive": 6})

    # A map without drives draws from the log's levels, and a link that the log lacks is blocked.
    levels_only = plql.load_map(log=log_with_a_new_beam())
    drawn = plql.gym.RoadEnv(levels_only, log="later.csv")
    _, info = drawn.reset(seed=0)
    assert "probe_values" not in info and drawn.step(5)[1] == 0


def vectors() -> None:
    road = {"overrides": SMALL | TWO_PROBES}
    native = gymnasium.make_vec("plql/Road-v0", 2, **road)
    sync = gymnasium.make_vec("plql/Road-v0", 2, vectorization_mode="sync", **road)
    observations, info = native.reset(seed=3)
    same_observations, same_info = sync.reset(seed=3)
    for _ in range(25):  # past the end of a trip
        assert np.array_equal(observations, same_observations)
        for key in ["action_mask", *INFO.split()]:
            assert np.array_equal(info[key], same_info[key]), key
        beams = info["action_mask"].argmax(axis=1)
        observations, rewards, _, _, info = native.step(beams)
        same_observations, same_rewards, _, _, same_info = sync.step(beams)
        assert np.array_equal(rewards, same_rewards)

    flatten = [gymnasium.wrappers.FlattenObservation]
    options = {"vectorization_mode": "sync", "wrappers": flatten, "vector_kwargs": {"copy": False}}
    assert len(gymnasium.make_vec("plql/Road-v0", 2, **options, **road).envs) == 2

    on_drives = gymnasium.make_vec(
        "plql/Road-v0", 2, log="drives.csv", config="tracking.toml", overrides=TWO_PROBES
    )
    _, info = on_drives.reset(seed=0)
    has(info, INFO_ON_DRIVES)
    on_drives.probe([[1, 2], [2, 3]])
    info = on_drives.step(np.array([2, 2]))[4]
    assert np.isnan(info["probe_values"][:, 1]).tolist() == [False, True]

    by_station = {"network.sharing": "station", "network.probes": 1}
    traffic = plql.zoo.env(plql.load_map(overrides=SMALL), trips=2, overrides=by_station)
    traffic.reset(seed=0)
    seen = traffic.last()[0]
    beam = seen["action_mask"].argmax()
    traffic.probe([beam])
    probes = traffic.last()[0]["observation"][5 + len(seen["action_mask"]) :]
    assert np.flatnonzero(probes >= 0).tolist() == [beam]


def served_drive(car: plql.Vehicle, drive, places: list[dict]) -> list:
    """The beams that a vehicle is given, whose radio measures what the drive recorded."""
    beams = []
    measured = {}
    for time_s, place, values in zip(drive.time_s, places, drive.values, strict=True):
        beam = car.tick(time_s, direction=drive.direction, **place, **measured)
        heard = {name: db for name, db in zip(drive.beams, values, strict=True) if db > -np.inf}
        measured = {
            "power_db": heard.get(beam),
            "probes_db": {name: heard.get(name) for name in car.to_probe},
        }
        beams.append(beam)
    assert len(car.to_probe) <= 2
    car.leave()
    return beams


def vehicles_under_a_survey() -> None:
    with plql.connect("live") as enodeb:
        assert enodeb.takes_power
        drive = plql.load_drives("later.csv", enodeb.radio_map)[0]
        positions = [{"position_m": position_m} for position_m in drive.position_m]
        beams = served_drive(enodeb.join(), drive, positions)
        assert (beams[0], beams[5], beams[-1]) == (None, ("A", "1"), ("B", "2"))
        fixes = [
            {"latitude": 48 + (0.5 + sample) / METRES_PER_DEGREE, "longitude": 11.0}
            for sample in range(60)
        ]
        assert served_drive(enodeb.join(), drive, fixes) == beams

        car = enodeb.join()
        refused(car.decide, drive.position_m[0], 8, 0, None, 0)
        refused(car.report, 1.0, 0.5, 5, None)
        refused(car.tick, 0, drive.position_m[0], 8, 0, level=5)
    status = plql.service_status("live")
    assert status["frozen"] and status["nominal_rates"] and status["mixed_reports"] == 0
    assert status["http_url"].startswith("http://127.0.0.1:")


def vehicles_on_a_map() -> None:
    enodeb = plql.connect("learning")
    assert not enodeb.takes_power
    car = enodeb.join()
    for sample in range(20):
        fix = {"latitude": 48 + (0.5 + sample) / METRES_PER_DEGREE, "longitude": 11.0}
        beam = car.tick(sample / 8, speed_mps=8, direction=0, level=None, data_gbit=0.5, **fix)
        assert beam in BEAMS_AT_M
    (load,) = plql.service_status("learning")["load"]
    assert (load["station"], load["beam"], load["vehicles"]) == (*beam, 1)
    enodeb.close()

    seen = []
    driven = plql.drive(
        "learning",
        learners=1,
        transitions=20,
        log="drives.csv",
        overrides={"traffic.up_share": 1},
        progress=lambda done, total: seen.append((done, total)),
    )
    assert driven["nominal_rates"] and seen[-1][1] == 20


def study_on_drives() -> None:
    study = {
        "logs": [{"label": "north", "log.file": log_of(range(8)), "log.holdout": 0.25}],
        "settings": {"network.decide": "sample", "run.transitions": 1000} | TWO_PROBES,
        "cases": [{"label": "planner", "agent.name": "planner"}],
    }
    sweep = plql.run_sweep(study, out="sweep", workers=1)
    assert not sweep["failed"]
    table = sweep["table"]
    assert {"planner", "tracker"} <= {row["policy"] for row in table["rows"]}
    assert pl.read_csv(table["csv"])["policy"].to_list() == [row["policy"] for row in table["rows"]]
    assert table["cells"] and table["caption"] and Path(table["latex"]).exists()


def serve_while(job, **flags) -> dict:
    """Keep a service up until `job` has returned."""

    def watch(status: dict) -> None:
        job()
        signal.raise_signal(signal.SIGTERM)

    return plql.serve(watch=watch, **flags)


def services() -> None:
    """All that needs Ray happens while the first service is up, so that Ray starts only once."""

    def meanwhile() -> None:
        vehicles_under_a_survey()
        study_on_drives()
        learned = serve_while(vehicles_on_a_map, log="drives.csv", agent="zoned", out="learning")
        assert learned["updates"] > 20
        assert serve_while(lambda: None, resume="learning")["updates"] == learned["updates"]
        Path("coverage.csv").write_text("station,beam,from_m,to_m\nA,1,0,50\n")
        assert serve_while(lambda: None, coverage="coverage.csv", out="covered")["updates"] == 0

    survey = {"start_from": "survey", "frozen": True, "overrides": TWO_PROBES}
    served = serve_while(meanwhile, http=0, http_host="127.0.0.1", out="live", **survey)
    assert served["updates"] == 0


def commands() -> None:
    assert Path(shell("plql replay survey --tradeoff shell.png")["tradeoff"]["picture"]).exists()


if __name__ == "__main__":
    for part in (maps, logs, surveys, own_methods, environments, vectors, services, commands):
        part()
