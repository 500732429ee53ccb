"""A user's program for release 2 (commit dbe53d3), on what that added to release 1.

It writes to the current folder. Later releases must run it as it is: if it fails, mend plql.
"""

import json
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
import plql.zoo

SMALL = {"road.length_m": 100, "road.stations": 2, "evaluation.trips": 50}
QUICK = {"backend": "local", "learners": 2, "transitions": 1000}
METRICS = "rate_gbps handovers disconnection share_of_optimal share_of_informed ci95"
ON_DRIVES = (
    "rate_gbps share_of_hindsight handovers ping_pongs disconnection best_beam_share loss_db "
    "p5_rate_gbps probes ci95"
)
FLAGS = {
    "train": "replay",
    "evaluate": "picture",
    "replay": "log config set picture drive",
    "compare": "log set picture",
    "audit": "agent",
    "serve": "http http-host",
}


class Sarsa(plql.TabularAgent):
    state = ("direction", "zone", "handover")
    transitions, epsilon_start, epsilon_end = 1000, 1.0, 0.05
    discount = 0.9

    def arrays(self, cells: int) -> dict[str, np.ndarray]:
        return {"seconds": np.zeros(cells)}

    def update(self, step: plql.Step) -> None:
        assert step.cell in step.cells and 0 <= step.draw <= 1
        assert step.vehicle >= 0 and step.updates >= 0
        future = 0 if step.done else self.q[step.next_cells].mean()
        error = step.reward_gbit + self.discount * future - self.q[step.cell]
        self.q[step.cell] += error / self.visits[step.cell]
        self.seconds[step.cell] += step.duration_s

    def policy(self) -> np.ndarray:
        return self.q


def has(result: dict, keys: str) -> None:
    missing = set(keys.split()) - set(result)
    assert not missing, missing


def shell(line: str, code: int = 0) -> str:
    done = subprocess.run([sys.executable, "-m", *line.split()], capture_output=True, text=True)
    assert done.returncode == code, (line, done.returncode, done.stderr)
    return done.stdout


def agents() -> None:
    plql.check_agent(Sarsa, overrides={"agent.discount": 0.8})
    road = plql.load_map(overrides=SMALL)
    job = QUICK | {"radio_map": road, "overrides": {"evaluation.trips": 50}}
    summary = plql.run_training(agent=Sarsa, audit=True, out="mine", **job)
    has(summary, "probes")
    has(summary["road"], "drives")
    has(summary["policies"]["informed"], METRICS)
    assert plql.audit_run("mine", agent=Sarsa)["serializable"]
    plql.run_training(agent="planner", out="planner", **job)
    compared = plql.compare_runs(["mine", "planner"], picture="compare.png")
    has(compared, "paired_over settings notes picture")
    has(compared["paired"][0], "run minus rate_gbps handovers ci95")
    has(compared["runs"]["mine"], f"{METRICS} agent transitions")

    run = plql.load_run("mine")
    assert isinstance(run, plql.Run) and run.path.name == "mine"
    assert run.summary["transitions"] == run.curve["transitions"][-1] == 1000
    assert run.settings["run.learners"] == 2 and len(run.q_table.filter(zone=0, direction=0))
    assert all(hasattr(f(), "savefig") for f in (run.plot_curve, run.plot_policy, run.plot_road))
    few = {"network.probes": 2, "evaluation.trips": 20}
    scores = plql.score_policy(
        lambda observation, info: info["probes"].argmax(),
        run.radio_map,
        probe=lambda observation, info: np.flatnonzero(info["action_mask"])[:2],
        overrides=few,
    )
    has(scores["yours"], METRICS)
    assert plql.score_policy(run.policy, road, probe=run.probe, overrides=few)["yours"]["rate_gbps"]
    shared = plql.evaluate_run("planner", overrides={"network.sharing": "beam"})
    has(shared, "sharing vehicles alone probes picture")
    has(shared["policies"]["least_loaded"], "rate_gbps total_gbps p5_rate_gbps fairness")


def drives() -> None:
    rng = np.random.default_rng(0)
    rows = [
        (trip, x / 8, x + 0.5, station, 1, round(-60 - abs(x - at_m) / 2 + rng.normal(), 1))
        for trip in range(8)
        for x in range(60)
        for station, at_m in (("A", 10), ("B", 50))
    ]
    log = "drives.csv"
    header = "trip,time_s,position_m,station,beam,rsrp_dbm"
    np.savetxt(log, rows, "%s", ",", header=header, comments="")
    assert plql.describe_road(log=log)["support"]["drives"] == 8
    summary = plql.run_training(agent="planner", log=log, replay=True, out="recorded", **QUICK)
    has(summary["replay"], "drives samples policies paired")
    replayed = plql.replay("recorded", log=log, picture="drive.png")
    has(replayed, "road differences picture")
    assert (replayed["drives"], replayed["samples"]) == (8, 480)
    for name in ("hindsight", "learned", "max_rate", "a3"):
        has(replayed["policies"][name], ON_DRIVES)
    has(replayed["paired"][0], "policy minus rate_gbps ci95")
    has(plql.score_policy(lambda observation, info: 1, log=log, replay=True)["yours"], ON_DRIVES)

    env = plql.gym.RoadEnv(log=log, replay=True)
    _, info = env.reset(options={"drive": 3})
    assert info["action_mask"][1:].all() and info["probe_values"][1] > info["probe_values"][2]


def environments() -> None:
    probing = SMALL | {"network.probes": 1}
    env = gymnasium.make("plql/Road-v0", overrides=probing, render_mode="rgb_array")
    _, info = env.reset(seed=0)
    assert info["action_mask"].dtype == bool and info["probes"].max() == -1
    beam = info["action_mask"].argmax()
    assert env.unwrapped.probe([beam])["probes"][beam] >= 0
    assert env.render().shape[2] == 3

    envs = gymnasium.make_vec("plql/Road-v0", 4, overrides=probing)
    assert isinstance(envs, plql.gym.RoadVectorEnv)
    _, info = envs.reset(seed=0)
    beams = envs.action_space.sample(mask=info["action_mask"])
    assert (envs.probe(beams[:, None])["probes"] >= 0).sum() == 4
    assert not envs.step(beams)[4]["masked"].any()
    assert len(gymnasium.make_vec("plql/Road-v0", 2, vectorization_mode="sync").envs) == 2

    traffic = plql.zoo.env(trips=3, overrides=SMALL)
    assert isinstance(traffic, plql.zoo.TrafficEnv)
    traffic.reset(seed=0)
    data_gbit = {}
    for vehicle in traffic.agent_iter():
        seen, reward, terminated, truncated, _ = traffic.last()
        assert len(seen["observation"]) == 5 + 2 * len(seen["action_mask"])
        data_gbit[vehicle] = data_gbit.get(vehicle, 0) + reward
        traffic.step(None if terminated or truncated else seen["action_mask"].argmax())
    assert list(data_gbit) == ["vehicle_0", "vehicle_1", "vehicle_2"] and all(data_gbit.values())


def vehicles() -> None:
    with plql.connect("live") as enodeb:
        car, radio = enodeb.join(), plql.Radio(enodeb.radio_map, seed=0)
        level, data_gbit = 0, 0.0
        for step in range(100):
            position_m = 0.7 * step
            heard = radio.probe(position_m)
            probes = {beam: heard[beam] for beam in car.to_probe if beam in heard}
            beam = car.tick(
                0.1 * step, position_m, 7.0, 0, level=level, data_gbit=data_gbit, probes=probes
            )
            level, data_gbit = radio.hold(position_m, beam, 0.1)
        car.leave()


def service() -> None:
    jobs = []
    with ThreadPoolExecutor() as pool:

        def watch(status: dict) -> None:
            has(status, "load odd_speeds http_url")
            if not jobs:
                jobs.append(pool.submit(vehicles))
                jobs[0].add_done_callback(lambda _: os.kill(os.getpid(), signal.SIGTERM))

        probing = SMALL | {"network.probes": 2}
        served = plql.serve(agent="planner", overrides=probing, out="live", http=None, watch=watch)
    jobs[0].result()
    assert served["updates"] > 5


def studies() -> None:
    study = {
        "repeats": 1,
        "settings": SMALL | {"run.transitions": 500},
        "grid": {"agent.name": ["planner"], "traffic.speed_mps": [5, 9]},
    }
    sweep = plql.run_sweep(study, out="sweep", workers=1)
    assert sweep["points"] == 2 and not sweep["failed"]


def commands() -> None:
    for command, flags in FLAGS.items():
        words = shell(f"plql {command} --help").split()
        assert {f"--{flag}" for flag in [*flags.split(), "json"]} <= set(words), command
    copied = plql.copy_examples("copies")
    again = json.loads(shell("plql examples copies --json"))
    assert again["kept"] == copied["copied"] and Path(again["out"], "own_agent.py").exists()
    assert json.loads(shell("plql replay absent --json", code=2))["errors"]


if __name__ == "__main__":
    for part in (agents, drives, environments, service, studies, commands):
        part()
