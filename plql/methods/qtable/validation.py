"""Kernels check no bounds, so reports and stored state are checked before they reach one."""

from collections.abc import Collection, Mapping

import numpy as np

from plql.methods.qtable.layout import UNREACHABLE, Layout
from plql.road.coverage import NO_LINK, Coverage, heading
from plql.road.radio_map import LEVELS
from plql.road.world import TRANSITION, World, are_on_trips

_LARGEST = 1e18


def possible(reports: np.ndarray, coverage: Coverage, layout: Layout) -> np.ndarray:
    """[reports] whether each can be applied to the table."""
    zone = reports["zone"]
    next_zone = reports["next_zone"]
    direction = reports["direction"]
    action = reports["action"]
    done = reports["done"] > 0

    good = _has_sound_numbers(reports, coverage)
    # It starts in a state of the table, and takes a beam that covers the zone.
    good &= _is_state(coverage, layout, zone, direction, reports["beam"])
    place, exists = _place(coverage, zone, action)
    good &= exists & (coverage.place_link[place] != NO_LINK)
    # It ends within that beam's reach and, unless the trip is over, in a state further on.
    _, exists = _place(coverage, next_zone, action)
    ahead = (next_zone.astype(int) - zone) * heading(direction) > 0  # type: ignore[arg-type]
    goes_on = ahead & _is_state(coverage, layout, next_zone, direction, action)
    return good & exists & (done | goes_on)


def _has_sound_numbers(reports: np.ndarray, coverage: Coverage) -> np.ndarray:
    """[reports] whether the levels, speeds, reward, duration and probes are in range."""
    good = (reports["level"] < LEVELS) & (reports["next_level"] < LEVELS)
    good &= _is_speed(coverage, reports["speed_mps"])
    good &= _is_speed(coverage, reports["next_speed_mps"])
    good &= (reports["reward_gbit"] >= 0) & (reports["reward_gbit"] < _LARGEST)
    good &= (reports["duration_s"] > 0) & (reports["duration_s"] < _LARGEST)
    if reports.dtype != TRANSITION:
        good &= (reports["probe_beam"] < len(coverage.beam_station)).all(axis=1)
        good &= (reports["probe_level"] < LEVELS).all(axis=1)
        for name in ("outage_s", "along_m", "probe_gbps"):
            values = reports[name]
            good &= np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    return good


def _place(coverage: Coverage, zone: np.ndarray, beam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each zone and beam, and whether it exists. If not, it is still a safe index."""
    offset = coverage.place_offset.take(beam, mode="clip")
    place = np.clip(offset + zone, 0, len(coverage.place_beam) - 1)
    return place, (coverage.place_beam[place] == beam) & (coverage.place_zone[place] == zone)


def _is_state(
    coverage: Coverage, layout: Layout, zone: np.ndarray, direction: np.ndarray, beam: np.ndarray
) -> np.ndarray:
    place, exists = _place(coverage, zone, beam)
    return exists & (direction < 2) & (layout.first_choice[place, direction % 2] != UNREACHABLE)


def _is_speed(coverage: Coverage, speed_mps: np.ndarray) -> np.ndarray:
    return np.isin(speed_mps, coverage.min_speed_mps + np.arange(coverage.speeds))


def range_flaw(
    arrays: Mapping[str, np.ndarray], signed: Collection[str] = (), unchecked: Collection[str] = ()
) -> str | None:
    """Names an array of numbers that are not finite, or are negative though it is not `signed`."""
    for name, array in arrays.items():
        if array.dtype.names or name in unchecked:
            continue
        least = -_LARGEST if name in signed else 0.0
        if not ((array >= least) & (array <= _LARGEST)).all():
            return f"{name} has impossible values"
    return None


def vehicles_flaw(
    world: World, coverage: Coverage, layout: Layout, vehicles: np.ndarray
) -> str | None:
    """What is impossible about stored vehicles, if anything."""
    driving = vehicles[vehicles["on_road"] > 0]
    good = _is_state(coverage, layout, driving["zone"], driving["direction"], driving["beam"])
    good &= _is_speed(coverage, driving["speed_mps"]) & (driving["level"] < LEVELS)
    good &= are_on_trips(world, driving)
    counters = vehicles["clock"], vehicles["transitions"]
    counters_in_range = all(0 <= each.min() <= each.max() < _LARGEST for each in counters)
    return None if counters_in_range and good.all() else "a vehicle is where none can be"
