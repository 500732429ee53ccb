"""The three ways to write the table, with 10 audited Ray learners and 10 million transitions."""

import tempfile
from collections.abc import Iterator

from harness import Figures, benchmark

import plql


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for writers in ("serial", "locked", "racing"):
        with tempfile.TemporaryDirectory() as out:
            summary = plql.run_training(writers=writers, audit=True, seed=repeat, out=out)
            audit = plql.audit_run(out)
        yield (
            f"`{writers}`",
            {
                "million transitions/s": summary["transitions_per_s"] / 1e6,
                "lost updates": audit["lost_updates"],
                "serializable": audit["serializable"],
                "share of optimal": summary["policies"]["learned"]["share_of_optimal"],
            },
        )


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=2)
