"""The one loop of a drive. With probing.py, it owns the rules that docs/replay.md states.

A log gives it all samples at once, and a live vehicle one at each tick. Where Python decides, as in
Gymnasium, it pauses between `open_decision` and `close_decision`. A controller sees only what the
loop hands it, and the loop never reads past the sample that the vehicle is in.
"""

import math

import numpy as np

from plql.core.jit import inline, kernel, routine, wide
from plql.road.controller import (
    ALL,
    ALWAYS,
    Controller,
    begin_drive,
    choose_probes,
    decide,
    observe_moment,
    observe_sample,
    rank_beams,
)
from plql.road.coverage import heading, is_handover
from plql.road.drives.drive_state import RANKS, Choices, DriveState, Progress, Rules
from plql.road.drives.measurements import Samples
from plql.road.drives.probing import (
    asks_after_deciding,
    asks_before_deciding,
    held_in,
    keep_order,
    last_sample,
    mark_ordered,
    order_probes,
    probed_sample,
    read_held,
    read_probes,
    slot_of,
)
from plql.road.radio_map import NULL
from plql.road.world import Moment, VehicleState

INSTANT_S = 1e-6  # times closer than this are the same, however they were rounded
SPEED_OVER_S = 1.0  # long enough to even out GPS jitter
TOP_SPEED_MPS = 255  # that a vehicle's state can hold


@kernel
def drive_on(
    drive: DriveState, controller: Controller, vehicles: np.ndarray, all_progress: np.ndarray
) -> None:
    """Take each vehicle in turn through all of its samples that have come."""
    for number in range(len(vehicles)):
        vehicle = vehicles[number]
        progress = all_progress[number]
        while reach_decision(drive, vehicle, progress):
            open_decision(drive, controller, vehicle, progress, moment_of(drive, progress))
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
        _order_without_deciding(drive, progress.sample)
        _hold(drive, vehicle, progress)
    if len(drive.measured) and asks_after_deciding(drive.rules):
        _mark_last_probes(drive, progress)
    return False


@inline
def moment_of(drive: DriveState, progress: Progress) -> Moment:
    """What the vehicle knows free of charge at the decision that it has reached."""
    samples = drive.samples
    now = progress.decision
    last = last_sample(drive.rules, now, progress.first)
    return Moment(
        time_s=samples.time_s[now] - progress.first_decision_s,
        along_m=samples.position_m[now] - drive.rules.start_m,
        last_time_s=samples.time_s[last] - progress.first_decision_s,
        last_along_m=samples.position_m[last] - drive.rules.start_m,
        last_value=read_held(drive, progress, last)[0],
        last_beam=held_in(drive, progress, last),
        last_age=now - last,
    )


@inline
def open_decision(
    drive: DriveState,
    controller: Controller,
    vehicle: VehicleState,
    progress: Progress,
    moment: Moment,
) -> None:
    """Tell the controller what it knows free of charge, and let it ask for probes."""
    if progress.decisions == 0:
        begin_drive(controller, drive.probes, _initial_access(drive, progress))
    observe_moment(controller, vehicle, moment)
    if asks_before_deciding(drive.rules, progress.decisions):
        count = choose_probes(controller, vehicle, drive.probes)
        order_probes(drive, _shown(drive, progress), count)


@inline
def close_decision(
    drive: DriveState, controller: Controller, vehicle: VehicleState, progress: Progress
) -> None:
    """Show the controller its probes, and take the beam that it then chooses."""
    count = measure_probes(drive, controller, vehicle, progress)
    _note_probes(drive, progress)
    beam = wide(decide(controller, vehicle, drive.probes, count))
    if beam >= progress.beams:
        beam = held_or_first(vehicle)
    if len(drive.choices.ranking):
        drive.choices.worths[:] = -np.inf
        rank_beams(controller, vehicle, drive.probes, count, drive.choices.worths)
        _note_ranking(drive.choices, progress.decision, beam)
    if asks_after_deciding(drive.rules):
        order_probes(drive, progress.decision, choose_probes(controller, vehicle, drive.probes))
    elif drive.rules.probe_age:
        _order_without_deciding(drive, progress.decision)
    _take(drive, vehicle, progress, beam)


@inline
def measure_probes(
    drive: DriveState, controller: Controller, vehicle: VehicleState, progress: Progress
) -> int:
    """Fill `drive.probes` with what was ordered. Returns how many beams there are."""
    shown = _shown(drive, progress)
    ordered = drive.orders.counts[slot_of(drive.orders, shown)]
    passed = progress.decision - progress.last_decision if ordered == ALWAYS else 1
    count = 0
    for sample in range(max(shown + 1 - passed, progress.first), shown + 1):
        count = read_probes(drive, progress, sample, ordered)
        if ordered < 0:
            observe_sample(controller, vehicle, drive.probes, count, drive.samples.time_s[sample])
    return count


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
    _, vehicle.level = read_held(drive, progress, last_sample(drive.rules, sample, progress.first))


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
    return read_probes(drive, progress, progress.first, ALL)


@inline
def _shown(drive: DriveState, progress: Progress) -> int:
    return probed_sample(drive.rules, progress.decision, progress.first)


@routine
def _order_without_deciding(drive: DriveState, sample: int) -> None:
    """Through a handover the last order stands. Under other rules, probes wait for a decision."""
    if asks_after_deciding(drive.rules):
        keep_order(drive.orders, sample)
    else:
        order_probes(drive, sample, 0)


@routine
def _note_probes(drive: DriveState, progress: Progress) -> None:
    """A probe counts whether or not its beam is heard."""
    orders = drive.orders
    shown = _shown(drive, progress)
    slot = slot_of(orders, shown)
    count = orders.counts[slot]
    drive.taken[progress.decision].probes = count if count >= 0 else progress.beams - 1
    if len(drive.measured):
        mark_ordered(orders, shown, drive.measured[shown])
    if len(drive.choices.probed):
        bits = drive.choices.probed[progress.decision]
        bits[:] = 0 if count >= 0 else 255
        for entry in range(count):
            beam = wide(orders.beams[slot, entry])
            bits[beam // 8] |= 1 << beam % 8


@inline
def _mark_last_probes(drive: DriveState, progress: Progress) -> None:
    """Those that were chosen in the last samples are measured, though they serve no decision."""
    arrived = probed_sample(drive.rules, progress.sample, progress.first)
    for sample in range(arrived + 1, progress.sample + 1):
        if drive.taken[sample].decision:
            mark_ordered(drive.orders, sample, drive.measured[sample])


@routine
def _note_ranking(choices: Choices, sample: int, beam: int) -> None:
    """That beam, and then those of the highest `worths`."""
    worths = choices.worths
    worths[NULL] = -np.inf
    for rank in range(RANKS):
        choices.ranking[sample, rank] = beam
        worths[beam] = -np.inf
        beam = NULL
        for other in range(len(worths)):
            if worths[other] > worths[beam]:
                beam = other


@routine
def _take(drive: DriveState, vehicle: VehicleState, progress: Progress, beam: int) -> None:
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
    drive.orders.held[slot_of(drive.orders, progress.sample)] = vehicle.beam
