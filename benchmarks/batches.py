"""Batch size on Ray: throughput against staleness against the policy's quality.

Two learners. Small batches are too slow for a long run and large ones do not fit a short one, so
compare quality only between runs of one length.
"""

from collections.abc import Iterator

from harness import Figures, benchmark, run

from plql.fleet.backends.ray_session import ray_session

RUNS = {5000: (1, 10), 100_000: (10, 100, 1000, 10_000), 10_000_000: (10_000, 100_000, 1_000_000)}


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for transitions, batches in RUNS.items():
        for batch in batches:
            values = {"run.transitions": transitions, "run.batch": batch, "run.seed": repeat}
            summary, _ = run(values | {"run.learners": 2, "evaluation.curve_points": 1})
            yield (
                f"{batch:,} of {transitions:,}",
                {
                    "thousand transitions/s": summary["transitions_per_s"] / 1e3,
                    "staleness": summary["staleness"]["median"],
                    "share of optimal": summary["policies"]["learned"]["share_of_optimal"],
                },
            )


if __name__ == "__main__":
    with ray_session(None):
        benchmark(__doc__, measure)
