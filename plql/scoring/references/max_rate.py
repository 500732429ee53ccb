"""The paper's MaxRate."""

from typing import NamedTuple

from plql.road.controller import ALL
from plql.road.world import Probes, VehicleState
from plql.scoring.references.reference import Reference, strongest


class MaxRate(NamedTuple):
    """The strongest probe. Among equals, any on a map, and the first on a recorded drive."""

    random_ties: bool

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        return ALL

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        return strongest(vehicle, probes, count, self.random_ties)


MAX_RATE = Reference(
    "max_rate",
    "measures every beam and takes the strongest, whatever a handover costs",
    "#D55E00",
    lambda scenario: MaxRate(random_ties=not scenario.conditions.recorded),
)
