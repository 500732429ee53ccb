"""The logs that the programs of examples/ read or make up, and the settings that go with them."""

from pathlib import Path

import numpy as np
import polars as pl

from plql.core.user_code import code_of

ROOT = Path(__file__).parents[2]
TRACKING = ROOT / "configs" / "tracking.toml"
NETWORK = ROOT / "configs" / "network.toml"


def streets() -> dict[str, dict]:
    """The settings of each DeepSense street under PLQL_TEST_DATA, by its label."""
    published = code_of(f"{ROOT}/examples/deepsense.py:published").value()
    return {street.pop("label"): street for street in published}


def networks() -> dict[str, pl.DataFrame]:
    """The log of each Dortmund route and operator under PLQL_TEST_DATA."""
    return code_of(f"{ROOT}/examples/dortmund.py:published").value()


def made_up_street(seed: int, drives: int = 60, drift_m: float = 0.0) -> pl.DataFrame:
    """Drives past one station of 64 beams. The GPS drifts by `drift_m` from drive to drive."""
    code = code_of(f"{ROOT}/examples/make_street_logs.py:drive")
    rng = np.random.default_rng(seed)
    rows = np.vstack([code.value(rng, trip, drift_m * trip) for trip in range(drives)])
    return pl.DataFrame(rows, code.modules[0].COLUMNS, orient="row")


def made_up_ring(seed: int) -> pl.DataFrame:
    """Eight laps past twelve cells, with latitude and longitude."""
    code = code_of(f"{ROOT}/examples/make_network_logs.py:laps")
    rows = [row for lap in code.value(seed, 8) for row in lap]
    log = pl.DataFrame(rows, code.modules[0].COLUMNS, orient="row")
    return log.cast({"latitude": float, "longitude": float})
