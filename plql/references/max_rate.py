"""The paper's MaxRate."""

from typing import NamedTuple

import numpy as np

from plql.policies.policy import ALL
from plql.references.reference import Reference, held_or_first, tie_break
from plql.road.world import Probes, VehicleState


class MaxRate(NamedTuple):
    """The strongest probe. Among equals, any on a map, and the first on a recorded drive."""

    random_ties: bool

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        return ALL

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        best, choice = -np.inf, held_or_first(vehicle)
        for entry in range(count):
            score = probes.value[entry] + self.random_ties * tie_break(vehicle, probes.beam[entry])
            if score > best:
                best, choice = score, probes.beam[entry]
        return choice


MAX_RATE = Reference(
    "max_rate",
    "measures every beam and takes the strongest, whatever a handover costs",
    "#D55E00",
    lambda scenario: MaxRate(random_ties=not scenario.conditions.recorded),
)
