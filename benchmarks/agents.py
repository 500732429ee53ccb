"""How much driving `zoned` and `planner` need, with 10 learners, over roads 0 to 19.

Their defaults were chosen on roads 100 and up. With `--log FILE` it finds instead, for that road,
the shortest run that reaches 0.95 of optimal.
"""

import argparse

import numpy as np

from plql.api.inputs import load
from plql.config import parse_assignments
from plql.runtime.experiment import Experiment
from plql.runtime.ray_session import ray_session
from plql.runtime.training import train_in_memory

FAST, BURSTY = {"traffic.speed_mps": 30}, {"channel.persistence": 0.8}
CASES = [
    ("zoned", 600_000, "", {}),
    ("zoned", 10_000_000, "", {}),
    ("planner", 2000, "", {}),
    ("planner", 10_000, "", {}),
    ("planner", 20_000, "a third of the beams change at 10,000", {"road.changes_at": [10_000]}),
    ("planner", 110_000, "the same at 100,000", {"road.changes_at": [100_000]}),
    ("zoned", 3_000_000, "30 m/s", FAST),
    ("planner", 20_000, "30 m/s", FAST),
    ("zoned", 3_000_000, "persistence 0.8", BURSTY),
    ("planner", 20_000, "persistence 0.8", BURSTY),
    ("planner", 2000, "on Ray", {"run.backend": "ray"}),
    ("planner", 10_000, "on Ray", {"run.backend": "ray"}),
]


def runs(agent: str, transitions: int, values: dict, seeds: int) -> np.ndarray:
    """[seeds, 2] the share of optimal in the end, and the share delivered on the way."""
    shares = []
    for seed in range(seeds):
        run = {"agent.name": agent, "run.transitions": transitions, "run.backend": "local"}
        run |= {"road.seed": seed, "run.seed": seed}
        run |= {"evaluation.curve_points": 1, "evaluation.trips": 2}
        _, curve = train_in_memory(Experiment(*load(run | values)))
        shares.append(curve[["share_of_optimal", "delivered_share"]][-1].tolist())
    return np.array(shares)


def generated_roads() -> None:
    print("| agent | transitions | case | share of optimal | worst road | delivered share |")
    print("|---|---|---|---|---|---|")
    with ray_session(None):
        for agent, transitions, case, values in CASES:
            share, delivered = runs(agent, transitions, values, 20).T
            figures = f"{share.mean():.4f} | {share.min():.3f} | {delivered.mean():.3f}"
            print(f"| `{agent}` | {transitions:,} | {case} | {figures} |", flush=True)


def measured_road(values: dict) -> None:
    for agent, transitions in (("planner", 50.0), ("zoned", 3200.0)):
        while (share := runs(agent, round(transitions), values, 10)[:, 0].mean()) < 0.95:
            transitions *= 2**0.5
            if transitions > 1e7:
                raise SystemExit(f"{agent} stays below 0.95")
        print(f"{agent}: {share:.3f} at {transitions:,.0f} transitions", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log")
    parser.add_argument("--set", action="append", default=[])
    options = parser.parse_args()
    if options.log:
        measured_road(parse_assignments(options.set) | {"log.file": options.log})
    else:
        generated_roads()
