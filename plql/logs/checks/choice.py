"""Rules for whether a policy has anything to decide. A log of very few rows tells nothing."""

from collections.abc import Iterator

import numpy as np

from plql.logs.checks.reading import Reading
from plql.logs.support import skipped_zones
from plql.road.description import FEW_SAMPLES

_SAYS_NOTHING = "so a share of optimal near 1 says nothing about an agent"


def hears_several(reading: Reading) -> Iterator[str]:
    if not _one_at_a_time(reading):
        return
    if reading.drives and np.mean(np.diff(reading.drives.beam) != 0) > 0.5:
        yield (
            "each instant holds one beam, so replay takes all others for blocked; "
            "if beams are measured in turn, set log.sample_s to the time of one sweep"
        )
    else:
        yield (
            "the log shows the serving cell only: what the others would have given is unknown, "
            f"{_SAYS_NOTHING}; log the neighbours too"
        )


def has_choices(reading: Reading) -> Iterator[str]:
    choices = reading.facts["choice_zones"]
    covered = reading.facts["covered_zones"]
    if _has_enough_measurements(reading) and 2 * choices < covered and not _one_at_a_time(reading):
        yield f"only {choices:,} of {covered:,} zones offer a choice of beams, {_SAYS_NOTHING}"


def zones_suit_spacing(reading: Reading) -> Iterator[str]:
    if not _has_enough_measurements(reading):
        return
    facts = reading.facts
    road = reading.radio_map
    if skipped := skipped_zones(road, facts["spacing_m"] or 0):
        yield (
            f"samples lie {facts['spacing_m']:g} m apart, so {skipped:,} of {road.zones:,} zones "
            f"of {road.zone_m:g} m stay empty and look like outages; "
            f"try road.zone_m = {facts['suggested_zone_m']}"
        )


def _has_enough_measurements(reading: Reading) -> bool:
    return reading.facts["measurements"] >= FEW_SAMPLES


def _one_at_a_time(reading: Reading) -> bool:
    """Whether the log has only one beam at each instant, or in each place."""
    if not _has_enough_measurements(reading):
        return False
    if reading.drives:
        return bool(np.mean(np.diff(reading.drives.first_value) > 1) < 0.05)
    # Without times: one file with one value in each place, mostly of the beam before it.
    file, *others = reading.files
    rows = file.rows
    if others or rows.count.max() > 1 or np.mean(np.diff(rows.beam) != 0) > 0.25:
        return False
    # A file that is grouped by beam also changes beam seldom, but then it jumps back.
    steps_m = np.abs(np.diff(file.along_m[rows.count > 0]))
    at_changes_m = steps_m[np.diff(rows.beam) != 0]
    smooth = not len(at_changes_m) or np.median(at_changes_m) <= 3 * np.median(steps_m)
    return bool(smooth and np.median(steps_m) > 0)
