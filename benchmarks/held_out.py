"""`planner` on the maps of two measured roads: share of optimal on seen and on unseen rows."""

import tempfile
from collections.abc import Iterator

from harness import Figures, benchmark, measured

import plql

ROADS = {
    "DeepSense street": ("deepsense-street-{}.csv.gz", {"log.floor_db": -11, "log.ceiling_db": -2}),
    "FEUP campus": ("feup-campus-{}.csv", {}),
}


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for road, (name, limits) in ROADS.items():
        train, test = (measured(name.format(part)) for part in ("train", "test"))
        for smoothing_m in (0, 5):
            values = limits | {"log.smoothing_m": smoothing_m, "evaluation.curve_points": 1}
            with tempfile.TemporaryDirectory() as out:
                options = {"agent": "planner", "backend": "local", "seed": repeat, "out": out}
                plql.run_training(log=train, overrides=values, **options)
                seen, unseen = (
                    plql.evaluate_run(out, log=log)["policies"] for log in (train, test)
                )
            scores = {"`planner`, train": seen["learned"], "`planner`, test": unseen["learned"]}
            scores |= {
                "training optimum, test": unseen["training_optimal"],
                "`a3_tuned`, test": unseen["a3_tuned"],
            }
            yield (
                f"{road}, smoothing {smoothing_m} m",
                {n: s["share_of_optimal"] for n, s in scores.items()},
            )


if __name__ == "__main__":
    benchmark(__doc__, measure)
