"""Whether a vehicle's clock can be right: it counts seconds, runs forward, and does not leap."""

import math
import time
from typing import NamedTuple

from plql.core.errors import InputError

_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_MOVING_MPS = 1.0  # a slower vehicle counts as standing
_TOP_SPEED_MPS = 100.0
_AGREEMENT_FACTOR = 30  # two distances agree if they differ by less than this factor
_LONG_STEP_S = 5.0  # at 200 ticks a second, a clock in milliseconds steps by this much
_PAUSE_S = 10.0  # a longer step may have been a leap
_HOUR_S = 3600.0
_YEAR_S = 365 * 24 * _HOUR_S
_IF_SET = "If its clock has been set, let it leave and join again"


class Step(NamedTuple):
    """From one tick to the next."""

    from_s: float
    to_s: float
    moved_m: float
    from_mps: float | None  # the speeds that the two ticks give
    to_mps: float | None
    goes_on: bool  # from about the same place, in the same direction


class Clock(NamedTuple):
    """What a vehicle's ticks so far have shown of its clock."""

    before_s: float  # the time of the tick before the latest
    heard_at_s: float  # when the latest came, by this machine's clock
    moved_at_s: float  # the time of the latest tick with a new position
    pace_mps: float  # by its positions, up to then
    # Two measures of the distance covered while moving. They are summed until they first agree.
    driven_m: float  # by its positions
    claimed_m: float  # by its speeds and times
    in_seconds: bool  # a clock keeps its unit, so once this is clear no halt can put it in doubt


def first_clock(time_s: float) -> Clock:
    return Clock(-math.inf, time.monotonic(), time_s, 0.0, 0.0, 0.0, in_seconds=False)


def is_set_back(clock: Clock, last_s: float, time_s: float) -> bool:
    """Whether the last tick was a leap, and the clock has now come back to where it was."""
    return clock.before_s <= time_s < last_s - _PAUSE_S


def ticked(clock: Clock, step: Step) -> Clock:
    """The clock after one more tick. Raises InputError if that tick's time cannot be right."""
    elapsed_s = step.to_s - step.from_s
    if elapsed_s < 0:
        raise InputError(
            f"time_s is {step.to_s!r}: must not be before the last tick's {step.from_s!r}. "
            + _IF_SET
        )
    if elapsed_s == 0:
        return clock
    now_s = time.monotonic()
    if elapsed_s > _HOUR_S:
        _check_leap(clock, step, waited_s=now_s - clock.heard_at_s)
    _, _, moved_at_s, pace_mps, driven_m, claimed_m, in_seconds = clock
    if step.moved_m:
        pace_mps = step.moved_m / (step.to_s - moved_at_s)
        moved_at_s = step.to_s
    if not in_seconds:
        if step.from_mps is None or step.to_mps is None:
            _check_pace(step, pace_mps)
            in_seconds = pace_mps >= _MOVING_MPS or elapsed_s < _LONG_STEP_S
        elif min(step.from_mps, step.to_mps) >= _MOVING_MPS:
            driven_m += step.moved_m
            claimed_m += elapsed_s * (step.from_mps + step.to_mps) / 2
            _check_distances(step.to_s, driven_m, claimed_m)
            in_seconds = driven_m > 0 and claimed_m < _AGREEMENT_FACTOR * driven_m
    return Clock(step.from_s, now_s, moved_at_s, pace_mps, driven_m, claimed_m, in_seconds)


def _check_leap(clock: Clock, step: Step, waited_s: float) -> None:
    """A simulation may skip a night between two drives, but not in the middle of one."""
    was_moving = clock.pace_mps >= _MOVING_MPS and step.from_s - clock.moved_at_s < _PAUSE_S
    longest_s = _HOUR_S if was_moving and step.goes_on else _YEAR_S
    if step.to_s - step.from_s > waited_s + longest_s:
        raise InputError(
            f"time_s is {step.to_s!r}: a leap from the last tick's {step.from_s!r}. Is it in "
            f"seconds, and not in nanoseconds? {_IF_SET}"
        )


def _check_pace(step: Step, pace_mps: float) -> None:
    """With no speed given: refuse rare ticks at a crawl, which are a drive in another unit."""
    for scale, unit in _UNITS.items():
        is_rare = step.to_s - step.from_s >= _LONG_STEP_S * scale / 1e3
        if step.moved_m and is_rare and _MOVING_MPS / 2 < scale * pace_mps < _TOP_SPEED_MPS:
            raise InputError(
                f"time_s is {step.to_s!r}: by its times and positions the vehicle drives at "
                f"{pace_mps:.2g} m/s. Is the time in {unit}? Give seconds; if it does crawl so, "
                "give speed_mps too"
            )


def _check_distances(time_s: float, driven_m: float, claimed_m: float) -> None:
    for scale, unit in _UNITS.items():
        if scale / 3 * driven_m < claimed_m < 3 * scale * driven_m:
            raise InputError(
                f"time_s is {time_s!r}: by its times and speeds the vehicle has driven "
                f"{claimed_m:,.0f} m, and by its positions {driven_m:.3g} m. "
                f"Is the time in {unit}? Give seconds, and positions in metres"
            )
