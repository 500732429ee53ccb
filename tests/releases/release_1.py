"""A user's program for release 1 (commit dda21e8). It writes to the current folder.

Later releases must run it as it is: if it fails, mend plql.
"""

import json
import math
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium
import numpy as np

import plql
import plql.gym

SMALL = {"road.length_m": 100, "road.stations": 2, "evaluation.trips": 50}
METRICS = "rate_gbps handovers disconnection share_of_optimal"
ROAD = "zones zone_m start_m length_m stations beams uncovered_zones level_rates_gbps notes"
SWEEP = "points reused failed notes claims report"
FLAGS = {
    "train": "learners config set log agent transitions batch backend address writers audit seed "
    "out resume",
    "evaluate": "log set",
    "audit": "",
    "export": "out",
    "road": "config set log out",
    "sweep": "out workers address",
    "reproduce": "out quick workers address",
    "serve": "config set log coverage from agent frozen audit address out resume",
    "drive": "learners transitions seed config set log",
    "status": "",
}


def has(result: dict, keys: str) -> None:
    missing = set(keys.split()) - set(result)
    assert not missing, missing


def refused(function, *args, **kwargs) -> None:
    try:
        function(*args, **kwargs)
    except plql.InputError as error:
        assert isinstance(error, plql.PlqlError) and isinstance(error, ValueError)
    else:
        raise AssertionError(f"{function} took {args} and {kwargs}")


def shell(line: str, code: int = 0) -> str:
    done = subprocess.run([sys.executable, "-m", *line.split()], capture_output=True, text=True)
    assert done.returncode == code, (line, done.returncode, done.stderr)
    return done.stdout


def train() -> None:
    Path("small.toml").write_text("[traffic]\nspeed_mps = 10\n")
    seen = []
    summary = plql.run_training(
        agent="planner", learners=2, transitions=2000, batch=50, backend="local", writers="serial",
        audit=True, seed=1, config="small.toml", overrides=SMALL, address=None, out="run",
        progress=lambda done, total: seen.append((done, total)),
    )  # fmt: skip
    assert seen[-1] == (2000, 2000)
    has(summary, "agent learners transitions batch backend writers transitions_per_s wall_s")
    has(summary, "delivered_share nodes table_copies vehicle_restarts out version plql")
    has(summary["staleness"], "median max")
    has(summary["road"], ROAD)
    for name in ("learned", "optimal", "max_rate", "blockage_aware", "upper_bound", "a3"):
        score = summary["policies"][name]
        has(score, METRICS)
        if score["ci95"]:
            has(score["ci95"], METRICS)
    assert 0.5 < summary["policies"]["learned"]["share_of_optimal"] < 1.1
    assert plql.run_training(resume="run", transitions=3000)["transitions"] == 3000

    faster = plql.evaluate_run("run", overrides={"network.handover_s": 0.2})
    has(faster, "road transitions differences")
    has(faster["policies"], "learned training_optimal")
    audit = plql.audit_run("run")
    assert audit["serializable"] and audit["tables_equal"] and audit["exactly_once"]
    assert (audit["updates"], audit["lost_updates"], audit["problems"]) == (3000, 0, [])
    export = plql.export_policy("run", out="policy.csv")
    assert len(Path(export["out"]).read_text().splitlines()) == export["rows"] + 1
    refused(plql.run_training, learners=0)


def roads() -> None:
    rows = [f"{x},{s},1,{-60 - (x * 7 + ord(s)) % 30}" for x in range(50) for s in "AB"]
    Path("log.csv").write_text("\n".join(["position_m,station,beam,rssi_db", *rows]))
    found = plql.describe_road(log="log.csv", overrides={"road.zone_m": 10}, out="road.png")
    has(found, "gaps_m few_samples_m out")
    has(found["road"], f"{ROAD} floor_db ceiling_db")
    has(found["links"][0], "start_m station beam rate_gbps blockage samples")
    road = plql.load_map(config="small.toml", overrides={"road.zone_m": 10}, log="log.csv")
    assert (road.zones, road.zone_m, road.first_zone) == (5, 10, 0)
    assert road.beams()[1:] == [("A", "1"), ("B", "1")]
    assert len(road.beam_station) == len(road.station_names) == len(road.beam_names) == 3
    assert len(road.link_zone) == len(road.link_beam) == len(road.samples) == 10
    assert road.probabilities.shape == (10, len(road.rates_gbps))

    own = plql.RadioMap.from_links({(zone, "A", "1"): np.eye(10)[8] for zone in range(4)})
    scores = plql.score_policy(lambda _, info: info["action_mask"].argmax(), own)
    assert math.isclose(scores["yours"]["rate_gbps"], scores["optimal"]["rate_gbps"])
    refused(plql.score_policy, lambda observation, info: 0, own)
    radio = plql.Radio(own, seed=0)
    assert radio.probe(2.0) == {("A", "1"): 8}
    received = radio.receive(2.0, ("A", "1"))
    assert (received.level, received.rate_gbps, received.outage_s) == (8, 8, 0)


def environments() -> None:
    env = gymnasium.make("plql/Road-v0", overrides=SMALL)
    assert isinstance(env.unwrapped, plql.gym.RoadEnv)
    (observation, info), over = env.reset(seed=0), False
    while not over:
        assert observation in env.observation_space
        assert (info["action_mask"] == env.unwrapped.action_masks()).all()
        beam = env.action_space.sample(mask=info["action_mask"].astype(np.int8))
        observation, data_gbit, over, _, info = env.step(beam)
        assert data_gbit >= 0 and not info["masked"]
    has(info, "probes time_s duration_s handover")

    envs = gymnasium.make_vec("plql/Road-v0", 3, overrides=SMALL, max_episode_steps=2)
    _, info = envs.reset(seed=4)
    assert envs.np_random_seed == (4, 5, 6) and len(envs.np_random) == 3
    beams = info["action_mask"].argmax(axis=1).astype(np.float32)
    assert [envs.step(beams)[3].all() for _ in range(3)] == [False, True, False]
    envs.set_attr("label", ["a", "b", "c"])
    assert envs.get_attr("label") == ("a", "b", "c")
    assert len(envs.call("action_masks")) == 3
    envs.close()


def vehicles() -> None:
    with plql.connect("live", patience_s=60) as enodeb:
        assert isinstance(enodeb, plql.Connection)
        car, top_gbps = enodeb.join(seed=0), max(enodeb.radio_map.rates_gbps)
        beam = car.decide(position_m=2.0, speed_mps=10, direction=0, beam=None, level=0)
        refused(car.report, data_gbit=-1, duration_s=0.5, level=5, position_m=7.0)
        car.report(data_gbit=2.1, duration_s=0.5, level=5, position_m=7.0, speed_mps=10)
        beam = car.decide(7.0, 10, 0, beam, 5)
        # A simulator whose radio is better than the map's.
        car.report(1.3 * top_gbps * 0.5, 0.5, 9, 12.0, 10, beam=beam)
        car.decide(12.0, 10, 0, beam, 9)
        car.report(1.0, 0.5, 2, None)
        car.leave()
    driven = plql.drive("live", learners=2, transitions=100, seed=0)
    assert (driven["learners"], driven["transitions"]) == (2, 100) and driven["rate_gbps"] > 0
    status = plql.service_status("live")
    has(status, "vehicles updates updates_per_s staleness rate_gbps epsilon frozen metrics_url")


def service() -> None:
    jobs = []
    with ThreadPoolExecutor() as pool:

        def watch(status: dict) -> None:
            if not jobs:
                jobs.append(pool.submit(vehicles))
                jobs[0].add_done_callback(lambda _: os.kill(os.getpid(), signal.SIGTERM))

        served = plql.serve(start_from="run", frozen=False, audit=True, out="live", watch=watch)
    jobs[0].result()
    assert (served["updates"], Path(served["out"]).name) == (103, "live")


def studies() -> None:
    Path("study.toml").write_text(
        "repeats = 1\n[settings]\nrun.transitions = 500\nroad.length_m = 100\nroad.stations = 2\n"
        'evaluation.trips = 20\n[grid]\nagent.name = ["planner"]\ntraffic.speed_mps = [5, 9]\n'
    )
    sweep = plql.run_sweep("study.toml", out="sweep", workers=1, progress=lambda done, total: None)
    has(sweep, SWEEP)
    assert sweep["points"] == 2 and not sweep["failed"] and Path(sweep["report"]).exists()
    refused(plql.reproduce, out="paper", quick=True, workers=0)  # a true call takes minutes


def commands() -> None:
    for command, flags in FLAGS.items():
        words = shell(f"plql {command} --help").split()
        assert {f"--{flag}" for flag in [*flags.split(), "json"]} <= set(words), command
    assert json.loads(shell("plql audit run --json"))["serializable"]
    assert json.loads(shell("plql.train --set road.zone_m=-1 --json", code=2))["errors"]


if __name__ == "__main__":
    for part in (train, roads, environments, service, studies, commands):
        part()
