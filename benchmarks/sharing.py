"""Shared beams on roads 0 to 9. `planner` has had all probes and 20,000 transitions."""

import tempfile
from collections.abc import Iterator
from itertools import product

import numpy as np
from harness import Figures, benchmark, in_parallel, mean_of, seconds

import plql
from plql.app.api.rescoring import on_a_map
from plql.app.api.stored import open_run

CASES = list(product(("beam", "station"), (20, 100)))


def train(road: int, out: str) -> None:
    values = {"road.seed": road, "network.probes": "all", "evaluation.curve_points": 1}
    plql.run_training(agent="planner", backend="local", seed=road, overrides=values, out=out)


def on_road(road: int) -> list[dict]:
    with tempfile.TemporaryDirectory() as out:
        train(road, out)
        return [
            plql.evaluate_run(
                out, overrides={"network.sharing": sharing, "traffic.vehicles": count}
            )
            for sharing, count in CASES
        ]


def costs(out: str, vehicles: int) -> Figures:
    values = {"network.sharing": "beam", "traffic.vehicles": vehicles}
    scenario, policies, _ = on_a_map(open_run(out), values)
    epochs = sum(len(each.time_s) for each in scenario.arrivals) * scenario.radio_map.zones
    scenario.rollout(policy := policies(scenario)["learned"])
    figures = {"ns an epoch": 1e9 * seconds(lambda: scenario.rollout(policy)) / epochs}
    if vehicles == 100:
        figures["`evaluate` (s)"] = seconds(lambda: plql.evaluate_run(out, overrides=values))
    return figures


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    roads = in_parallel(on_road, [(road,) for road in range(10)])
    for (sharing, vehicles), runs in zip(CASES, np.transpose(roads), strict=True):
        for policy in ("learned", "least_loaded", "optimal"):
            rate, p5, fairness = (
                mean_of(runs, policy, m) for m in ("rate_gbps", "p5_rate_gbps", "fairness")
            )
            figures = {"Gbit/s": rate, "5th percentile": p5, "fairness": fairness}
            if policy != "learned":
                figures["learned / this, rate"] = mean_of(runs, "learned", "rate_gbps") / rate
                figures["5th percentile, likewise"] = mean_of(runs, "learned", "p5_rate_gbps") / p5
            yield f"by {sharing}, {vehicles} vehicles, `{policy}`", figures
    with tempfile.TemporaryDirectory() as out:
        train(0, out)
        for vehicles in (100, 1000):
            yield f"cost with {vehicles:,} vehicles", costs(out, vehicles)


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1)
