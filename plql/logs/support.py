"""Whether a log can support a result."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plql.logs.placing import joined
from plql.logs.positions import Placed
from plql.logs.samples import repeated_share
from plql.road.description import FEW_SAMPLES, choices
from plql.road.drives import Drives
from plql.road.radio_map import RadioMap

FEW_DRIVES = 5
_ZONES_M = [step * 10.0**power for power in range(-1, 7) for step in (1, 2, 5)]
_WORTH = "so a share of optimal near 1 says nothing about an agent"


def support(radio_map: RadioMap, drives: Drives | None, files: list[Placed]) -> dict[str, Any]:
    """The facts, and `doubts` in words: none if the log can support a result."""
    if drives:
        steps_m = np.delete(np.abs(np.diff(drives.position_m)), drives.first_sample[1:-1] - 1)
        samples = len(drives.time_s)
    else:
        places_m = np.unique(joined([file.along_m[file.rows.count > 0] for file in files]))
        steps_m, samples = np.diff(places_m), len(places_m)
    steps_m = steps_m[steps_m > 1e-9]
    spacing_m = float(f"{np.median(steps_m):.3g}") if len(steps_m) else None
    facts = choices(radio_map) | {
        "drives": radio_map.drives,
        "samples": samples,
        "measurements": int(radio_map.samples.sum()),
        "samples_per_link": float(np.median(radio_map.samples[radio_map.samples > 0])),
        "spacing_m": spacing_m,
        # Twice the spacing, so that a faster drive still has a sample in every zone.
        "suggested_zone_m": spacing_m and next((z for z in _ZONES_M if z >= 2 * spacing_m), None),
    }
    doubts = {
        "few zones offer a choice": 2 * facts["choice_zones"] < facts["covered_zones"],
        "zones are shorter than the spacing of the samples": (spacing_m or 0) > radio_map.zone_m,
        "a beam has few samples in a zone": facts["samples_per_link"] < FEW_SAMPLES,
        "there are few drives": 0 < radio_map.drives < FEW_DRIVES,
        "one beam is heard at a time": _one_at_a_time(drives),
        "the road is a single zone": radio_map.zones == 1,
    }
    return facts | {"doubts": [doubt for doubt, holds in doubts.items() if holds]}


def _one_at_a_time(drives: Drives | None) -> bool:
    return drives is not None and bool(np.mean(np.diff(drives.first_value) > 1) < 0.05)


def warnings(
    facts: dict[str, Any], zone_m: float, drives: Drives | None, files: list[Placed]
) -> Iterator[str]:
    if facts["measurements"] < FEW_SAMPLES:  # too few to tell anything of the log's kind
        return
    single = "the log shows the serving cell only: what the others would have given is unknown"
    if drives and _one_at_a_time(drives) and np.mean(np.diff(drives.beam) != 0) > 0.5:
        yield (
            "warning: each instant holds one beam, so replay takes all others for blocked; "
            "if beams are measured in turn, set log.sample_s to the time of one sweep"
        )
    elif _one_at_a_time(drives) or (not drives and _serving_only(files)):
        yield f"warning: {single}, {_WORTH}; log the neighbours too"
    elif 2 * facts["choice_zones"] < facts["covered_zones"]:
        yield (
            f"warning: only {facts['choice_zones']:,} of {facts['covered_zones']:,} zones offer a "
            f"choice of beams, {_WORTH}"
        )
    if (facts["spacing_m"] or 0) > zone_m:
        yield (
            f"warning: samples lie {facts['spacing_m']:g} m apart, so zones of {zone_m:g} m are "
            f"skipped and may look like outages; try road.zone_m = {facts['suggested_zone_m']}"
        )
    for file in files:
        if not (file.rows.has_stations or file.samples) and _repeated_share(file) > 1 / 3:
            yield (
                f"warning: {file.name}: many places have several values at once, and no station "
                "column was found; if these are different stations, set log.station_column"
            )


def _serving_only(files: list[Placed]) -> bool:
    """Without times: one file with one value in each place, mostly of the beam before it."""
    rows, along_m = files[0].rows, files[0].along_m
    if len(files) > 1 or rows.count.max() > 1 or np.mean(np.diff(rows.beam) != 0) > 0.25:
        return False
    # A file that is grouped by beam also changes beam seldom, but then it jumps back.
    steps_m = np.abs(np.diff(along_m[rows.count > 0]))
    at_changes_m = steps_m[np.diff(rows.beam) != 0]
    smooth = not len(at_changes_m) or np.median(at_changes_m) <= 3 * np.median(steps_m)
    return bool(smooth and np.median(steps_m) > 0)


def _repeated_share(file: Placed) -> float:
    heard = file.rows.count > 0
    keys = file.rows.timing.trip, file.along_m, file.rows.leading_beam()
    return repeated_share(*(key[heard] for key in keys))
