"""The reference policies and the agents on generated roads 0 to 19, with 10 learners.

The defaults were chosen on roads 100 and up.
"""

from collections.abc import Iterator

import numpy as np
from harness import Figures, benchmark, in_parallel, mean_of, on_road, ray_session

FAST, BURSTY = {"traffic.speed_mps": 30}, {"channel.persistence": 0.8}
CASES = [
    ("paper", 600_000, "all vehicles", {"run.learners": "all", "evaluation.trips": 200}),
    ("paper", 10_000_000, "", {}),
    ("zoned", 600_000, "", {}),
    ("zoned", 10_000_000, "", {}),
    ("planner", 2000, "", {}),
    ("planner", 10_000, "", {}),
    ("planner", 2000, "all probes", {"network.probes": "all"}),
    ("planner", 20_000, "a third of the beams change at 10,000", {"road.changes_at": [10_000]}),
    ("zoned", 3_000_000, "30 m/s", FAST),
    ("planner", 20_000, "30 m/s", FAST | {"evaluation.trips": 200}),
    ("zoned", 3_000_000, "persistence 0.8", BURSTY),
    ("planner", 20_000, "persistence 0.8", BURSTY),
]


def figures(runs: list[dict], policy: str) -> Figures:
    return {
        "share of optimal": mean_of(runs, policy, "share_of_optimal"),
        "worst road": min(run["policies"][policy]["share_of_optimal"] for run in runs),
        "rate (Gbit/s)": mean_of(runs, policy, "rate_gbps"),
        "handovers": mean_of(runs, policy, "handovers"),
    }


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for number, (agent, transitions, case, values) in enumerate(CASES):
        values = {"agent.name": agent, "run.transitions": transitions} | values
        runs = in_parallel(on_road, [(road, values) for road in range(20)])
        if number == 0:
            for policy in (
                "optimal",
                "upper_bound",
                "blockage_aware",
                "a3",
                "a3_tuned",
                "max_rate",
            ):
                yield f"`{policy}`", figures(runs, policy)
        elif (agent, case) == ("planner", "30 m/s"):
            for policy in ("a3", "a3_tuned"):
                yield f"`{policy}`, 30 m/s", figures(runs, policy)
        delivered = {"while learning": np.mean([run["delivered_share"] for run in runs])}
        row = f"`{agent}`, {transitions:,}" + f", {case}" * bool(case)
        yield row, figures(runs, "learned") | delivered


if __name__ == "__main__":
    with ray_session(None):
        benchmark(__doc__, measure, repeats=1)
