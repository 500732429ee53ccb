"""Reports of power after 3GPP TS 38.214, 5.2.1.4.3: the strongest beam, and others by their gaps.

    the strongest, x, reads      floor(x) + 0.5
    one that is d dB weaker      2 floor(min(d, 30) / 2) + 1 less than that

A log may be in relative dB, so the range is not clipped.
"""

import math
from typing import Any

import numpy as np

from plql.core.jit import inline

GAP_STEP_DB = 2.0
_WIDEST_GAP_DB = 30.0


@inline
def quantised_db(value_db: Any, strongest_db: Any, is_weaker: Any) -> Any:
    """What a beam that was heard reads. The arguments are numbers, or arrays."""
    steps = np.floor(np.minimum(strongest_db - value_db, _WIDEST_GAP_DB) / GAP_STEP_DB)
    return np.floor(strongest_db) + 0.5 - is_weaker * (steps + 0.5) * GAP_STEP_DB


def quantised_rows(values_db: np.ndarray) -> np.ndarray:
    """Of [samples, beams] values, where -inf is not heard or not measured, and stays so."""
    sample, beam = np.nonzero(values_db > -np.inf)
    strongest = values_db.argmax(axis=1)[sample]
    exact_db = values_db.astype(float)
    readings = values_db.copy()
    readings[sample, beam] = quantised_db(
        exact_db[sample, beam], exact_db[sample, strongest], beam != strongest
    )
    return readings


def error_db(noise_db: float, *, quantised: bool) -> float:
    """The standard deviation of a measurement's error. A gap may lie anywhere within its step."""
    return math.hypot(noise_db, GAP_STEP_DB / math.sqrt(12)) if quantised else float(noise_db)
