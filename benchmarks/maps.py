"""How good the policies are on radio maps. The defaults were chosen on other roads, 100 and up."""

import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import made_up_logs
import numpy as np
from harness import Benchmark, Figures, Rows, main
from workloads import in_parallel, learned_share, mean_of, measured_log, on_roads, train_planner

import plql
from plql.fleet.backends.ray_session import ray_session


class Case(NamedTuple):
    agent: str
    transitions: int
    remark: str = ""
    values: dict = {}
    references: tuple[str, ...] = ()  # the reference policies to list before it


FAST = {"traffic.speed_mps": 30}
BURSTY = {"channel.persistence": 0.8}
REFERENCES = "optimal", "upper_bound", "blockage_aware", "a3", "a3_tuned", "max_rate"
AGENT_CASES = [
    Case(
        agent="paper",
        transitions=600_000,
        remark="all vehicles",
        values={"run.learners": "all", "evaluation.trips": 200},
        references=REFERENCES,
    ),
    Case("paper", 10_000_000),
    Case("zoned", 600_000),
    Case("zoned", 10_000_000),
    Case("planner", 2000),
    Case("planner", 10_000),
    Case("planner", 2000, "all probes", {"network.probes": "all"}),
    Case("planner", 20_000, "a third of the beams change at 10,000", {"road.changes_at": [10_000]}),
    Case("zoned", 3_000_000, "30 m/s", FAST),
    Case(
        agent="planner",
        transitions=20_000,
        remark="30 m/s",
        values=FAST | {"evaluation.trips": 200},
        references=("a3", "a3_tuned"),
    ),
    Case("zoned", 3_000_000, "persistence 0.8", BURSTY),
    Case("planner", 20_000, "persistence 0.8", BURSTY),
]
MEASURED_ROADS = {
    "DeepSense street": ("deepsense-street-{}.csv.gz", {"log.floor_db": -11, "log.ceiling_db": -2}),
    "FEUP campus": ("feup-campus-{}.csv", {}),
}
TRAFFIC_CASES = list(product(("beam", "station"), (20, 100)))  # what is shared, and by how many


def agents(repeat: int) -> Rows:
    """The reference policies and the agents on generated roads 0 to 19, with 10 learners."""
    with ray_session(None):
        for case in AGENT_CASES:
            values = {"agent.name": case.agent, "run.transitions": case.transitions} | case.values
            runs = on_roads(range(20), values)
            remark = f", {case.remark}" if case.remark else ""
            for policy in case.references:
                # A reference's row names the case only where its speed is not the usual one.
                speed = remark if "traffic.speed_mps" in values else ""
                yield f"`{policy}`{speed}", over_roads(runs, policy)
            figures = over_roads(runs, "learned")
            figures["while learning"] = np.mean([run["delivered_share"] for run in runs])
            yield f"`{case.agent}`, {case.transitions:,}{remark}", figures


def over_roads(runs: list[dict], policy: str) -> Figures:
    return {
        "share of optimal": mean_of(runs, policy, "share_of_optimal"),
        "worst road": min(run["policies"][policy]["share_of_optimal"] for run in runs),
        "rate (Gbit/s)": mean_of(runs, policy, "rate_gbps"),
        "handovers": mean_of(runs, policy, "handovers"),
    }


def probes(repeat: int) -> Rows:
    """Shares of `informed` over handover time h and probe accuracy a, on roads 0 to 19.

    `planner` has all probes and 20,000 transitions. Each setting also runs on Ray, on one road.
    """
    grid = product((0.02, 0.08, 0.5), (0, 0.5, 0.9, 1))
    with ray_session(None):
        for road, (handover_s, accuracy) in enumerate(grid):
            values = {
                "agent.name": "planner",
                "network.probes": "all",
                "network.handover_s": handover_s,
                "channel.probe_accuracy": accuracy,
                "evaluation.trips": 200,
            }
            runs = on_roads(range(20), values)
            policies = "learned", "max_rate", "a3", "a3_tuned", "optimal"
            figures = {name: mean_of(runs, name, "share_of_informed") for name in policies}

            values |= {"road.seed": road, "evaluation.curve_points": 1, "run.vehicles_per_actor": 5}
            with tempfile.TemporaryDirectory() as out:
                on_ray = plql.run_training(overrides=values, audit=True, out=out)
                figures["learned on Ray"] = on_ray["policies"]["learned"]["share_of_informed"]
                figures["clean audit"] = plql.audit_run(out)["serializable"]
            yield f"h = {handover_s} s, a = {accuracy}", figures


def many_beams(repeat: int) -> Rows:
    """`planner` at its default length among 5 x 256 beams, against the number of probes."""
    cases = list(product((16, 64), (0, 2, 8, 32)))
    results = in_parallel(among_many_beams, [(*case, repeat) for case in cases])
    for (antennas, budget), figures in zip(cases, results, strict=True):
        yield f"{antennas} antennas, {budget} probes", figures


def among_many_beams(antennas: int, budget: int, seed: int) -> Figures:
    log = made_up_logs.between_walls(antennas, seed=1 + seed)
    top_db = log.drop("position_m").to_numpy().max()
    values = {
        "log.floor_db": top_db - 35,
        "log.ceiling_db": top_db - 8,
        "network.probes": budget,
        "evaluation.trips": 2,
        "evaluation.curve_points": 1,
    }
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "log.parquet")
        log.write_parquet(path)
        job = {"agent": "planner", "backend": "local", "seed": seed, "out": Path(scratch, "run")}
        summary = plql.run_training(log=path, overrides=values, **job)
    figures = {"share of optimal": learned_share(summary)}
    if summary["suggested_transitions"]:
        figures["it asks for"] = summary["suggested_transitions"]
    return figures


def measured_maps(repeat: int) -> Rows:
    """`planner` on the maps of two measured roads: share of optimal on seen and on unseen rows."""
    for road, (name, limits) in MEASURED_ROADS.items():
        train = measured_log(name.format("train"))
        test = measured_log(name.format("test"))
        for smoothing_m in (0, 5):
            values = limits | {"log.smoothing_m": smoothing_m, "evaluation.curve_points": 1}
            with tempfile.TemporaryDirectory() as out:
                job = {"agent": "planner", "backend": "local", "seed": repeat, "out": out}
                plql.run_training(log=train, overrides=values, **job)
                seen = plql.evaluate_run(out, log=train)["policies"]
                unseen = plql.evaluate_run(out, log=test)["policies"]
            scores = {
                "`planner`, train": seen["learned"],
                "`planner`, test": unseen["learned"],
                "training optimum, test": unseen["training_optimal"],
                "`a3_tuned`, test": unseen["a3_tuned"],
            }
            figures = {column: score["share_of_optimal"] for column, score in scores.items()}
            yield f"{road}, smoothing {smoothing_m} m", figures


def shared_beams(repeat: int) -> Rows:
    """Shared beams on roads 0 to 9. `planner` has had all probes and 20,000 transitions."""
    roads = in_parallel(in_traffic, [(road,) for road in range(10)])
    for number, (sharing, vehicles) in enumerate(TRAFFIC_CASES):
        results = [road[number] for road in roads]
        learned_gbps = mean_of(results, "learned", "rate_gbps")
        learned_p5_gbps = mean_of(results, "learned", "p5_rate_gbps")
        for policy in ("learned", "least_loaded", "optimal"):
            gbps = mean_of(results, policy, "rate_gbps")
            p5_gbps = mean_of(results, policy, "p5_rate_gbps")
            fairness = mean_of(results, policy, "fairness")
            figures = {"Gbit/s": gbps, "5th percentile": p5_gbps, "fairness": fairness}
            if policy != "learned":
                figures["learned / this, rate"] = learned_gbps / gbps
                figures["5th percentile, likewise"] = learned_p5_gbps / p5_gbps
            yield f"by {sharing}, {vehicles} vehicles, `{policy}`", figures


def in_traffic(road: int) -> list[dict]:
    """What `plql evaluate` gives for each of TRAFFIC_CASES."""
    results = []
    with tempfile.TemporaryDirectory() as out:
        train_planner(road, out)
        for sharing, vehicles in TRAFFIC_CASES:
            values = {"network.sharing": sharing, "traffic.vehicles": vehicles}
            results.append(plql.evaluate_run(out, overrides=values))
    return results


if __name__ == "__main__":
    main(
        __doc__,
        Benchmark(agents),
        Benchmark(probes),
        Benchmark(many_beams),
        Benchmark(measured_maps, repeats=3),
        Benchmark(shared_beams),
    )
