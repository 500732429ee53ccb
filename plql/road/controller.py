"""What a vehicle asks for its decisions.

A *policy* is a model that has been made ready to act under given rules. It holds nothing of any
vehicle, so any number can share it. A *controller* is one vehicle's: the policy, and what it
remembers of that vehicle's drive. A policy that remembers nothing is its own controller.

Both are named tuples, so that kernels can take them. A controller has the method `decide`, and may
have methods named as the generic functions below. It is given the vehicle and its probes, and never
the samples.
"""

from typing import Protocol

import numpy as np

from plql.core.jit import generic, inline
from plql.road.world import Moment, Probes, VehicleState

# What `choose_probes` may return in place of a count.
ALL = -1  # every beam, before each decision
ALWAYS = -2  # every beam, also in the samples between two decisions


class Controller(Protocol):
    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        """The beam to take, given the first `count` of `probes`."""


class PolicyWithMemory(Protocol):
    def controller(self, beam_station: np.ndarray) -> Controller:
        """A new one, with an empty memory.

        It keeps `beam_station`, in which a live vehicle enters the stations of new beams. A
        policy's controllers may share its buffers, so only one of them may decide at a time.
        """


Policy = Controller | PolicyWithMemory


def controller_of(policy: Policy, beam_station: np.ndarray) -> Controller:
    """A controller for one more vehicle, which knows each beam's station from `beam_station`."""
    if hasattr(policy, "controller"):
        return policy.controller(beam_station)
    return policy


decide = generic(Controller.decide)


@generic
def choose_probes(controller: Controller, vehicle: VehicleState, probes: Probes) -> int:
    """Write the beams to measure to `probes`, and return their count. Or return ALL, or ALWAYS.

    Of beams that it lists, only those of `probes.allowed` are measured.
    """
    return 0


@inline
def probe_all_allowed(probes: Probes, budget: int) -> int:
    """If the budget covers all that may be probed, choose them and return their count. Else 0."""
    count = 0
    for beam, is_allowed in enumerate(probes.allowed):
        if is_allowed:
            if count == budget:
                return 0
            probes.beam[count] = beam
            count += 1
    return count


@generic
def rank_beams(
    controller: Controller, vehicle: VehicleState, probes: Probes, count: int, worths: np.ndarray
) -> None:
    """Having decided, write how good it takes beams to be. [beams] `worths` begin as -inf."""
    for entry in range(count):
        worths[probes.beam[entry]] = probes.value[entry]


@generic
def observe_sample(
    controller: Controller, vehicle: VehicleState, probes: Probes, count: int, time_s: float
) -> None:
    """Take in every beam of one sample, for a controller that has asked for ALL or ALWAYS."""


@generic
def begin_drive(controller: Controller, probes: Probes, count: int) -> None:
    """Forget the last drive. `probes` hold the initial access, if there is one."""


@generic
def observe_moment(controller: Controller, vehicle: VehicleState, moment: Moment) -> None:
    """On a drive, take in what is known free of charge, before each decision."""


@generic
def with_slots(controller: Controller, slots: int) -> Controller:
    """Controllers for that many vehicles in one tuple, for a kernel in which they take turns."""
    return controller


@generic
def for_slot(controllers: Controller, slot: int) -> Controller:
    """One vehicle's part of what `with_slots` gave."""
    return controllers
