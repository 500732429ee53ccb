"""Kernels check no bounds, so reports and stored state are checked before they reach one."""

from collections.abc import Collection, Mapping

import numpy as np

from plql.methods.qtable.layout import UNREACHABLE, Layout
from plql.road.coverage import NO_LINK, Coverage, heading
from plql.road.radio_map import LEVELS
from plql.road.world import TRANSITION, World, are_on_trips

_LARGEST = 1e18


def possible(t: np.ndarray, coverage: Coverage, layout: Layout) -> np.ndarray:
    """Which transitions can be applied. Kernels check no bounds, so a damaged one must not be."""
    ahead = (t["next_zone"].astype(int) - t["zone"]) * heading(t["direction"])  # type: ignore[arg-type]
    good = (t["done"] > 0) | (ahead > 0)
    good &= (t["direction"] < 2) & (t["level"] < LEVELS) & (t["next_level"] < LEVELS)
    good &= (t["reward_gbit"] >= 0) & (t["reward_gbit"] < _LARGEST)
    good &= (t["duration_s"] > 0) & (t["duration_s"] < _LARGEST)
    if t.dtype != TRANSITION:
        good &= (t["probe_beam"] < len(coverage.beam_station)).all(axis=1)
        good &= (t["probe_level"] < LEVELS).all(axis=1)
        for name in ("outage_s", "along_m", "probe_gbps"):
            good &= np.isfinite(t[name]).all(axis=tuple(range(1, t[name].ndim)))
    place, covers = _place(coverage, t["zone"], t["action"])
    good &= covers & (coverage.place_link[place] != NO_LINK)
    good &= _is_state(coverage, layout, t["zone"], t["direction"], t["beam"])
    good &= _is_speed(coverage, t["speed_mps"]) & _is_speed(coverage, t["next_speed_mps"])
    good &= _place(coverage, t["next_zone"], t["action"])[1]
    following = _is_state(coverage, layout, t["next_zone"], t["direction"], t["action"])
    return good & ((t["done"] > 0) | following)


def _place(coverage: Coverage, zone: np.ndarray, beam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each pair, and whether it has one."""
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
        if not ((array >= -_LARGEST * (name in signed)) & (array <= _LARGEST)).all():
            return f"{name} has impossible values"
    return None


def vehicles_flaw(world: World, coverage: Coverage, layout: Layout, all_: np.ndarray) -> str | None:
    v = all_[all_["on_road"] > 0]
    good = _is_state(coverage, layout, v["zone"], v["direction"], v["beam"])
    good &= _is_speed(coverage, v["speed_mps"]) & (v["level"] < LEVELS)
    good &= are_on_trips(world, v)
    counted = all(0 <= all_[n].min() <= all_[n].max() < _LARGEST for n in ("clock", "transitions"))
    return None if counted and good.all() else "a vehicle is where none can be"
