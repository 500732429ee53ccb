"""The time of `planner`'s decision with four probes, on a road and on one ten times as long."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
from harness import Figures, benchmark, seconds
from recorded import trained


def drives(count: int, length_m: int, seed: int) -> pl.DataFrame:
    """Made up, and as dense as a real street's. Every 50 m one station's 64 beams sweep again."""
    rng, samples = np.random.default_rng(seed), int(length_m / 0.8)
    trip, step = np.indices((count, samples)).reshape(2, -1)
    along_m = 0.8 * step + rng.uniform(0, 0.8, count)[trip]
    off_beams = (along_m % 50 * 1.28)[:, None] - np.arange(64)
    power_db = -np.minimum((off_beams / 2) ** 2, 15) + rng.normal(0, 0.7, off_beams.shape)
    columns = {
        "trip": trip,
        "time_s": step / 10,
        "position_m": along_m + rng.normal(0, 1, count)[trip],
    }
    return pl.DataFrame(columns | {f"beam_{n}": beam for n, beam in enumerate(power_db.T)})


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    usual = {}
    for times in (1, 10):
        values = {"log.unit": "db", "run.transitions": 10_000 * times}
        street = trained(drives(50, 50 * times, 0), drives(60 // times, 50 * times, 1), values)
        for age in (1, 0):
            scenario = street.scored.under({"network.probes": 4, "network.probe_age": age})
            policy = street.run.policy(scenario)
            loss_db = scenario.rollout(policy).samples["loss"].mean()  # which also compiles
            each_us = (
                1e6 * seconds(partial(scenario.rollout, policy), 3) / len(scenario.world.start)
            )
            ratio = each_us / usual.setdefault(age, each_us)
            figures = {"µs a decision": each_us, "times the short road": ratio, "dB lost": loss_db}
            yield f"{50 * times} m, age {age}", figures


if __name__ == "__main__":
    benchmark(__doc__, measure)
