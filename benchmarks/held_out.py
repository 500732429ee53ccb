"""Train and held-out scores of `planner` on a measured road, with and without smoothing.

python benchmarks/held_out.py TRAIN TEST [section.key=value ...]
"""

import sys
import tempfile

import numpy as np

import plql
from plql.config import parse_assignments


def scores(train: str, test: str, values: dict, seed: int) -> list[float]:
    with tempfile.TemporaryDirectory() as out:
        options = {"agent": "planner", "backend": "local", "seed": seed, "out": out}
        plql.run_training(log=train, overrides=values | {"evaluation.curve_points": 1}, **options)
        seen, unseen = (plql.evaluate_run(out, log=log)["policies"] for log in (train, test))
    shares = seen["learned"], unseen["learned"], unseen["training_optimal"], unseen["a3"]
    return [score["share_of_optimal"] for score in shares] + [unseen["optimal"]["rate_gbps"]]


if __name__ == "__main__":
    train, test, *assignments = sys.argv[1:]
    print("| smoothing (m) | planner, train | planner, test | training optimum, test | a3, test |")
    for smoothing_m in (0, 2.5, 5, 10):
        values = parse_assignments(assignments) | {"log.smoothing_m": smoothing_m}
        *shares, best = np.mean([scores(train, test, values, seed) for seed in range(3)], axis=0)
        print(f"| {smoothing_m} |", *(f"{share:.3f} |" for share in shares), flush=True)
    print(f"The test drives' own optimum: {best:.4g} Gbit/s")
