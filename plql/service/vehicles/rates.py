"""The data that vehicles report, held against the road's rates."""

import warnings

import numpy as np

from plql.core.errors import InputError
from plql.road.locator import finite
from plql.road.radio_map import LEVELS

_SLACK = 1.25  # data may exceed a level's rate by this factor, since that may be only a mean
_REFUSED_FACTOR = 5  # this many times the top rate is a mistake, and not a faster radio
_ZEROS_IN_A_ROW = 10  # a few are no mistake: a link may fail just before its level is read
_UNITS = {1e9: "bits", 1.25e8: "bytes", 1e6: "kilobits", 1e3: "megabits"}
_NO_LEVEL = (
    "data_gbit has come without a level, so the service takes the level with the nearest rate. "
    "That is too low where vehicles share a beam: give level with each tick"
)
_LEVEL_0 = (
    "data_gbit keeps coming with level 0, which says that the beam brought next to nothing, and "
    "planner learns from the levels: give the level that the beam showed"
)


class Rates:
    """The road's rates. A connection has one of these, so it is warned of each mistake once."""

    def __init__(self, rates_gbps: np.ndarray, levels_above: int) -> None:
        self._gbps: list[float] = rates_gbps.tolist()
        self._top_gbps = max(self._gbps)
        self.most_gbps = _SLACK * self._top_gbps
        above = np.arange(LEVELS) + levels_above
        self.most_gbps_at: list[float] = (_SLACK * rates_gbps.take(above, mode="clip")).tolist()
        self._warned: set[str] = set()

    def level_of(self, gbps: float) -> int:
        """The level with the nearest rate."""
        gaps = [abs(rate - gbps) for rate in self._gbps]
        return gaps.index(min(gaps))

    def check(self, data_gbit: float, duration_s: float) -> None:
        """Refuse data that cannot be right."""
        if finite("data_gbit", data_gbit) < 0:
            raise InputError(f"data_gbit is {data_gbit!r}: must not be negative")
        if data_gbit > _REFUSED_FACTOR * self._top_gbps * duration_s:
            raise InputError(self._too_much(data_gbit, duration_s))

    def warn(self, mistake: str, message: str, stacklevel: int) -> None:
        """Warn, unless this mistake has come before. `stacklevel` counts from the caller."""
        if mistake not in self._warned:
            self._warned.add(mistake)
            warnings.warn(message, stacklevel=stacklevel + 1)

    def excess(self, data_gbit: float, duration_s: float) -> str:
        """The warning for data that is clipped."""
        return f"{self._too_much(data_gbit, duration_s)}. It counts as {self.most_gbps:g} Gbit/s"

    def _too_much(self, data_gbit: float, duration_s: float) -> str:
        factor = data_gbit / (self.most_gbps * duration_s)
        likely_units = [unit for scale, unit in _UNITS.items() if 0.01 < factor / scale <= 1]
        if likely_units:
            cause = f"is it in {likely_units[0]}? Give gigabits"
        else:
            cause = "is it a running total, or a rate? If not, raise channel.rates_gbps"
        return (
            f"data_gbit is {data_gbit:g} in {duration_s:g} s, and this road carries "
            f"{self._top_gbps:g} Gbit/s at most: {cause}"
        )


class Meter:
    """Clips one vehicle's data after `Rates.check`, and warns of what looks wrong."""

    def __init__(self) -> None:
        self._zeros = 0  # how often in a row data has come with level 0

    def counted(
        self, rates: Rates, data_gbit: float, duration_s: float, level: int | None, stacklevel: int
    ) -> float:
        """The data that counts. `stacklevel` leads from the caller to the user's program."""
        stacklevel += 1
        if level is None and data_gbit > 0:
            rates.warn("no level", _NO_LEVEL, stacklevel)
        elif level:
            self._zeros = 0
        elif data_gbit > 0 and rates.level_of(data_gbit / duration_s) > 0:
            self._zeros += 1
            if self._zeros >= _ZEROS_IN_A_ROW:
                rates.warn("level 0", _LEVEL_0, stacklevel)
        most_gbit = rates.most_gbps * duration_s
        if data_gbit > most_gbit:
            rates.warn("excess", rates.excess(data_gbit, duration_s), stacklevel)
        return min(data_gbit, most_gbit)
