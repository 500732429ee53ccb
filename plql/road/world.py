"""What a vehicle drives through: a radio map (trip.py), or recorded drives (recorded.py).

Whatever moves vehicles calls the functions below, and does not know which world it has.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import generic, inline, record_type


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


VEHICLE, TRANSITION = record_type(VehicleState), record_type(Transition)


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


class Moment(NamedTuple):
    """What a vehicle knows at a decision without a probe. On a map, nothing."""

    time_s: float  # since the drive's first decision
    along_m: float  # from the start of zone 0
    last_time_s: float  # of the sample before
    last_along_m: float
    last_value: float  # of its own beam in that sample, in the log's unit; NaN if it had none


def empty_probes(beams: int) -> Probes:
    numbers = np.zeros((2, beams), np.int64)
    return Probes(numbers[0], numbers[1], np.zeros(beams), np.full(beams, -1))


class World(Protocol):
    """A named tuple with these methods, which are compiled."""

    @property
    def beam_station(self) -> np.ndarray: ...

    def start_random_trip(self, vehicle: VehicleState, zones_in: int) -> None:
        """Start the vehicle's next trip: on a map, `zones_in` zones from an end."""

    def start_trip(self, vehicle: VehicleState, trip: int) -> None:
        """Start the `trip`-th of the trips that every policy is scored on."""

    def step(self, vehicle: VehicleState, beam: int, transition: Transition) -> Totals:
        """Drive one epoch on `beam`: move the vehicle, and write what it saw to `transition`."""

    def measure(self, vehicle: VehicleState, probes: Probes, count: int) -> None:
        """Fill in what the first `count` beams of `probes` show before this decision."""

    def measure_all(self, vehicle: VehicleState, probes: Probes, ago: int) -> int:
        """Measure all that can be heard, `ago` samples before the latest. Returns the count."""


start_random_trip, start_trip = generic(World.start_random_trip), generic(World.start_trip)
step, measure, measure_all = generic(World.step), generic(World.measure), generic(World.measure_all)


@generic
def new_samples(world: World, vehicle: VehicleState) -> int:
    """How many samples have passed since the last decision. A map has one for each."""
    return 1


@generic
def sampled_at_s(world: World, vehicle: VehicleState, ago: int, now_s: float) -> float:
    """When that sample was taken, given the time since the trip's first decision."""
    return now_s


@generic
def moment_of(world: World, vehicle: VehicleState) -> Moment:
    return Moment(np.nan, np.nan, np.nan, np.nan, np.nan)


@generic
def are_on_trips(world: World, vehicles: np.ndarray) -> np.ndarray:
    """Which of these stored vehicles stand where a trip can lead. On a map that is anywhere."""
    return np.ones(len(vehicles), bool)


@inline
def write_departure(vehicle: VehicleState, transition: Transition) -> None:
    """The s of (s, a, r, s')."""
    transition.zone, transition.direction = vehicle.zone, vehicle.direction
    transition.beam, transition.level = vehicle.beam, vehicle.level
    transition.speed_mps, transition.number = vehicle.speed_mps, vehicle.transitions
    vehicle.transitions += 1


@inline
def write_arrival(vehicle: VehicleState, totals: Totals, transition: Transition) -> None:
    """The rest of it, once the vehicle has moved."""
    transition.action, transition.done = vehicle.beam, not vehicle.on_road
    transition.reward_gbit, transition.duration_s = totals.data_gbit, totals.time_s
    transition.next_zone, transition.next_level = vehicle.zone, vehicle.level
    transition.next_speed_mps = vehicle.speed_mps


@inline
def add_totals(totals: Totals, weight: float, sums: np.ndarray) -> None:
    for index in range(len(totals)):
        sums[index] += weight * totals[index]
