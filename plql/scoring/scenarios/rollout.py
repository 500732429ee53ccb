"""Driving trips on a map under a policy, which is compiled or is a user's Python function."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.road import world as worlds
from plql.road.controller import Policy, choose_probes, decide, for_slot, take_probes, with_slots
from plql.road.radio_map import NULL
from plql.road.simulated.stream import OVER, Stream, next_turn, take_turn
from plql.road.simulated.trip import Road
from plql.road.stepper import StreamStepper, VehicleStepper
from plql.road.world import TRANSITION, VEHICLE, Probes, add_totals, empty_probes
from plql.scoring.scenarios.functions import Functions

AnyPolicy = Policy | Functions


class Trips(NamedTuple):
    totals: np.ndarray  # [trips, 4] laid out as `Totals`
    transitions: np.ndarray  # [zones] the last one made in each; zeros where none was


def drive_trips(world: Road, policy: AnyPolicy, keys: np.ndarray) -> Trips:
    """One trip for each key."""
    trips = Trips(np.zeros((len(keys), 4)), np.zeros(world.coverage.zones, TRANSITION))
    if not isinstance(policy, Functions):
        vehicles = np.zeros(len(keys), VEHICLE)
        vehicles["key"] = keys
        _drive_trips(world, policy, vehicles, empty_probes(len(world.beam_station)), trips)
        return trips
    stepper = VehicleStepper(world, policy.budget)
    for trip, key in enumerate(keys):
        stepper.enter(key, trip)
        while stepper.on_road:
            stepper.take(policy.choose(stepper))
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
    world: Road, policy: Policy, vehicles: np.ndarray, probes: Probes, trips: Trips
) -> None:
    for trip in range(len(vehicles)):
        vehicle, totals = vehicles[trip], trips.totals[trip]
        worlds.start_trip(world, vehicle, trip)
        while vehicle.on_road:
            count = choose_probes(policy, vehicle, probes)
            count = take_probes(world, policy, vehicle, probes, count, totals[1])
            beam = decide(policy, vehicle, probes, count)
            transition = trips.transitions[vehicle.zone]
            add_totals(worlds.step(world, vehicle, beam, transition), 1.0, totals)


@kernel
def _drive_stream(stream: Stream, policies: Policy, probes: Probes) -> None:
    slot = next_turn(stream)
    while slot != OVER:
        vehicle, policy, beam = stream.vehicles[slot], for_slot(policies, slot), 0
        if vehicle.on_road:
            count, now_s = choose_probes(policy, vehicle, probes), stream.slots[slot].due_s
            count = take_probes(stream.road, policy, vehicle, probes, count, now_s)
            beam = decide(policy, vehicle, probes, count)
        take_turn(stream, beam)
        slot = next_turn(stream)
