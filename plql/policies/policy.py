"""The one form of a compiled policy, and trips under any policy through any world.

A policy is a named tuple of what it knows, with a method `decide`. It may also have methods named
as the generic functions below. It is given the vehicle and its probes, never the world.
"""

from typing import NamedTuple, Protocol

import numpy as np

from plql.jit import generic, inline, kernel
from plql.road.world import (
    TRANSITION,
    VEHICLE,
    Probes,
    VehicleState,
    World,
    add_totals,
    decision_index,
    empty_probes,
    measure,
    measure_all,
    new_samples,
    sampled_at_s,
    start_trip,
    step,
)

ALL, ALWAYS = -1, -2  # every beam before each decision; every beam at every sample


class Policy(Protocol):
    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        """The beam to take, given the first `count` of `probes`."""


decide = generic(Policy.decide)


@generic
def choose_probes(policy: Policy, vehicle: VehicleState, probes: Probes) -> int:
    """Write the beams to measure to `probes`, and return their count. Or ALL, or ALWAYS."""
    return 0


@generic
def observe_sample(
    policy: Policy, vehicle: VehicleState, probes: Probes, count: int, time_s: float
) -> None:
    """Take in one sample, for a policy that measures ALWAYS."""


@generic
def with_slots(policy: Policy, slots: int) -> Policy:
    """The policy for that many vehicles at once. One that remembers gives each its own memory."""
    return policy


@generic
def for_slot(policy: Policy, slot: int) -> Policy:
    """The part of `with_slots` that is one vehicle's."""
    return policy


@inline
def take_probes(
    world: World, policy: Policy, vehicle: VehicleState, probes: Probes, now_s: float
) -> int:
    """Measure what the policy asks for. Returns how many beams it has to decide by."""
    count = choose_probes(policy, vehicle, probes)
    if count >= 0:
        measure(world, vehicle, probes, count)
        return count
    for ago in range(new_samples(world, vehicle) - 1 if count == ALWAYS else 0, -1, -1):
        count = measure_all(world, vehicle, probes, ago)
        observe_sample(policy, vehicle, probes, count, sampled_at_s(world, vehicle, ago, now_s))
    return count


class Trips(NamedTuple):
    totals: np.ndarray  # [trips, 4] laid out as `Totals`
    probes: np.ndarray  # [trips] beams measured for decisions
    trail: np.ndarray  # [decisions] the last transition made at each; zeros where none was


def drive_trips(
    world: World, policy: Policy, keys: np.ndarray, *, beams: int, decisions: int
) -> Trips:
    """One trip for each key."""
    vehicles = np.zeros(len(keys), VEHICLE)
    vehicles["key"] = keys
    trips = Trips(np.zeros((len(keys), 4)), np.zeros(len(keys)), np.zeros(decisions, TRANSITION))
    _drive_trips(world, policy, vehicles, empty_probes(beams), trips)
    return trips


@kernel
def _drive_trips(
    world: World, policy: Policy, vehicles: np.ndarray, probes: Probes, trips: Trips
) -> None:
    for trip in range(len(vehicles)):
        vehicle, totals = vehicles[trip], trips.totals[trip]
        start_trip(world, vehicle, trip)
        while vehicle.on_road:
            count = take_probes(world, policy, vehicle, probes, totals[1])
            beam = decide(policy, vehicle, probes, count)
            transition = trips.trail[decision_index(world, vehicle)]
            add_totals(step(world, vehicle, beam, transition), 1.0, totals)
            trips.probes[trip] += count
