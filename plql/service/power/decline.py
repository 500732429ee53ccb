"""Whether a service does clearly worse than it used to.

Each report gives the share of its ticks in which a probe was clearly stronger than the held beam.
The service does worse if the median share of its last ten reports is above the usual one by more
than `_LEAST_RISE` plus the usual scatter. Power itself is no guide: on an unchanged street, the
mean of ten drives has moved by over 10 dB. It counts reports and not minutes, since traffic may be
of any density.
"""

import math
from typing import Annotated, Protocol

import numpy as np

from plql.core.jit import record_type
from plql.service.power.tally import Tally

WINDOW = 10  # reports
_LEAST_RISE = 0.11
_LEAST_TICKS = 10  # a shorter report is passed over
_LEAST_USUAL = 5  # reports, before there is a verdict
_MOST_USUAL = 5000  # older ones fade


class Decline(Protocol):
    reports: Annotated[int, "<i8"]  # so far
    recent: Annotated[np.ndarray, ("<f8", WINDOW)]  # the last ones' shares, as a ring
    usual_reports: Annotated[int, "<i8"]  # those before, but for the times when it did worse
    usual_mean: Annotated[float, "<f8"]
    usual_variance: Annotated[float, "<f8"]
    is_worse: Annotated[bool, "?"]


DECLINE = record_type(Decline)


def add_report(decline: np.ndarray, tally: Tally) -> None:
    """`decline` is one DECLINE record, with no shape."""
    if tally.ticks < _LEAST_TICKS:
        return
    oldest = int(decline["reports"]) % WINDOW
    if decline["reports"] >= WINDOW and not decline["is_worse"]:
        _add_to_usual(decline, decline["recent"][oldest])
    decline["recent"][oldest] = tally.missed / tally.ticks
    decline["reports"] += 1
    if decline["usual_reports"] >= _LEAST_USUAL:
        margin = _LEAST_RISE + math.sqrt(decline["usual_variance"])
        if decline["is_worse"]:  # so that the warning does not flicker
            margin /= 2
        decline["is_worse"] = recent_share(decline) > decline["usual_mean"] + margin


def recent_share(decline: np.ndarray) -> float:
    """The lower of the two middle ones, so that more than half of the reports reach it."""
    return float(np.sort(decline["recent"])[(WINDOW - 1) // 2])


def _add_to_usual(decline: np.ndarray, share: float) -> None:
    decline["usual_reports"] += 1
    weight = 1 / min(int(decline["usual_reports"]), _MOST_USUAL)
    error = share - decline["usual_mean"]
    decline["usual_mean"] += weight * error
    decline["usual_variance"] = (1 - weight) * (decline["usual_variance"] + weight * error**2)
