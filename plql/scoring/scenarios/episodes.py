"""What a policy did in a scenario, and estimates from that with their 95% intervals."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

# Fewer simulated trips are too often all of one kind, such as one direction, or all alike.
_LEAST_TRIPS = 5
_LEAST_IF_ALIKE = 100


class Estimate(NamedTuple):
    """A metric's value, and what its interval is worked out from.

    A *unit* is what is independent of the others: a trip, a drive, or a stream of traffic.
    """

    value: float
    errors: np.ndarray  # [units] the value's standard error is that of the mean of these
    sums: np.ndarray | None = None  # of a ratio: [2, units] the numerators and the denominators
    percentile_ci95: float | None = None  # of a percentile: its half-width, in place of `errors`
    too_few: bool = False  # this metric needs more data for an interval
    simulated_trips: int = 0  # behind it; 0 on recorded drives

    def minus(self, other: "Estimate") -> "Estimate":
        """The paired difference. Both estimates must come from the same units."""
        percentile_ci95 = None
        if self.percentile_ci95 is not None and other.percentile_ci95 is not None:
            # Percentiles move in steps, so their errors cannot be trusted to cancel.
            percentile_ci95 = math.hypot(self.percentile_ci95, other.percentile_ci95)
        return Estimate(
            value=self.value - other.value,
            errors=self.errors - other.errors,
            percentile_ci95=percentile_ci95,
            too_few=self.too_few or other.too_few,
            simulated_trips=self.simulated_trips,
        )

    def half_width(self, quantile: float) -> float:
        """The standard error, multiplied by `quantile`."""
        return float(quantile * self.errors.std(ddof=1) / np.sqrt(len(self.errors)))

    def ci95(self) -> float | None:
        """The half-width of the 95% interval, or None where it would not cover.

        A mean over drives has plain Student's t, which a reader can check from the drives' scores.
        """
        if self.too_few:
            return None
        if self.percentile_ci95 is not None:
            return self.percentile_ci95 or None
        if not self.simulated_trips:
            return self.half_width(students_t(len(self.errors)))
        width = self.half_width(_skewed_t(self.errors))
        alike = width < 1e-12 * max(1, abs(self.value))  # up to rounding
        least_trips = _LEAST_IF_ALIKE if alike else _LEAST_TRIPS
        return width if self.simulated_trips >= least_trips else None


def ratio(numerators: np.ndarray, denominators: np.ndarray, of_nothing: float = 0.0) -> Estimate:
    """R = sum(y) / sum(x), of [units] numerators y and denominators x.

    By the delta method, unit i has the error (y_i - R x_i) / mean(x). Where every denominator is
    0, the value is `of_nothing`.
    """
    sums = np.array([numerators, denominators], float)
    if not denominators.any():
        return Estimate(of_nothing, np.zeros(len(denominators)), sums=sums)
    value = float(numerators.sum() / denominators.sum())
    return Estimate(value, (numerators - value * denominators) / denominators.mean(), sums=sums)


def fifth_percentile(
    values: np.ndarray, weights: np.ndarray, unit: np.ndarray, too_few: bool
) -> Estimate:
    """The 5th percentile of [n] values with [n] weights. `unit` [n] says where each comes from.

    The interval is Woodruff's. If the share of weight below the percentile has the half-width m,
    the interval runs from the quantile 0.05 - m to the quantile 0.05 + m. The longer side is given.
    """
    distinct, rank = np.unique(values, return_inverse=True)
    cumulative = np.bincount(rank, weights).cumsum()
    unit_weights = np.bincount(unit, weights)
    units = len(unit_weights)

    def quantile(share: float) -> float:
        return float(distinct[(cumulative > (share + 1e-12) * cumulative[-1]).argmax()])

    value = quantile(0.05)
    if too_few:
        return Estimate(value, np.zeros(units), too_few=True)
    # Many values may equal the percentile, so the share is taken both without and with those.
    shares = [
        ratio(np.bincount(unit, weights * is_low), unit_weights)
        for is_low in (values < value, values <= value)
    ]
    margin = max(share.half_width(students_t(units)) for share in shares)
    low = quantile(max(0.05 - margin, 0))
    high = quantile(min(0.05 + margin, 1 - 1e-9))
    return Estimate(value, np.zeros(units), percentile_ci95=max(value - low, high - value))


def students_t(count: int) -> float:
    """The quantile of Student's t for the 95% interval of a mean of `count` values."""
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(count - 1, 0.975))


def _skewed_t(errors: np.ndarray) -> float:
    """Student's t on the longer side of n skewed errors, such as rare events have.

    The Cornish-Fisher expansion gives t + |skewness| (2 t^2 + 1) / (6 sqrt(n)).
    """
    t = students_t(len(errors))
    centred = errors - errors.mean()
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

    def ratio(
        self, numerators: np.ndarray, denominators: np.ndarray, of_nothing: float = 0.0
    ) -> Estimate:
        """The ratio of the sums of two columns."""
        estimate = ratio(self._unit_sums(numerators), self._unit_sums(denominators), of_nothing)
        return estimate._replace(simulated_trips=len(self.time_s) if self.simulated else 0)

    def _unit_sums(self, column: np.ndarray) -> np.ndarray:
        return column.reshape(self.units, -1).sum(axis=1)

    def rate(self) -> Estimate:
        """Equation 6: all data over all time."""
        return self.ratio(self.data_gbit, self.time_s)

    def trip_mean(self, column: np.ndarray) -> Estimate:
        return self.ratio(column, np.ones(len(column)))

    def time_mean(self, integral: np.ndarray) -> Estimate:
        """A quantity's mean over time, given its integral over each trip's time."""
        return self.ratio(integral, self.time_s)

    @staticmethod
    def of(totals: np.ndarray) -> "Episodes":
        """Episodes from the [trips, 4] `Totals` of independent trips."""
        data_gbit, time_s, handovers, connected_s = totals.T
        return Episodes(
            data_gbit=data_gbit,
            time_s=time_s,
            handovers=handovers,
            connected_s=connected_s,
            units=len(totals),
        )
