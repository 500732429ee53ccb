"""A stream of vehicles on one clock, which share the time of each beam or station.

Each resource keeps a clock that runs at 1 / n of real time while it serves n vehicles. A vehicle's
data is its rate times how far that clock has moved, so an event costs the same however many share.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type, routine
from plql.road.coverage import Coverage, link_of, zone_time_s
from plql.road.simulated.trip import Road
from plql.road.world import TRANSITION, VEHICLE, start_random_trip, step

OVER = -1  # in place of a slot, once every trip has ended
_ARRIVING, _UNSERVED, _HANDING_OVER, _SERVED = range(4)  # the phases of a slot


class _Slot(Protocol):
    """A slot holds one vehicle after another."""

    trip: Annotated[int, "<i8"]
    phase: Annotated[int, "<i8"]
    resource: Annotated[int, "<i8"]
    due_s: Annotated[float, "<f8"]  # when the phase ends
    end_s: Annotated[float, "<f8"]  # when the epoch ends
    joined_s: Annotated[float, "<f8"]  # the resource's own time when it began to serve the vehicle
    rate_gbps: Annotated[float, "<f8"]  # that the vehicle would have alone


class _Clock(Protocol):
    shared_s: Annotated[float, "<f8"]  # the resource's own time
    at_s: Annotated[float, "<f8"]  # the real time at which it showed that


class Arrivals(NamedTuple):
    time_s: np.ndarray  # [trips] rising
    keys: np.ndarray  # [trips]
    scored: tuple[int, int]  # the range of those that meet a full road all the way


class Stream(NamedTuple):
    road: Road
    arrivals: Arrivals
    resource: np.ndarray  # [beams]
    served: np.ndarray  # [resources]
    clocks: np.ndarray  # [resources]
    vehicles: np.ndarray  # [slots]
    slots: np.ndarray  # [slots]
    heap: np.ndarray  # [slots] their numbers, as a binary heap with the soonest due first
    totals: np.ndarray  # [trips, 4] laid out as `Totals`
    served_s: np.ndarray  # [links] of the scored trips
    transition: np.ndarray  # [1] a buffer for `step`


def trip_times_s(coverage: Coverage) -> np.ndarray:
    """[speeds] the time that the whole road takes at each speed."""
    speeds_mps = coverage.min_speed_mps + np.arange(coverage.speeds)
    return coverage.zones * zone_time_s(coverage, speeds_mps)  # type: ignore[arg-type, return-value]


def poisson_arrivals(
    coverage: Coverage,
    vehicles: float,
    trips: int,
    rng: np.random.Generator,
    *,
    filled: bool = True,
) -> Arrivals:
    """The arrivals of `trips` trips to score, at a rate that keeps `vehicles` on the road.

    If `filled`, others arrive for the longest trip's time before and after them.
    """
    times_s = trip_times_s(coverage)
    gap_s = times_s.mean() / vehicles
    margin_s = times_s.max() if filled else 0.0
    scored = margin_s + np.r_[0, rng.exponential(gap_s, trips - 1).cumsum()]
    before = np.sort(rng.uniform(0, margin_s, rng.poisson(margin_s / gap_s)))
    after = np.sort(rng.uniform(0, margin_s, rng.poisson(margin_s / gap_s)))
    time_s = np.concatenate([before, scored, scored[-1] + after])
    keys = rng.integers(2**64, size=len(time_s), dtype=np.uint64)
    return Arrivals(time_s, keys, (len(before), len(before) + trips))


def open_stream(road: Road, arrivals: Arrivals, resource: np.ndarray, served: np.ndarray) -> Stream:
    """A stream at its start. It keeps `served` up to date, for the policies that read it."""
    time_s = arrivals.time_s
    # It needs a slot for each vehicle that can be on the road at one time.
    longest_s = trip_times_s(road.coverage).max() * 1.001
    count = int((time_s.searchsorted(time_s + longest_s) - np.arange(len(time_s))).max())
    slots = np.zeros(count, record_type(_Slot))
    slots["trip"] = range(count)
    slots["due_s"] = time_s[:count]
    served[:] = 0
    return Stream(
        road=road,
        arrivals=arrivals,
        resource=resource,
        served=served,
        clocks=np.zeros(len(served), record_type(_Clock)),
        vehicles=np.zeros(count, VEHICLE),
        slots=slots,
        heap=np.arange(count),
        totals=np.zeros((len(time_s), 4)),
        served_s=np.zeros(len(road.coverage.link_beam)),
        transition=np.zeros(1, TRANSITION),
    )


@inline
def _change_load(stream: Stream, resource: int, now_s: float, by: int) -> float:
    """Add `by` to the number that a resource serves. Returns the resource's own time."""
    clock = stream.clocks[resource]
    served = stream.served[resource]
    clock.shared_s += (now_s - clock.at_s) / served if served else 0.0
    clock.at_s = now_s
    stream.served[resource] = served + by
    return clock.shared_s


@routine
def _postpone(slots: np.ndarray, heap: np.ndarray, phase: int, due_s: float) -> None:
    """Give the soonest slot its next event, and sift it down the heap."""
    slot = heap[0]
    slots[slot].phase = phase
    slots[slot].due_s = due_s
    at = 0
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        if child + 1 < len(heap):
            # Added, not branched on: the processor could not predict which child is sooner.
            child += slots[heap[child + 1]].due_s < slots[heap[child]].due_s
        if slots[heap[child]].due_s >= due_s:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = slot


@inline
def next_turn(stream: Stream) -> int:
    """Run the clock until a vehicle must decide or has left. Returns its slot, or OVER."""
    slot = stream.slots[stream.heap[0]]
    while slot.phase == _HANDING_OVER:
        slot.joined_s = _change_load(stream, slot.resource, slot.due_s, 1)
        _postpone(stream.slots, stream.heap, _SERVED, slot.end_s)
        slot = stream.slots[stream.heap[0]]
    if slot.due_s == np.inf:
        return OVER
    if slot.phase == _SERVED:
        own_s = _change_load(stream, slot.resource, slot.due_s, -1) - slot.joined_s
        stream.totals[slot.trip, 0] += slot.rate_gbps * own_s
    elif slot.phase == _ARRIVING:
        vehicle = stream.vehicles[stream.heap[0]]
        vehicle.key = stream.arrivals.keys[slot.trip]
        start_random_trip(stream.road, vehicle, 0)  # its key says which trip it is
    slot.phase = _UNSERVED
    return stream.heap[0]


@inline
def take_turn(stream: Stream, beam: int) -> None:
    """The vehicle whose turn it is drives an epoch on `beam`, or frees its slot if it has left."""
    road = stream.road
    slot = stream.slots[stream.heap[0]]
    vehicle = stream.vehicles[stream.heap[0]]
    if not vehicle.on_road:
        slot.trip += len(stream.slots)
        more = slot.trip < len(stream.totals)
        due_s = stream.arrivals.time_s[slot.trip] if more else np.inf
        _postpone(stream.slots, stream.heap, _ARRIVING, due_s)
        return
    link = link_of(road.coverage, vehicle.zone, beam)
    alone = step(road, vehicle, beam, stream.transition[0])
    totals = stream.totals[slot.trip]
    for index in range(1, len(alone)):  # all but the data, which depends on the others
        totals[index] += alone[index]
    outage_s = min(alone.handovers * road.handover_s, alone.time_s)
    slot.end_s = slot.due_s + alone.time_s
    slot.resource = stream.resource[beam]
    slot.rate_gbps = road.rates_gbps[vehicle.level]
    if vehicle.level == 0:
        _postpone(stream.slots, stream.heap, _UNSERVED, slot.end_s)
        return
    if stream.arrivals.scored[0] <= slot.trip < stream.arrivals.scored[1]:
        stream.served_s[link] += alone.time_s - outage_s
    _postpone(stream.slots, stream.heap, _HANDING_OVER, slot.due_s + outage_s)
