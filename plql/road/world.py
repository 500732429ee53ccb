"""A vehicle's state, its transitions and its probes, and the world in which it learns.

That world is a radio map (simulated/trip.py), or recorded drives (drives/recorded.py). Learning
vehicles call the functions of `World`, and do not know which one they have.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import generic, inline, record_type
from plql.road.radio_map import NULL


class VehicleState(Protocol):
    key: Annotated[np.uint64, "<u8"]  # of this trip's draws
    transitions: Annotated[int, "<i8"]  # reported so far
    clock: Annotated[int, "<i8"]  # iterations so far, those spent off the road included
    zone: Annotated[int, "<u2"]
    beam: Annotated[int, "<u2"]
    level: Annotated[int, "u1"]
    speed_mps: Annotated[int, "u1"]
    direction: Annotated[int, "u1"]
    on_road: Annotated[int, "u1"]
    epoch: Annotated[int, "<u4"]  # on recorded drives: the one that comes next,
    last_epoch: Annotated[int, "<u4"]  # and the one of its last decision


class Transition(Protocol):
    """What a vehicle reports of one epoch: (s, a, r, s'). The next state's beam is the action."""

    reward_gbit: Annotated[float, "<f4"]
    duration_s: Annotated[float, "<f4"]
    number: Annotated[int, "<u4"]  # counts the vehicle's transitions, modulo 2^32
    vehicle: Annotated[int, "<u2"]
    zone: Annotated[int, "<u2"]
    beam: Annotated[int, "<u2"]
    action: Annotated[int, "<u2"]
    next_zone: Annotated[int, "<u2"]
    direction: Annotated[int, "u1"]
    speed_mps: Annotated[int, "u1"]
    level: Annotated[int, "u1"]
    next_speed_mps: Annotated[int, "u1"]
    next_level: Annotated[int, "u1"]
    done: Annotated[int, "u1"]


VEHICLE = record_type(VehicleState)
TRANSITION = record_type(Transition)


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
    """A buffer for one moment's measurements. The first `count` entries are in use."""

    beam: np.ndarray
    level: np.ndarray
    value: np.ndarray  # in the log's own unit, -inf if nothing was heard; on a map, the level
    entry: np.ndarray  # [beams] for finding a beam's entry; -1 between uses
    allowed: np.ndarray  # [beams] whether it may be probed


class Moment(NamedTuple):
    """What a vehicle on a drive knows at a decision without a probe."""

    time_s: float  # since the drive's first decision
    along_m: float  # from the start of zone 0
    last_time_s: float  # of the last sample in which its own beam's measurement has arrived
    last_along_m: float
    last_value: float  # that measurement, in the log's unit; NaN if it had no beam
    last_beam: int  # that it held then
    last_age: int  # how many samples ago that was: 1, unless probes are older


@inline
def sample_s_of(moment: Moment) -> float:
    """The mean time from sample to sample, since the last one that has arrived."""
    return max((moment.time_s - moment.last_time_s) / moment.last_age, 1e-6)


def empty_probes(beams: int) -> Probes:
    return Probes(
        beam=np.zeros(beams, np.int64),
        level=np.zeros(beams, np.int64),
        value=np.zeros(beams),
        entry=np.full(beams, -1),
        allowed=np.arange(beams) != NULL,
    )


class World(Protocol):
    """A named tuple with these methods, which are compiled."""

    @property
    def beam_station(self) -> np.ndarray: ...

    def start_random_trip(self, vehicle: VehicleState, zones_in: int) -> None:
        """Start the vehicle's next trip: on a map, `zones_in` zones from an end."""

    def step(self, vehicle: VehicleState, beam: int, transition: Transition) -> Totals:
        """Drive one epoch on `beam`: move the vehicle, and write what it saw to `transition`."""

    def measure(self, vehicle: VehicleState, probes: Probes, count: int) -> None:
        """Fill in what the first `count` beams of `probes` show before this decision."""


start_random_trip = generic(World.start_random_trip)
step = generic(World.step)
measure = generic(World.measure)


@generic
def are_on_trips(world: World, vehicles: np.ndarray) -> np.ndarray:
    """Which of these stored vehicles stand where a trip can lead. On a map that is anywhere."""
    return np.ones(len(vehicles), bool)


@inline
def write_departure(vehicle: VehicleState, transition: Transition) -> None:
    """Write the s of (s, a, r, s')."""
    transition.zone = vehicle.zone
    transition.direction = vehicle.direction
    transition.beam = vehicle.beam
    transition.level = vehicle.level
    transition.speed_mps = vehicle.speed_mps
    transition.number = vehicle.transitions
    vehicle.transitions += 1


@inline
def write_arrival(vehicle: VehicleState, totals: Totals, transition: Transition) -> None:
    """Write a, r and s', once the vehicle has moved."""
    transition.action = vehicle.beam
    transition.done = not vehicle.on_road
    transition.reward_gbit = totals.data_gbit
    transition.duration_s = totals.time_s
    transition.next_zone = vehicle.zone
    transition.next_level = vehicle.level
    transition.next_speed_mps = vehicle.speed_mps


@inline
def add_totals(totals: Totals, weight: float, sums: np.ndarray) -> None:
    for index in range(len(totals)):
        sums[index] += weight * totals[index]
