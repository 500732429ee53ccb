"""What a reference policy declares, and rules that several of them share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plql.core.jit import inline
from plql.road import draws
from plql.road.controller import Policy
from plql.road.drives.loop import held_or_first
from plql.road.world import Probes, VehicleState
from plql.scoring.scenarios import RecordedDrives, Scenario


class Reference(NamedTuple):
    name: str
    description: str  # printed under a table of scores
    colour: str
    make: Callable[[Any], Policy]  # given a scenario
    scenarios: tuple[type[Scenario], ...] = (Scenario,)  # those in which it is scored
    dashes: str = "-."
    leads: bool = False  # its row comes before that of the policy under test
    # Given such a scenario: the one in which it drives, or None to leave it out.
    where: Callable[[Any], Scenario | None] = lambda scenario: scenario
    # Given that and its policy: what a result says of it, under its name.
    facts: Callable[[Any, Any], dict[str, Any]] | None = None

    def is_in(self, scenario: Scenario) -> bool:
        return isinstance(scenario, self.scenarios) and self.where(scenario) is not None


@inline
def tie_break(vehicle: VehicleState, beam: int) -> float:
    return draws.uniform(vehicle.key, draws.PICK, vehicle.zone, beam)


@inline
def strongest(vehicle: VehicleState, probes: Probes, count: int, random_ties: bool) -> int:
    """The strongest probe's beam: among equals the first, or with `random_ties` any."""
    best = -np.inf
    choice = held_or_first(vehicle)
    for entry in range(count):
        score = probes.value[entry]
        if random_ties:
            score += tie_break(vehicle, probes.beam[entry])
        if score > best:
            best = score
            choice = probes.beam[entry]
    return choice


@inline
def rank_by_nearness(beam: int, worths: np.ndarray) -> None:
    """For a policy that takes neighbouring numbers for neighbouring beams."""
    for other in range(len(worths)):
        worths[other] = -abs(other - beam)


def with_a_budget(scenario: RecordedDrives) -> Scenario | None:
    """For a reference that stands beside a policy with a count of probes."""
    return scenario if scenario.budget else None
