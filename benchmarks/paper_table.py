"""The reference policies and the paper's learner, as means over five roads."""

import tempfile

import numpy as np

import plql

METRICS = ("rate_gbps", "handovers", "disconnection", "share_of_optimal")
BUDGETS = [(1, 10_000), (10, 100_000), (100, 600_000), ("all", 600_000), (10, 10_000_000)]


def policies(learners: int | str, transitions: int, probe_accuracy: float = 0) -> list[dict]:
    runs = []
    for road in range(5):
        with tempfile.TemporaryDirectory() as out:
            overrides = {"road.seed": road, "channel.probe_accuracy": probe_accuracy}
            options = {"learners": learners, "transitions": transitions, "overrides": overrides}
            runs.append(plql.run_training(backend="local", out=out, **options)["policies"])
    return runs


def row(label: str, runs: list[dict], policy: str) -> None:
    means = [np.mean([run[policy][metric] for run in runs]) for metric in METRICS]
    print("| {} | {:.2f} | {:.0f} | {:.2f} | {:.3f} |".format(label, *means))


def main() -> None:
    print("| policy | rate (Gbit/s) | handovers | disconnection | share of optimal |")
    print("|---|---|---|---|---|")
    stale, true = policies(1, 1), policies(1, 1, probe_accuracy=1)
    for policy in list(stale[0])[1:]:
        row(f"`{policy}`", stale, policy)
    row("`max_rate`, true probes", true, "max_rate")
    for learners, transitions in BUDGETS:
        label = f"`paper`, learners {learners}, {transitions:,} transitions"
        row(label, policies(learners, transitions), "learned")


if __name__ == "__main__":
    main()
