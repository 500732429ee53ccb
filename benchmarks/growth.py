"""How time and memory grow with the size of the road, the log and the traffic."""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import made_up_logs
import numpy as np
import polars as pl
from harness import Benchmark, Figures, Rows, main, memory_mb, seconds
from support import example_logs
from workloads import MemoryAtTheEnd, learned_share, run, survey, train_planner

import plql
from plql.app.api.inputs import load
from plql.app.api.rescoring import on_a_map
from plql.app.api.stored import open_run
from plql.core.config import LogSettings
from plql.fleet.backends.local_backend import LocalRun
from plql.fleet.enodeb.store import Store
from plql.fleet.runs.experiment import Experiment
from plql.logs.columns.rows import read_rows
from plql.logs.geometry.placing import on_axis
from plql.methods.yardsticks.optimal import solve
from plql.scoring.evaluation import evaluate
from plql.scoring.scenarios import scenario_of

# The settings whose defaults depend on the road's size.
SIZED_SETTINGS = "run.transitions", "evaluation.trips", "agent.plan_gap", "run.vehicles_per_actor"


def wide_road(repeat: int) -> Rows:
    """`plql train` on Ray, on a log of 200 zones with 5 stations of 64 or 256 beams in each.

    Both widths have the wider one's defaults for transitions, trips, plans and actors.
    """
    with tempfile.TemporaryDirectory() as scratch:
        logs = {beams: Path(scratch, f"{beams}.csv") for beams in (64, 256)}
        for beams, log in logs.items():
            made_up_logs.fanned_beams(beams).write_csv(log)
        for agent in ("zoned", "planner"):
            wide_run = Path(scratch, f"wide-{agent}")
            wide = training_costs(logs[256], agent, {}, wide_run)
            defaults = plql.load_run(wide_run).settings
            same = {key: defaults[key] for key in SIZED_SETTINGS}
            narrow = training_costs(logs[64], agent, same, Path(scratch, f"narrow-{agent}"))
            wide["times 5 x 64"] = wide["seconds"] / narrow["seconds"]
            yield f"`{agent}`, 5 x 64", narrow
            yield f"`{agent}`, 5 x 256", wide


def training_costs(log: Path, agent: str, values: dict, out: Path) -> Figures:
    command = [sys.executable, "-m", "plql.train", "--log", log, "--agent", agent, "--out", out]
    command += [f"--set={key}={value}" for key, value in values.items()]
    started = time.perf_counter()
    peak_mb = 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
        while job.poll() is None:
            peak_mb = max(peak_mb, memory_mb(job.pid))
            time.sleep(0.5)
    return {
        "seconds": time.perf_counter() - started,
        "peak of all processes (GB)": peak_mb / 1e3,
        "share of optimal": learned_share(json.loads((out / "summary.json").read_text())),
    }


def long_road(repeat: int) -> Rows:
    """A road ten times as long with ten times the stations, and a run ten times as long."""
    usual = road_costs(1)
    tenfold = road_costs(10)
    memory_row = "MB on Ray, at the end of a run of 10 and of 100 million"
    usual[memory_row] = memory_after_mb(10**7)
    tenfold[memory_row] = memory_after_mb(10**8)
    for row in usual:
        ratio = tenfold[row] / usual[row]
        yield row, {"usual": usual[row], "tenfold": tenfold[row], "ratio": ratio}


def road_costs(times: int) -> Figures:
    """The costs on a road that many times as long as the usual one."""
    road = {"road.length_m": 1000 * times, "road.stations": 10 * times, "run.backend": "local"}
    figures = {}
    for agent in ("paper", "zoned"):
        experiment = Experiment(*load(road | {"agent.name": agent}))
        figures[f"{agent}: thousand cells"] = experiment.agent.layout.cells / 1e3
        summary = run(road | {"agent.name": agent, "evaluation.curve_points": 1}).summary
        figures[f"{agent}: million transitions/s"] = summary["transitions_per_s"] / 1e6

    scenario = experiment.scenarios[0]
    find_optimum = partial(solve, scenario.world, scenario.optimal.layout)
    figures["optimum: ms"] = 1e3 * seconds(find_optimum, 500 // times)

    planner = Experiment(*load(road | {"agent.name": "planner", "run.transitions": 5000 * times}))
    state = planner.initial_state()
    list(LocalRun(planner.fleet_config, planner.enodeb_config(None), Store(state)).run())
    plan = partial(planner.agent._plan, state)
    figures["planner: ms a plan"] = 1e3 * seconds(plan, 300 // times)
    return figures


def memory_after_mb(transitions: int) -> float:
    memory = MemoryAtTheEnd()
    run({"run.transitions": transitions, "run.batch": 30_000}, watch=memory)
    return memory.mb


def large_log(repeat: int) -> Rows:
    """Reading a log of 64 beams, and replaying the reference policies on it."""
    log_costs(2000)  # so that the kernels are loaded
    small = log_costs(10**5)
    large = log_costs(10**6)
    yield "100,000 samples", small
    yield "1,000,000 samples", large
    yield "ratio", {key: large[key] / small[key] for key in ("read (s)", "replay (s)")}


def log_costs(samples: int) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "log.csv")
        made_up_logs.random_sweeps(samples).write_csv(path)
        started = time.perf_counter()
        settings, radio_map = load({"log.file": path, "log.replay": True})
        read_s = time.perf_counter() - started

    def replay() -> None:
        evaluate({}, scenario_of(radio_map, settings)).result()

    replay_s = seconds(replay, min(10**6 // samples, 5))
    return {"read (s)": read_s, "replay (s)": replay_s, "replay / read": replay_s / read_s}


def long_route(repeat: int) -> Rows:
    """Finding a route of 100 km and laying a million samples on it, beside reading their file."""
    route_costs(made_up_logs.winding_route(2, 10_000, 1))  # so that the kernels are loaded
    for drives in (10, 200):
        for cells in (1, 3):
            log = made_up_logs.winding_route(drives, 10**6, cells)
            yield f"{drives} drives, {cells} in a sample", route_costs(log)


def route_costs(log: pl.DataFrame) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "log.csv")
        log.write_csv(path)
        started = time.perf_counter()
        rows = read_rows(path, LogSettings(), None, {})
        read_s = time.perf_counter() - started
    started = time.perf_counter()
    _, (laid,) = on_axis([rows], np.empty((0, 2)), LogSettings(), [])
    lay_s = time.perf_counter() - started
    return {
        "read (s)": read_s,
        "lay out (s)": lay_s,
        "lay out / read": lay_s / read_s,
        "road (km)": np.ptp(laid.along_m) / 1000,
    }


def long_street(repeat: int) -> Rows:
    """The time of `planner`'s decision with four probes, on a street of 50 m and one of 500 m."""
    short_street_us = {}  # by the probes' age
    for times in (1, 10):
        length_m = 50 * times
        train = made_up_logs.repeating_street(50, length_m, seed=0)
        test = made_up_logs.repeating_street(60 // times, length_m, seed=1)
        values = {"log.unit": "db", "run.transitions": 10_000 * times}
        street = survey(train, test, example_logs.TRACKING, values)
        for age in (1, 0):
            scenario = street.scored.under({"network.probes": 4, "network.probe_age": age})
            policy = street.run.policy(scenario)
            loss_db = scenario.rollout(policy).samples["loss"].mean()  # which also compiles
            decisions = len(scenario.world.epochs.start)
            each_us = 1e6 * seconds(partial(scenario.rollout, policy), 3) / decisions
            short_street_us.setdefault(age, each_us)
            figures = {
                "µs a decision": each_us,
                "times the short road": each_us / short_street_us[age],
                "dB lost": loss_db,
            }
            yield f"{length_m} m, age {age}", figures


def dense_traffic(repeat: int) -> Rows:
    """Simulating `planner` among vehicles that share beams, and scoring it with the references."""
    with tempfile.TemporaryDirectory() as out:
        train_planner(0, out)
        for vehicles in (100, 1000):
            values = {"network.sharing": "beam", "traffic.vehicles": vehicles}
            scenario, policies, _ = on_a_map(open_run(out), values)
            trips = sum(len(each.time_s) for each in scenario.arrivals)
            rollout = partial(scenario.rollout, policies(scenario)["learned"])
            rollout()  # so that the kernels are loaded
            figures = {"ns an epoch": 1e9 * seconds(rollout) / (trips * scenario.radio_map.zones)}
            if vehicles == 100:
                score = partial(plql.evaluate_run, out, overrides=values)
                score()
                figures["`evaluate` (s)"] = seconds(score)
            yield f"cost with {vehicles:,} vehicles", figures


if __name__ == "__main__":
    main(
        __doc__,
        Benchmark(wide_road),
        Benchmark(long_road, repeats=3),
        Benchmark(large_log, repeats=2),
        Benchmark(long_route, repeats=3),
        Benchmark(long_street, repeats=3),
        Benchmark(dense_traffic),
    )
