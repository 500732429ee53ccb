"""The one loop of a drive. It owns the rules that docs/replay.md states.

A log gives it all samples at once, and a live vehicle one at each tick. Where Python decides, as in
Gymnasium, it pauses between `open_decision` and `close_decision`. A controller sees only what the
loop hands it, and the loop never reads past the sample that the vehicle is in.
"""

import math
from typing import Any

import numpy as np

from plql.core.jit import inline, kernel, routine, wide
from plql.road.controller import (
    ALWAYS,
    Controller,
    begin_drive,
    choose_probes,
    decide,
    observe_moment,
    observe_sample,
)
from plql.road.coverage import heading, is_handover
from plql.road.drives.drive_state import DriveState, Progress, Rules
from plql.road.drives.measurements import (
    Samples,
    measured_level,
    read_all,
    read_beams,
    value_index,
    values_of,
)
from plql.road.radio_map import NULL
from plql.road.world import Moment, VehicleState

INSTANT_S = 1e-6  # times closer than this are the same, however they were rounded
SPEED_OVER_S = 1.0  # long enough to even out GPS jitter
TOP_SPEED_MPS = 255  # that a vehicle's state can hold


@kernel
def drive_on(
    drive: DriveState, controller: Controller, vehicles: np.ndarray, progress: np.ndarray
) -> None:
    """Take each vehicle in turn through all of its samples that have come."""
    for number in range(len(vehicles)):
        while reach_decision(drive, vehicles[number], progress[number]):
            decide_on_drive(drive, controller, vehicles[number], progress[number])


@inline
def decide_on_drive(
    drive: DriveState, controller: Controller, vehicle: VehicleState, progress: Progress
) -> None:
    open_decision(drive, controller, vehicle, progress)
    close_decision(drive, controller, vehicle, progress)


@routine
def reach_decision(drive: DriveState, vehicle: VehicleState, progress: Progress) -> bool:
    """Keep the beam up to the next decision. Returns False if the samples run out before it."""
    samples = drive.samples
    while progress.sample + 1 < progress.stop:
        progress.sample += 1
        if _begins_epoch(drive, vehicle, progress):
            progress.next_epoch += 1
            if not in_handover(samples.time_s[progress.sample], progress.flows_from_s):
                _arrive(drive, vehicle, progress)
                return True
        _hold(drive, vehicle, progress)
    # Probes that were ordered in the last sample are measured, though no decision follows.
    just_ordered = asks_after_deciding(drive.rules) and progress.decision == progress.sample
    if len(drive.measured) and just_ordered:
        _mark_ordered(drive, progress, drive.measured[progress.sample])
    return False


@inline
def open_decision(
    drive: DriveState, controller: Controller, vehicle: VehicleState, progress: Progress
) -> None:
    """Tell the controller what it knows free of charge, and let it ask for probes."""
    if progress.decisions == 0:
        begin_drive(controller, drive.probes, _initial_access(drive, progress))
    observe_moment(controller, vehicle, _moment(drive, vehicle, progress))
    if asks_before_deciding(drive.rules, progress.decisions):
        _order_probes(drive, controller, vehicle, progress)


@inline
def close_decision(
    drive: DriveState, controller: Controller, vehicle: VehicleState, progress: Progress
) -> None:
    """Show the controller its probes, and take the beam that it then chooses."""
    count = measure_probes(drive, controller, vehicle, progress)
    _note_probes(drive, progress, count)
    beam = wide(decide(controller, vehicle, drive.probes, count))
    if asks_after_deciding(drive.rules):
        _order_probes(drive, controller, vehicle, progress)
    _take(drive, vehicle, progress, beam)


@inline
def measure_probes(
    drive: DriveState, controller: Controller, vehicle: VehicleState, progress: Progress
) -> int:
    """Fill `drive.probes` with what was ordered. Returns how many beams there are."""
    samples = drive.samples
    probes = drive.probes
    shown = probed_sample(drive.rules, progress.decision)
    if progress.probe_count >= 0:
        for entry in range(progress.probe_count):
            probes.beam[entry] = drive.ordered[entry]
        read_beams(samples, shown, probes, progress.probe_count)
        return progress.probe_count
    passed = 1
    if progress.probe_count == ALWAYS:
        passed = progress.decision - progress.last_decision
    count = 0
    for sample in range(shown + 1 - passed, shown + 1):
        count = read_all(samples, sample, probes)
        observe_sample(controller, vehicle, probes, count, samples.time_s[sample])
    return count


@inline
def probed_sample(rules: Rules, decision: int) -> int:
    """The sample that probes show, for a decision in that sample."""
    return decision - rules.probe_age


@inline
def asks_after_deciding(rules: Any) -> bool:
    """Whether probes show the sample of the decision before, and so must be chosen then.

    `rules` is anything with a `by_sample` and a `probe_age`.
    """
    return rules.by_sample and rules.probe_age == 1


@inline
def asks_before_deciding(rules: Rules, decisions: int) -> bool:
    """Whether probes are chosen at the decision that they serve. The first has none before it."""
    return decisions == 0 or not asks_after_deciding(rules)


@inline
def in_handover(time_s: float, flows_from_s: float) -> bool:
    """No decision falls inside a handover."""
    return time_s < flows_from_s - INSTANT_S


@inline
def data_flows_from_s(rules: Rules, decision_s: float, handover: bool) -> float:
    return decision_s + rules.handover_s if handover else decision_s


@inline
def _begins_epoch(drive: DriveState, vehicle: VehicleState, progress: Progress) -> bool:
    """By zones, an epoch begins in each zone that lies further on than any reached before."""
    zone = drive.samples.zone[progress.sample] * heading(vehicle.direction)
    if progress.sample == progress.first + 1 or zone > progress.furthest_zone:
        progress.furthest_zone = zone
        return True
    return drive.rules.by_sample


@inline
def _arrive(drive: DriveState, vehicle: VehicleState, progress: Progress) -> None:
    """Bring the vehicle's state up to a decision in this sample."""
    samples = drive.samples
    sample = progress.sample
    progress.last_decision = progress.decision
    progress.decision = sample
    if progress.decisions == 0:
        progress.first_decision_s = samples.time_s[sample]
    vehicle.epoch = progress.next_epoch - 1
    vehicle.zone = samples.zone[sample]
    speed_mps = drive.rules.first_speed_mps
    if sample - 1 > progress.first:
        speed_mps = _speed_mps(samples, progress.first, sample - 1)
    vehicle.speed_mps = math.floor(min(speed_mps, TOP_SPEED_MPS) + 0.5)
    vehicle.level = measured_level(samples, sample - 1, vehicle.beam)


@inline
def _speed_mps(samples: Samples, first: int, last: int) -> float:
    """Up to the sample `last`, from the latest that is SPEED_OVER_S older, or else from `first`."""
    since_s = samples.time_s[last] - SPEED_OVER_S + INSTANT_S
    low, high = first, last
    while high - low > 1:
        middle = (low + high) // 2
        if samples.time_s[middle] < since_s:
            low = middle
        else:
            high = middle
    distance_m = abs(samples.position_m[last] - samples.position_m[low])
    return distance_m / (samples.time_s[last] - samples.time_s[low])


@inline
def _initial_access(drive: DriveState, progress: Progress) -> int:
    """Deciding at every sample, all beams of the first are measured free. Returns their count."""
    if not drive.rules.by_sample:
        return 0
    if len(drive.measured):
        drive.measured[progress.first] = True
    return read_all(drive.samples, progress.first, drive.probes)


@inline
def _moment(drive: DriveState, vehicle: VehicleState, progress: Progress) -> Moment:
    samples = drive.samples
    now = progress.decision
    last_value = np.nan
    if vehicle.beam != NULL:
        held = value_index(samples, now - 1, vehicle.beam)
        last_value = np.float64(samples.value[held]) if held >= 0 else -np.inf
    return Moment(
        time_s=samples.time_s[now] - progress.first_decision_s,
        along_m=samples.position_m[now] - drive.rules.start_m,
        last_time_s=samples.time_s[now - 1] - progress.first_decision_s,
        last_along_m=samples.position_m[now - 1] - drive.rules.start_m,
        last_value=last_value,
    )


@inline
def _order_probes(
    drive: DriveState, controller: Controller, vehicle: VehicleState, progress: Progress
) -> None:
    progress.probe_count = choose_probes(controller, vehicle, drive.probes)
    for entry in range(progress.probe_count):
        drive.ordered[entry] = drive.probes.beam[entry]


@inline
def _note_probes(drive: DriveState, progress: Progress, count: int) -> None:
    drive.taken[progress.decision].probes = count
    drive.is_probe[:] = False
    _mark_ordered(drive, progress, drive.is_probe)
    if len(drive.measured):
        shown = probed_sample(drive.rules, progress.decision)
        _mark_ordered(drive, progress, drive.measured[shown])


@routine
def _mark_ordered(drive: DriveState, progress: Progress, marks: np.ndarray) -> None:
    """Add the beams that the vehicle has asked to measure to [beams] `marks`."""
    if progress.probe_count < 0:
        marks[:] = True
    for entry in range(progress.probe_count):
        marks[drive.ordered[entry]] = True


@routine
def _take(drive: DriveState, vehicle: VehicleState, progress: Progress, beam: int) -> None:
    if beam >= progress.beams:
        beam = held_or_first(vehicle)
    taken = drive.taken[progress.decision]
    taken.decision = True
    taken.handover = is_handover(drive.rules, vehicle.beam, beam)
    decision_s = drive.samples.time_s[progress.decision]
    progress.flows_from_s = data_flows_from_s(drive.rules, decision_s, taken.handover)
    progress.decisions += 1
    vehicle.beam = beam
    _hold(drive, vehicle, progress)


@inline
def held_or_first(vehicle: VehicleState) -> int:
    """The beam to take when nothing was heard. A drive has no way back to the null beam."""
    return NULL + 1 if vehicle.beam == NULL else wide(vehicle.beam)


@inline
def _hold(drive: DriveState, vehicle: VehicleState, progress: Progress) -> None:
    """Note what the vehicle does in the sample that it is in."""
    taken = drive.taken[progress.sample]
    taken.beam = vehicle.beam
    taken.flows_from_s = progress.flows_from_s
    if len(drive.measured):
        drive.measured[progress.sample, vehicle.beam] = True
    for index in values_of(drive.samples, progress.sample):
        drive.probed[index] = drive.is_probe[drive.samples.beam[index]]
