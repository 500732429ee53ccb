"""Shares of `informed` over handover time h and probe accuracy a, on roads 0 to 19.

`planner` has all probes and 20,000 transitions. Each setting also runs on Ray, on one road.
"""

import tempfile
from collections.abc import Iterator
from itertools import product

from harness import Figures, benchmark, in_parallel, mean_of, on_road, ray_session

import plql

PLANNER = {"agent.name": "planner", "network.probes": "all", "evaluation.trips": 200}
SHARE = "share_of_informed"


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for number, (handover_s, accuracy) in enumerate(product((0.02, 0.08, 0.5), (0, 0.5, 0.9, 1))):
        values = PLANNER | {"network.handover_s": handover_s, "channel.probe_accuracy": accuracy}
        runs = in_parallel(on_road, [(road, values) for road in range(20)])
        figures = {
            name: mean_of(runs, name, SHARE)
            for name in ("learned", "max_rate", "a3", "a3_tuned", "optimal")
        }
        with tempfile.TemporaryDirectory() as out:
            values |= {
                "road.seed": number,
                "evaluation.curve_points": 1,
                "run.vehicles_per_actor": 5,
            }
            on_ray = plql.run_training(overrides=values, audit=True, out=out)
            figures["learned on Ray"] = on_ray["policies"]["learned"][SHARE]
            figures["clean audit"] = plql.audit_run(out)["serializable"]
        yield f"h = {handover_s} s, a = {accuracy}", figures


if __name__ == "__main__":
    with ray_session(None):
        benchmark(__doc__, measure, repeats=1)
