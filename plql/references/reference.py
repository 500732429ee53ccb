"""What a reference policy declares, and two rules that several of them share."""

from collections.abc import Callable
from typing import Any, NamedTuple

from plql.jit import inline, wide
from plql.policies.policy import Policy
from plql.road import draws
from plql.road.radio_map import NULL
from plql.road.world import VehicleState
from plql.scenarios import Scenario


class Reference(NamedTuple):
    name: str
    description: str  # printed under a table of scores
    colour: str
    make: Callable[[Any], Policy]  # given a scenario
    scenarios: tuple[type[Scenario], ...] = (Scenario,)  # those in which it is scored
    dashes: str = "-."
    leads: bool = False  # its row comes before that of the policy under test


@inline
def tie_break(vehicle: VehicleState, beam: int) -> float:
    return draws.uniform(vehicle.key, draws.PICK, vehicle.zone, beam)


@inline
def held_or_first(vehicle: VehicleState) -> int:
    """For a sample in which nothing was heard. A drive has no way back to the null beam."""
    return NULL + 1 if vehicle.beam == NULL else wide(vehicle.beam)
