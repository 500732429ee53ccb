"""Driving trips on a map under a policy, which is compiled or is a user's Python function."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel
from plql.road.controller import (
    Controller,
    Policy,
    choose_probes,
    controller_of,
    decide,
    for_slot,
    observe_sample,
    with_slots,
)
from plql.road.radio_map import NULL
from plql.road.simulated.stream import OVER, Stream, next_turn, take_turn
from plql.road.simulated.trip import Road, measure_all
from plql.road.steppers.on_map import MapStepper, StreamStepper
from plql.road.world import (
    TRANSITION,
    VEHICLE,
    Probes,
    VehicleState,
    add_totals,
    empty_probes,
    measure,
    start_random_trip,
    step,
)
from plql.scoring.scenarios.functions import Functions

AnyPolicy = Policy | Functions


class Trips(NamedTuple):
    totals: np.ndarray  # [trips, 4] laid out as `Totals`
    transitions: np.ndarray  # [zones] the last one made in each; zeros where none was


def drive_trips(road: Road, policy: AnyPolicy, keys: np.ndarray) -> Trips:
    """One trip for each key."""
    trips = Trips(np.zeros((len(keys), 4)), np.zeros(road.coverage.zones, TRANSITION))
    if isinstance(policy, Functions):
        stepper = MapStepper(road, policy.budget)
        for trip, key in enumerate(keys):
            stepper.enter(key)
            while stepper.on_road:
                stepper.take(policy.choose(stepper))
            trips.totals[trip] = stepper.totals
    else:
        vehicles = np.zeros(len(keys), VEHICLE)
        vehicles["key"] = keys
        controller = controller_of(policy, road.beam_station)
        _drive_trips(road, controller, vehicles, empty_probes(len(road.beam_station)), trips)
    return trips


def drive_stream(stream: Stream, policy: AnyPolicy) -> None:
    """Until its last vehicle has left."""
    if isinstance(policy, Functions):
        stepper = StreamStepper(stream, policy.budget)
        while stepper.trip != OVER:
            stepper.take(policy.choose(stepper) if stepper.on_road else NULL)
    else:
        controllers = with_slots(controller_of(policy, stream.road.beam_station), len(stream.slots))
        _drive_stream(stream, controllers, empty_probes(len(stream.resource)))


@inline
def _probe_and_decide(
    road: Road, controller: Controller, vehicle: VehicleState, probes: Probes, now_s: float
) -> int:
    count = choose_probes(controller, vehicle, probes)
    if count >= 0:
        measure(road, vehicle, probes, count)
    else:  # a map has one sample for each decision, so ALL and ALWAYS are the same
        count = measure_all(road, vehicle, probes)
        observe_sample(controller, vehicle, probes, count, now_s)
    return decide(controller, vehicle, probes, count)


@kernel
def _drive_trips(
    road: Road, controller: Controller, vehicles: np.ndarray, probes: Probes, trips: Trips
) -> None:
    for trip in range(len(vehicles)):
        vehicle = vehicles[trip]
        totals = trips.totals[trip]
        start_random_trip(road, vehicle, 0)  # the vehicle's key says which trip it is
        while vehicle.on_road:
            beam = _probe_and_decide(road, controller, vehicle, probes, totals[1])
            transition = trips.transitions[vehicle.zone]
            add_totals(step(road, vehicle, beam, transition), 1.0, totals)


@kernel
def _drive_stream(stream: Stream, controllers: Controller, probes: Probes) -> None:
    slot = next_turn(stream)
    while slot != OVER:
        vehicle = stream.vehicles[slot]
        beam = NULL
        if vehicle.on_road:
            controller = for_slot(controllers, slot)
            now_s = stream.slots[slot].due_s
            beam = _probe_and_decide(stream.road, controller, vehicle, probes, now_s)
        take_turn(stream, beam)
        slot = next_turn(stream)
