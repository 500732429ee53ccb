"""The one form of a compiled policy.

A policy is a named tuple of what it knows, with a method `decide`. It may also have methods named
as the generic functions below. It is given the vehicle and its probes, never the world.
"""

from typing import Protocol

from plql.core.jit import generic, inline
from plql.road.world import (
    Moment,
    Probes,
    VehicleState,
    World,
    measure,
    measure_all,
    moment_of,
    new_samples,
    sampled_at_s,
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
def begin_drive(policy: Policy, probes: Probes, count: int) -> None:
    """Forget the last recorded drive. `probes` hold the initial access, if there is one."""


@generic
def observe_moment(policy: Policy, vehicle: VehicleState, moment: Moment) -> None:
    """On a recorded drive, take in what is known free of charge, before each decision."""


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
    world: World, policy: Policy, vehicle: VehicleState, probes: Probes, count: int, now_s: float
) -> int:
    """Measure what `choose_probes` asked for. Returns how many beams there are to decide by."""
    if count >= 0:
        measure(world, vehicle, probes, count)
        return count
    for ago in range(new_samples(world, vehicle) - 1 if count == ALWAYS else 0, -1, -1):
        count = measure_all(world, vehicle, probes, ago)
        observe_sample(policy, vehicle, probes, count, sampled_at_s(world, vehicle, ago, now_s))
    return count


@inline
def decide_on_drive(
    world: World, policy: Policy, vehicle: VehicleState, probes: Probes, asked: int, has_asked: bool
) -> tuple[int, int, int]:
    """One decision, in replay and in the service. With `has_asked`, its probes are chosen already.

    Returns the beam, what `choose_probes` gave, and how many beams were measured.
    """
    observe_moment(policy, vehicle, moment_of(world, vehicle))
    if not has_asked:
        asked = choose_probes(policy, vehicle, probes)
    count = take_probes(world, policy, vehicle, probes, asked, 0.0)
    return decide(policy, vehicle, probes, count), asked, count
