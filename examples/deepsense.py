"""The recordings of DeepSense 6G as they were published, as the logs of a study."""

import os
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from make_street_logs import COLUMNS, drive

# Floor and ceiling, which give the rates. Any other street takes its training drives' range.
LIMITS_DB = {1: (-17, -6), 3: (-11, -3), 8: (-21, -14), 9: (-20, -1)}
_HOLDOUT = {9: 0.205}  # drives 109 to 136, as in Kang et al.; of the others, a quarter
_STEP_S = 0.1
# Recordings that are known to be of one street. An interval counts them once.
_SAME_STREET = {"street 1": "1, 8, 9", "street 8": "1, 8, 9", "street 9": "1, 8, 9"}
_SAME_STREET |= {"street 2": "2, 5", "street 5": "2, 5"}


def streets() -> list[dict]:
    """The settings of each. Without the published ones, four that are made up."""
    if found := published():
        return [log | {"group": _SAME_STREET.get(log["label"])} for log in found]
    warnings.warn("PLQL_TEST_DATA names no DeepSense streets, so these are made up", stacklevel=1)
    return [_made_up(seed) for seed in range(1, 5)]


def street_9() -> list[dict]:
    """The recording that others have published on. Without it, the last that `streets` has."""
    return streets()[-1:]


def published() -> list[dict]:
    """Whichever of the nine are in the folder that PLQL_TEST_DATA names, or below it."""
    folder, found = os.environ.get("PLQL_TEST_DATA"), []
    for number in range(1, 10) if folder else ():
        kinds = "unit1_pwr_60ghz", "unit2_loc", "seq_index"
        paths = [next(Path(folder).rglob(f"scenario{number}_{k}_[0-9]*.npy"), None) for k in kinds]
        if all(paths):
            floor_db, ceiling_db = LIMITS_DB.get(number, (None, None))
            street = {
                "label": f"street {number}",
                "log.file": _log(*map(np.load, paths)),
                "log.holdout": _HOLDOUT.get(number, 0.25),
                "log.unit": "linear",
                "log.floor_db": floor_db,
                "log.ceiling_db": ceiling_db,
                "log.interpolate": False,  # that would use later fixes
            }
            found.append(street)
    return found


def _log(power: np.ndarray, place: np.ndarray, trip: np.ndarray) -> pl.DataFrame:
    """The drives of more than two samples, with the GPS as it was recorded."""
    columns = {"trip": trip.ravel(), "latitude": place[:, 0], "longitude": place[:, 1]}
    log = pl.DataFrame(columns | {f"beam_{n}": beam for n, beam in enumerate(power.T)})
    log = log.with_columns(time_s=pl.int_range(pl.len()).over("trip") * _STEP_S)
    return log.filter(pl.len().over("trip") > 2)


def _made_up(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    rows = np.vstack([drive(rng, number, drift_m=number / 8) for number in range(24)])
    log = pl.DataFrame(rows, COLUMNS, orient="row").cast({"trip": int})
    return {"label": f"made-up {seed}", "log.file": log, "log.holdout": 0.25}
