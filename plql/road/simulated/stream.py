"""A stream of vehicles on one clock, which share the time of each beam or station.

Each resource keeps a clock that runs at 1 / n of real time while it serves n vehicles. A vehicle's
data is its rate times how far that clock has moved, so an event costs the same however many share.
"""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, routine
from plql.road.coverage import Coverage, link_of, zone_time_s
from plql.road.simulated.trip import Road
from plql.road.world import TRANSITION, VEHICLE, start_trip, step

OVER = -1
_ARRIVING, _UNSERVED, _HANDING_OVER, _SERVED = range(4)
# A slot holds one vehicle after another.
_SLOT = np.dtype(
    [(name, "<i8") for name in ("trip", "phase", "resource")]
    + [(name, "<f8") for name in ("due_s", "end_s", "joined_s", "rate_gbps")]
)
_CLOCK = np.dtype([("shared_s", "<f8"), ("at_s", "<f8")])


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
    slots: np.ndarray
    heap: np.ndarray  # of slots, the soonest due first
    totals: np.ndarray  # [trips, 4] laid out as `Totals`
    served_s: np.ndarray  # [links] of the scored trips
    transition: np.ndarray  # [1] a buffer for `step`


def trip_times_s(coverage: Coverage) -> np.ndarray:
    """[speeds] the whole road at each."""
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
    """That many trips to score; if `filled`, with a trip's time of others before and after them."""
    times_s = trip_times_s(coverage)
    gap_s, margin_s = times_s.mean() / vehicles, times_s.max() * filled
    scored = margin_s + np.r_[0, rng.exponential(gap_s, trips - 1).cumsum()]
    before = np.sort(rng.uniform(0, margin_s, rng.poisson(margin_s / gap_s)))
    after = np.sort(rng.uniform(0, margin_s, rng.poisson(margin_s / gap_s)))
    time_s = np.concatenate([before, scored, scored[-1] + after])
    keys = rng.integers(2**64, size=len(time_s), dtype=np.uint64)
    return Arrivals(time_s, keys, (len(before), len(before) + trips))


def open_stream(road: Road, arrivals: Arrivals, resource: np.ndarray, served: np.ndarray) -> Stream:
    """`served` is kept up to date, for the policies that read it."""
    time_s, longest_s = arrivals.time_s, trip_times_s(road.coverage).max() * 1.001
    count = int((time_s.searchsorted(time_s + longest_s) - np.arange(len(time_s))).max())
    slots, served[:] = np.zeros(count, _SLOT), 0
    slots["trip"], slots["due_s"] = range(count), time_s[:count]
    sharing = resource, served, np.zeros(len(served), _CLOCK)
    sums = np.zeros((len(time_s), 4)), np.zeros(len(road.coverage.link_beam))
    traffic = np.zeros(count, VEHICLE), slots, np.arange(count)
    return Stream(road, arrivals, *sharing, *traffic, *sums, np.zeros(1, TRANSITION))


@inline
def _change_load(stream: Stream, resource: int, now_s: float, by: int) -> float:
    """Returns the resource's own time."""
    clock, served = stream.clocks[resource], stream.served[resource]
    clock.shared_s += (now_s - clock.at_s) / served if served else 0.0
    clock.at_s, stream.served[resource] = now_s, served + by
    return clock.shared_s


@routine
def _postpone(slots: np.ndarray, heap: np.ndarray, phase: int, due_s: float) -> None:
    """Give the soonest slot its next event."""
    slot, at = heap[0], 0
    slots[slot].phase, slots[slot].due_s = phase, due_s
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        child += child + 1 < len(heap) and slots[heap[child + 1]].due_s < slots[heap[child]].due_s
        if slots[heap[child]].due_s >= due_s:
            break
        heap[at], at = heap[child], child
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
        start_trip(stream.road, vehicle, slot.trip)
    slot.phase = _UNSERVED
    return stream.heap[0]


@inline
def take_turn(stream: Stream, beam: int) -> None:
    """The vehicle whose turn it is drives an epoch on `beam`, or frees its slot if it has left."""
    road, slot, vehicle = stream.road, stream.slots[stream.heap[0]], stream.vehicles[stream.heap[0]]
    if not vehicle.on_road:
        slot.trip += len(stream.slots)
        more = slot.trip < len(stream.totals)
        due_s = stream.arrivals.time_s[slot.trip] if more else np.inf
        _postpone(stream.slots, stream.heap, _ARRIVING, due_s)
        return
    link = link_of(road.coverage, vehicle.zone, beam)
    alone, totals = step(road, vehicle, beam, stream.transition[0]), stream.totals[slot.trip]
    for index in range(1, len(alone)):  # all but the data, which depends on the others
        totals[index] += alone[index]
    outage_s = min(alone.handovers * road.handover_s, alone.time_s)
    slot.end_s, slot.resource = slot.due_s + alone.time_s, stream.resource[beam]
    slot.rate_gbps = road.rates_gbps[vehicle.level]
    if vehicle.level == 0:
        _postpone(stream.slots, stream.heap, _UNSERVED, slot.end_s)
        return
    if stream.arrivals.scored[0] <= slot.trip < stream.arrivals.scored[1]:
        stream.served_s[link] += alone.time_s - outage_s
    _postpone(stream.slots, stream.heap, _HANDING_OVER, slot.due_s + outage_s)
