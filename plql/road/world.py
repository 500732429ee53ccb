"""What a vehicle drives through: a radio map (trip.py), or recorded drives (recorded.py).

Whatever moves vehicles calls the steps below, and does not know which world it has.
"""

from typing import Any, NamedTuple

import numpy as np

from plql.jit import Record, generic, inline

World = Any  # a Road, or a Recorded

VEHICLE = np.dtype(
    [
        ("key", "<u8"),  # of this trip's draws
        ("transitions", "<i8"),  # reported so far
        ("clock", "<i8"),  # iterations so far, those spent off the road included
        ("zone", "<u2"),
        ("beam", "<u2"),
        ("level", "u1"),
        ("speed_mps", "u1"),
        ("direction", "u1"),
        ("on_road", "u1"),
        ("epoch", "<u4"),  # on recorded drives: the one that it stands before,
        ("last_epoch", "<u4"),  # and the one of its last decision
    ]
)

# What a vehicle reports of one epoch: (s, a, r, s'). The next state's beam is the action.
TRANSITION = np.dtype(
    [
        ("reward_gbit", "<f4"),
        ("duration_s", "<f4"),
        ("number", "<u4"),  # counts the vehicle's transitions, modulo 2^32
        ("vehicle", "<u2"),
        ("zone", "<u2"),
        ("beam", "<u2"),
        ("action", "<u2"),
        ("next_zone", "<u2"),
        ("direction", "u1"),
        ("speed_mps", "u1"),
        ("level", "u1"),
        ("next_speed_mps", "u1"),
        ("next_level", "u1"),
        ("done", "u1"),
    ]
)


class Totals(NamedTuple):
    """What one trip brings, or is expected to."""

    data_gbit: float
    time_s: float
    handovers: float
    connected_s: float

    @property
    def rate_gbps(self) -> float:
        return self.data_gbit / self.time_s


class Probes(NamedTuple):
    """Room for one moment's measurements. The first `count` entries are in use."""

    beam: np.ndarray
    level: np.ndarray
    value: np.ndarray  # in the log's own unit, -inf if nothing was heard; on a map, the level
    entry: np.ndarray  # [beams] for finding a beam's entry; -1 between uses


def empty_probes(beams: int) -> Probes:
    numbers = np.zeros((2, beams), np.int64)
    return Probes(numbers[0], numbers[1], np.zeros(beams), np.full(beams, -1))


@generic
def enter(world: World, vehicle: Record, zones_in: int) -> None:
    """Start the vehicle's next trip, drawn at random: on a map, `zones_in` zones from an end."""


@generic
def line_up(world: World, vehicle: Record, trip: int) -> None:
    """Start the `trip`-th of the trips that every policy is scored on."""


@generic
def step(world: World, vehicle: Record, beam: int, transition: Record) -> Totals:
    """Drive one epoch on `beam`: move the vehicle, and write what it saw to `transition`."""
    raise NotImplementedError


@generic
def measure(world: World, vehicle: Record, probes: Probes, count: int) -> None:
    """Fill in what the first `count` beams of `probes` show before this decision."""


@generic
def sweep(world: World, vehicle: Record, probes: Probes, ago: int) -> int:
    """Measure all that can be heard, `ago` samples before the latest. Returns the count."""
    raise NotImplementedError


@generic
def new_samples(world: World, vehicle: Record) -> int:
    """How many samples have passed since the last decision. A map has one for each."""
    return 1


@generic
def sampled_at_s(world: World, vehicle: Record, ago: int, now_s: float) -> float:
    """When that sample was taken, given the time since the trip's first decision."""
    return now_s


@generic
def milestone(world: World, vehicle: Record) -> int:
    """A number for this decision that no other of the trip has."""
    return vehicle.zone


@inline
def write_departure(vehicle: Record, transition: Record) -> None:
    """The s of (s, a, r, s')."""
    transition.zone, transition.direction = vehicle.zone, vehicle.direction
    transition.beam, transition.level = vehicle.beam, vehicle.level
    transition.speed_mps, transition.number = vehicle.speed_mps, vehicle.transitions
    vehicle.transitions += 1


@inline
def write_arrival(vehicle: Record, totals: Totals, transition: Record) -> None:
    """The rest of it, once the vehicle has moved."""
    transition.action, transition.done = vehicle.beam, not vehicle.on_road
    transition.reward_gbit, transition.duration_s = totals.data_gbit, totals.time_s
    transition.next_zone, transition.next_level = vehicle.zone, vehicle.level
    transition.next_speed_mps = vehicle.speed_mps


@inline
def add_totals(totals: Totals, weight: float, sums: np.ndarray) -> None:
    for index in range(len(totals)):
        sums[index] += weight * totals[index]
