"""What a vehicle measures in each sample, what that reads, and when it arrives.

A sample's measurements are its probes and the beam that was held. The loop notes them in `Orders`,
and reads them once they are due.
"""

from typing import Any

import numpy as np

from plql.core.jit import inline, routine, unsigned
from plql.road.drives.drive_state import DriveState, Orders, Progress, Rules
from plql.road.drives.measurements import read_all, read_beams, value_index, values_of
from plql.road.drives.quantising import quantised_db
from plql.road.radio_map import NULL


@inline
def asks_after_deciding(rules: Any) -> bool:
    """Whether probes show the sample of an earlier decision, and so must be chosen then.

    `rules` is anything with a `by_sample` and a `probe_age`.
    """
    return rules.by_sample and rules.probe_age > 0


@inline
def asks_before_deciding(rules: Rules, decisions: int) -> bool:
    """Whether probes are chosen at the decision that they serve. The first has none before it."""
    return decisions == 0 or not asks_after_deciding(rules)


@inline
def probed_sample(rules: Rules, decision: int, first: int) -> int:
    """The sample that probes show, for a decision in that sample. `first` is its drive's first."""
    return max(decision - rules.probe_age, first)


@inline
def last_sample(rules: Rules, decision: int, first: int) -> int:
    """The latest sample of which the held beam's measurement has arrived."""
    return min(probed_sample(rules, decision, first), decision - 1)


@inline
def slot_of(orders: Orders, sample: int) -> int:
    return unsigned(sample) % unsigned(len(orders.counts))


@routine
def order_probes(drive: DriveState, sample: int, count: int) -> None:
    """Measure the first `count` beams of `drive.probes` in that sample; or ALL, or ALWAYS."""
    orders = drive.orders
    slot = slot_of(orders, sample)
    orders.counts[slot] = min(count, 0)
    for entry in range(count):
        beam = drive.probes.beam[entry]
        if drive.probes.allowed[beam]:
            orders.beams[slot, orders.counts[slot]] = beam
            orders.counts[slot] += 1


@routine
def keep_order(orders: Orders, sample: int) -> None:
    """Measure the same beams as in the sample before."""
    slot = slot_of(orders, sample)
    before = slot_of(orders, sample - 1)
    orders.counts[slot] = orders.counts[before]
    for entry in range(orders.counts[before]):
        orders.beams[slot, entry] = orders.beams[before, entry]


@inline
def held_in(drive: DriveState, progress: Progress, sample: int) -> int:
    return NULL if sample == progress.first else drive.orders.held[slot_of(drive.orders, sample)]


@routine
def read_probes(drive: DriveState, progress: Progress, sample: int, ordered: int) -> int:
    """Fill `drive.probes` with the sample's `ordered` probes, and return their count.

    For ALL or ALWAYS it gives the beams that were heard.
    """
    probes = drive.probes
    count = ordered
    if ordered < 0:
        count = read_all(drive.samples, sample, probes)
    else:
        for entry in range(count):
            probes.beam[entry] = drive.orders.beams[slot_of(drive.orders, sample), entry]
        read_beams(drive.samples, sample, probes, count)
    if drive.rules.quantised:
        # At age 0 the probes are reported before a beam is taken.
        held = held_in(drive, progress, sample) if drive.rules.probe_age else NULL
        strongest = _strongest(drive, progress, sample, ordered, held)
        for entry in range(count):
            reading = _quantised(drive, probes.beam[entry], probes.value[entry], strongest)
            probes.value[entry], probes.level[entry] = reading
    return count


@routine
def read_held(drive: DriveState, progress: Progress, sample: int) -> tuple[float, int]:
    """The value and the level of the beam that was held in that sample. With none, NaN and 0."""
    samples = drive.samples
    held = held_in(drive, progress, sample)
    if held == NULL:
        return np.nan, 0
    index = value_index(samples, sample, held)
    if index < 0:
        return -np.inf, 0
    value = np.float64(samples.value[index])
    if not drive.rules.quantised:
        return value, np.int64(samples.level[index])  # type: ignore[return-value]
    ordered = drive.orders.counts[slot_of(drive.orders, sample)]
    return _quantised(drive, held, value, _strongest(drive, progress, sample, ordered, held))


@routine
def mark_ordered(orders: Orders, sample: int, marks: np.ndarray) -> None:
    """Add that sample's probes to [beams] `marks`."""
    slot = slot_of(orders, sample)
    if orders.counts[slot] < 0:
        marks[:] = True
    for entry in range(orders.counts[slot]):
        marks[orders.beams[slot, entry]] = True


@routine
def _strongest(drive: DriveState, progress: Progress, sample: int, ordered: int, held: int) -> int:
    """Where the strongest of those measurements lies; among equals, that of the lowest beam."""
    samples = drive.samples
    probed = drive.orders.beams[slot_of(drive.orders, sample), : max(ordered, 0)]
    has_all = ordered < 0 or (drive.rules.by_sample and sample == progress.first)
    for beam in probed:
        drive.probes.entry[beam] = 0
    best = -1
    for index in values_of(samples, sample):
        beam = samples.beam[index]
        if has_all or beam == held or drive.probes.entry[beam] == 0:
            is_equal = samples.value[index] == samples.value[best] and beam < samples.beam[best]
            if best < 0 or is_equal or samples.value[index] > samples.value[best]:
                best = index
    for beam in probed:
        drive.probes.entry[beam] = -1
    return best


@inline
def _quantised(drive: DriveState, beam: int, value: float, strongest: int) -> tuple[float, int]:
    """The value and the level that a beam reads, in a report whose strongest lies there."""
    if value == -np.inf:
        return value, 0
    samples = drive.samples
    strongest_db = np.float64(samples.value[strongest])
    value = quantised_db(value, strongest_db, beam != samples.beam[strongest])
    level = 0
    for threshold in drive.rules.thresholds:
        level += value >= threshold
    return value, level
