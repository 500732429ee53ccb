"""Driving trips under a policy, which is compiled or is a user's Python function."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from plql.errors import InputError
from plql.jit import kernel
from plql.policies.policy import Policy, decide, for_slot, take_probes, with_slots
from plql.road import world as worlds
from plql.road.radio_map import NULL
from plql.road.stepper import StreamStepper, VehicleStepper
from plql.road.stream import OVER, Stream, next_turn, take_turn
from plql.road.world import TRANSITION, VEHICLE, Probes, World, add_totals, empty_probes

ChooseBeam = Callable[[np.ndarray, dict[str, Any]], int]
ChooseProbes = Callable[[np.ndarray, dict[str, Any]], Sequence[int] | np.ndarray]


class Functions(NamedTuple):
    """A user's policy. Both functions get Gymnasium's observation and info."""

    policy: ChooseBeam
    probe: ChooseProbes | None
    budget: int | str | None  # network.probes

    def choose(self, stepper: VehicleStepper) -> int:
        if self.probe and stepper.budget:
            stepper.probe(0, self.probe(*stepper.look()))
        beam, allowed = self.policy(*stepper.look()), np.flatnonzero(stepper.mask).tolist()
        if np.ndim(beam) or beam not in allowed:
            zone = stepper.state[0]
            raise InputError(f"the policy chose {beam!r} in zone {zone}: choose from {allowed}")
        return int(beam)


AnyPolicy = Policy | Functions


def check_budget(budget: int | str | None, probe: object) -> None:
    if bool(probe) != (isinstance(budget, int) and budget > 0) and budget != 0:
        raise InputError("a count in network.probes and a `probe` function need each other")


class Trips(NamedTuple):
    totals: np.ndarray  # [trips, 4] laid out as `Totals`
    probes: np.ndarray  # [trips] beams measured for decisions
    transitions: np.ndarray  # the last one made at each `decision_index`; zeros where none was


def drive_trips(world: World, policy: AnyPolicy, keys: np.ndarray, decisions: int) -> Trips:
    """One trip for each key."""
    trips = Trips(np.zeros((len(keys), 4)), np.zeros(len(keys)), np.zeros(decisions, TRANSITION))
    if not isinstance(policy, Functions):
        vehicles = np.zeros(len(keys), VEHICLE)
        vehicles["key"] = keys
        _drive_trips(world, policy, vehicles, empty_probes(len(world.beam_station)), trips)
        return trips
    stepper = VehicleStepper(world, policy.budget)
    for trip, key in enumerate(keys):
        stepper.enter(key, trip)
        while stepper.on_road:
            beam = policy.choose(stepper)
            trips.transitions["action"][stepper.vehicles["epoch"][0]] = beam
            trips.probes[trip] += stepper.measured()
            stepper.take(beam)
        trips.totals[trip] = stepper.sums
    return trips


def drive_stream(stream: Stream, policy: AnyPolicy) -> None:
    """Until its last vehicle has left."""
    if not isinstance(policy, Functions):
        probes = empty_probes(len(stream.resource))
        return _drive_stream(stream, with_slots(policy, len(stream.slots)), probes)
    stepper = StreamStepper(stream, policy.budget)
    while stepper.trip != OVER:
        stepper.take(policy.choose(stepper) if stepper.on_road else NULL)


@kernel
def _drive_trips(
    world: World, policy: Policy, vehicles: np.ndarray, probes: Probes, trips: Trips
) -> None:
    for trip in range(len(vehicles)):
        vehicle, totals = vehicles[trip], trips.totals[trip]
        worlds.start_trip(world, vehicle, trip)
        while vehicle.on_road:
            count = take_probes(world, policy, vehicle, probes, totals[1])
            beam = decide(policy, vehicle, probes, count)
            transition = trips.transitions[worlds.decision_index(world, vehicle)]
            add_totals(worlds.step(world, vehicle, beam, transition), 1.0, totals)
            trips.probes[trip] += count


@kernel
def _drive_stream(stream: Stream, policies: Policy, probes: Probes) -> None:
    slot = next_turn(stream)
    while slot != OVER:
        vehicle, policy, beam = stream.vehicles[slot], for_slot(policies, slot), 0
        if vehicle.on_road:
            count = take_probes(stream.road, policy, vehicle, probes, stream.slots[slot].due_s)
            beam = decide(policy, vehicle, probes, count)
        take_turn(stream, beam)
        slot = next_turn(stream)
