"""The paper's learner on Ray, for 1 to 1,000 learners, over 10 million transitions."""

from collections.abc import Iterator

from harness import Figures, benchmark, memory_mb, run

from plql.core.amounts import counted

TARGET = 0.9  # of optimal
COUNTS = {1: 1, 2: 1, 5: 1, 10: 1, 20: 1, 100: 10, 1000: 100}  # learners: in each actor


def one(learners: int, per_actor: int, seed: int) -> Figures:
    memory = []

    def watch(done: int, total: int) -> None:
        if done == total and not memory:
            memory.append(memory_mb())

    values = {"run.learners": learners, "run.vehicles_per_actor": per_actor, "run.seed": seed}
    summary, curve = run(values | {"evaluation.curve_points": 100}, watch=watch)
    reached = curve[curve["share_of_optimal"] >= TARGET][0]
    return {
        "million transitions/s": summary["transitions_per_s"] / 1e6,
        "staleness (thousands)": summary["staleness"]["median"] / 1e3,
        "memory (GB)": memory[0] / 1e3,
        f"thousand iterations to {TARGET}": reached["iterations"] / 1e3,
        f"road hours to {TARGET}": reached["road_s"] / 3600,
        f"wall seconds to {TARGET}": reached["transitions"] / summary["transitions_per_s"],
    }


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for learners, per_actor in COUNTS.items():
        yield counted(learners, "learner"), one(learners, per_actor, repeat)


if __name__ == "__main__":
    benchmark(__doc__, measure)
