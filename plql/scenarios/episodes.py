"""What a policy did in a scenario, and estimates from that with their 95% intervals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    value: float
    errors: np.ndarray  # each independent unit's part in the error, or else resampled values
    resampled: bool = False
    sums: np.ndarray | None = None  # of a ratio: [2, units] what lies above and below the line

    def minus(self, other: "Estimate") -> "Estimate":
        """Paired: both must come from the same units."""
        return Estimate(self.value - other.value, self.errors - other.errors, self.resampled)

    def half_width(self, quantile: float) -> float:
        if self.resampled:
            return float(np.ptp(np.percentile(self.errors, [2.5, 97.5])) / 2)
        return float(quantile * self.errors.std(ddof=1) / np.sqrt(len(self.errors)))


def ratio(above: np.ndarray, below: np.ndarray, of_nothing: float = 0.0) -> Estimate:
    """sum(above) / sum(below) over independent units, with errors by the delta method."""
    sums = np.array([above, below], float)
    if not below.any():
        return Estimate(of_nothing, np.zeros(len(below)), sums=sums)
    value = float(above.sum() / below.sum())
    return Estimate(value, (above - value * below) / below.mean(), sums=sums)


def students_t(count: int) -> float:
    """The quantile for a mean of that many."""
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(count - 1, 0.975))


@dataclass(frozen=True)
class Episodes:
    """Columns with a row for each trip. An exact result has one row: the expected trip."""

    data_gbit: np.ndarray
    time_s: np.ndarray
    handovers: np.ndarray
    connected_s: np.ndarray
    units: int  # the rows form this many independent groups of equal size

    def ratio(self, above: np.ndarray, below: np.ndarray, of_nothing: float = 0.0) -> Estimate:
        """Of two columns."""
        above, below = (column.reshape(self.units, -1).sum(axis=1) for column in (above, below))
        return ratio(above, below, of_nothing)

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
