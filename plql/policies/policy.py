"""The one form of a compiled policy, and trips under any policy through any world.

A policy is a named tuple of what it knows, with its own bodies for the steps below. It is given
the vehicle and its probes, never the world.
"""

from typing import Any, NamedTuple

import numpy as np

from plql.jit import Record, generic, inline, kernel
from plql.road.world import (
    TRANSITION,
    VEHICLE,
    Probes,
    World,
    add_totals,
    empty_probes,
    line_up,
    measure,
    milestone,
    new_samples,
    sampled_at_s,
    step,
    sweep,
)

Policy = Any
ALL, ALWAYS = -1, -2  # every beam before each decision; every beam at every sample


@generic
def choose_probes(policy: Policy, vehicle: Record, probes: Probes) -> int:
    """Write the beams to measure to `probes`, and return their count. Or ALL, or ALWAYS."""
    return 0


@generic
def listen(policy: Policy, vehicle: Record, probes: Probes, count: int, time_s: float) -> None:
    """Take in one sample, for a policy that measures ALWAYS."""


@generic
def decide(policy: Policy, vehicle: Record, probes: Probes, count: int) -> int:
    """The beam to take."""
    raise NotImplementedError


@generic
def for_slot(policy: Policy, slot: int) -> Policy:
    """The policy of one of several vehicles on the road. Only one that remembers needs a body."""
    return policy


@inline
def look(world: World, policy: Policy, vehicle: Record, probes: Probes, now_s: float) -> int:
    """Measure what the policy asks for. Returns how many beams it has to decide by."""
    count = choose_probes(policy, vehicle, probes)
    if count >= 0:
        measure(world, vehicle, probes, count)
        return count
    for ago in range(new_samples(world, vehicle) - 1 if count == ALWAYS else 0, -1, -1):
        count = sweep(world, vehicle, probes, ago)
        listen(policy, vehicle, probes, count, sampled_at_s(world, vehicle, ago, now_s))
    return count


class Trips(NamedTuple):
    totals: np.ndarray  # [trips, 4] laid out as `Totals`
    probes: np.ndarray  # [trips] beams measured for decisions
    trail: np.ndarray  # [milestones] the last transition made at each; zeros where none was


def drive_trips(
    world: World, policy: Policy, keys: np.ndarray, *, beams: int, milestones: int
) -> Trips:
    """One trip for each key."""
    vehicles = np.zeros(len(keys), VEHICLE)
    vehicles["key"] = keys
    trips = Trips(np.zeros((len(keys), 4)), np.zeros(len(keys)), np.zeros(milestones, TRANSITION))
    _drive_trips(world, policy, vehicles, empty_probes(beams), trips)
    return trips


@kernel
def _drive_trips(
    world: World, policy: Policy, vehicles: np.ndarray, probes: Probes, trips: Trips
) -> None:
    for trip in range(len(vehicles)):
        vehicle, totals = vehicles[trip], trips.totals[trip]
        line_up(world, vehicle, trip)
        while vehicle.on_road:
            count = look(world, policy, vehicle, probes, totals[1])
            beam = decide(policy, vehicle, probes, count)
            transition = trips.trail[milestone(world, vehicle)]
            add_totals(step(world, vehicle, beam, transition), 1.0, totals)
            trips.probes[trip] += count
