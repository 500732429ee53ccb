"""How much evidence a log holds."""

from typing import Any

import numpy as np

from plql.logs.geometry.placing import joined
from plql.logs.geometry.positions import Placed
from plql.logs.repeats import slow_refresh
from plql.road.description import FEW_SAMPLES, choices, stretches
from plql.road.drives.recording import Drives
from plql.road.radio_map import RadioMap

FEW_DRIVES = 5
_FEW_SKIPPED = 0.02  # of the zones: a road's ends, which few drives reach, often have a hole
_ZONES_M = [step * 10.0**power for power in range(-1, 7) for step in (1, 2, 5)]


def support(radio_map: RadioMap, drives: Drives | None, files: list[Placed]) -> dict[str, Any]:
    """The figures that tell whether a log can support a result."""
    if drives:
        steps_m = np.delete(np.abs(np.diff(drives.position_m)), drives.first_sample[1:-1] - 1)
        samples = len(drives.time_s)
    else:
        places_m = np.unique(joined([file.along_m[file.rows.count > 0] for file in files]))
        steps_m = np.diff(places_m)
        samples = len(places_m)
    steps_m = steps_m[steps_m > 1e-9]
    spacing_m = float(f"{np.median(steps_m):.3g}") if len(steps_m) else None
    return choices(radio_map) | {
        "drives": radio_map.drives,
        "samples": samples,
        "measurements": int(radio_map.samples.sum()),
        "samples_per_link": float(np.median(radio_map.samples[radio_map.samples > 0])),
        "spacing_m": spacing_m,
        "suggested_zone_m": _suggested_zone_m(radio_map, spacing_m) if spacing_m else None,
        "slow_refresh": slow_refresh(drives) if drives else None,
    }


def skipped_zones(radio_map: RadioMap, spacing_m: float) -> int:
    """How many zones every drive stepped over; 0 if they are too few to matter.

    A gap of two steps or more is a true one, which longer zones should not hide.
    """
    gaps_m = [end_m - start_m for start_m, end_m in stretches(radio_map, radio_map.uncovered)]
    skipped = round(sum(gap_m for gap_m in gaps_m if gap_m < 2 * spacing_m) / radio_map.zone_m)
    return skipped if skipped > _FEW_SKIPPED * radio_map.zones else 0


def _suggested_zone_m(radio_map: RadioMap, spacing_m: float) -> float | None:
    # Twice the spacing, so that a faster drive still has a sample in every zone.
    safe_m = next((zone_m for zone_m in _ZONES_M if zone_m >= 2 * spacing_m), None)
    if safe_m is None or skipped_zones(radio_map, spacing_m):
        return safe_m
    return min(safe_m, radio_map.zone_m)  # drives fill in each other's gaps


def too_little(facts: dict[str, Any], radio_map: RadioMap) -> list[str]:
    """Doubts that need no warning, since nothing was misread."""
    doubts = {
        "a beam has few samples in a zone": facts["samples_per_link"] < FEW_SAMPLES,
        "there are few drives": 0 < radio_map.drives < FEW_DRIVES,
        "the road is a single zone": radio_map.zones == 1,
    }
    return [doubt for doubt, holds in doubts.items() if holds]
