"""What a policy did in a scenario, and estimates from that with their 95% intervals."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

# Fewer simulated trips are too often all of one kind, such as one direction, or all alike.
_LEAST_TRIPS, _LEAST_IF_ALIKE = 5, 100


class Estimate(NamedTuple):
    value: float
    errors: np.ndarray  # each independent unit's part in the error
    sums: np.ndarray | None = None  # of a ratio: [2, units] what lies above and below the line
    reach: float | None = None  # of a percentile: its half-width, in place of `errors`
    too_few: bool = False  # this metric needs more data for an interval
    simulated_trips: int = 0  # behind it; 0 on recorded drives

    def minus(self, other: "Estimate") -> "Estimate":
        """Paired: both must come from the same units."""
        reach = None
        if self.reach is not None and other.reach is not None:
            # Percentiles move in steps, so their errors cannot be trusted to cancel.
            reach = math.hypot(self.reach, other.reach)
        value, errors = self.value - other.value, self.errors - other.errors
        too_few = self.too_few or other.too_few
        return self._replace(value=value, errors=errors, sums=None, reach=reach, too_few=too_few)

    def half_width(self, quantile: float) -> float:
        """That many standard errors."""
        return float(quantile * self.errors.std(ddof=1) / np.sqrt(len(self.errors)))

    def ci95(self) -> float | None:
        """The half-width of the 95% interval, or None where it would not cover.

        A mean over drives has plain Student's t, which a reader can check from the drives' scores.
        """
        if self.too_few:
            return None
        if self.reach is not None:
            return self.reach or None
        if not self.simulated_trips:
            return self.half_width(students_t(len(self.errors)))
        width = self.half_width(_skewed_t(self.errors))
        alike = width < 1e-12 * max(1, abs(self.value))  # up to rounding
        enough = self.simulated_trips >= (_LEAST_IF_ALIKE if alike else _LEAST_TRIPS)
        return width if enough else None


def ratio(above: np.ndarray, below: np.ndarray, of_nothing: float = 0.0) -> Estimate:
    """sum(above) / sum(below) over independent units, with errors by the delta method."""
    sums = np.array([above, below], float)
    if not below.any():
        return Estimate(of_nothing, np.zeros(len(below)), sums=sums)
    value = float(above.sum() / below.sum())
    return Estimate(value, (above - value * below) / below.mean(), sums=sums)


def fifth_percentile(
    values: np.ndarray, weights: np.ndarray, unit: np.ndarray, too_few: bool
) -> Estimate:
    """Of weighted values, each from the independent unit of that number.

    Its interval is Woodruff's: that of the share which lies below it, read back as values.
    """
    distinct, rank = np.unique(values, return_inverse=True)
    up_to, totals = np.bincount(rank, weights).cumsum(), np.bincount(unit, weights)

    def passed(share: float) -> float:
        return float(distinct[(up_to > (share + 1e-12) * up_to[-1]).argmax()])

    value = passed(0.05)
    if too_few:
        return Estimate(value, np.zeros(len(totals)), too_few=True)
    # Many values may equal it, so the share is taken both without and with those.
    lows = values < value, values <= value
    shares = [ratio(np.bincount(unit, weights * low), totals) for low in lows]
    margin = max(share.half_width(students_t(len(totals))) for share in shares)
    least, most = passed(max(0.05 - margin, 0)), passed(min(0.05 + margin, 1 - 1e-9))
    return Estimate(value, np.zeros(len(totals)), reach=max(value - least, most - value))


def students_t(count: int) -> float:
    """The quantile for a mean of that many."""
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(count - 1, 0.975))


def _skewed_t(errors: np.ndarray) -> float:
    """Student's t on the longer side of skewed errors, as rare events have (Cornish-Fisher)."""
    t, centred = students_t(len(errors)), errors - errors.mean()
    skew = np.mean((centred / centred.std()) ** 3) if centred.std() else 0.0
    return float(t + abs(skew) * (2 * t**2 + 1) / (6 * math.sqrt(len(errors))))


@dataclass(frozen=True)
class Episodes:
    """Columns with a row for each trip. An exact result has one row: the expected trip."""

    data_gbit: np.ndarray
    time_s: np.ndarray
    handovers: np.ndarray
    connected_s: np.ndarray
    units: int  # the rows form this many independent groups of equal size
    simulated: ClassVar[bool] = True

    def ratio(self, above: np.ndarray, below: np.ndarray, of_nothing: float = 0.0) -> Estimate:
        """Of two columns."""
        above, below = (column.reshape(self.units, -1).sum(axis=1) for column in (above, below))
        trips = len(self.time_s) if self.simulated else 0
        return ratio(above, below, of_nothing)._replace(simulated_trips=trips)

    def rate(self) -> Estimate:
        """Equation 6: all data over all time."""
        return self.ratio(self.data_gbit, self.time_s)

    def trip_mean(self, column: np.ndarray) -> Estimate:
        return self.ratio(column, np.ones(len(column)))

    def time_mean(self, integral: np.ndarray) -> Estimate:
        """Of a quantity, given its integral over each trip's time."""
        return self.ratio(integral, self.time_s)

    @staticmethod
    def of(totals: np.ndarray) -> "Episodes":
        """From [trips, 4] `Totals` of independent trips."""
        data_gbit, time_s, handovers, connected_s = totals.T
        return Episodes(data_gbit, time_s, handovers, connected_s, len(totals))
