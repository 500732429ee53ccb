"""The reference for shared beams."""

from typing import NamedTuple

import numpy as np

from plql.methods.controllers.load_aware import Load
from plql.road.simulated.trip import Road, vehicle_epoch
from plql.road.world import Probes, VehicleState
from plql.scoring.references.reference import Reference, tie_break
from plql.scoring.scenarios import SharedBeams


class LeastLoaded(NamedTuple):
    """Takes the beam of the highest airtime x mean rate / (others served + 1).

    By definition it reads the map.
    """

    road: Road
    mean_gbps: np.ndarray  # [links]
    load: Load

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        first_link = self.road.coverage.first_link
        best = -np.inf
        choice = 0
        for link in range(first_link[vehicle.zone], first_link[vehicle.zone + 1]):
            epoch = vehicle_epoch(self.road, vehicle, link)
            others = self.load.served[self.load.resource[epoch.beam]]
            gbit = epoch.airtime_s * self.mean_gbps[epoch.link] / (others + 1)
            score = gbit + 1e-12 * tie_break(vehicle, epoch.beam)
            if score > best:
                best = score
                choice = epoch.beam
        return choice


LEAST_LOADED = Reference(
    "least_loaded",
    "is given the map, and takes the beam where its own share is largest",
    "#999933",
    lambda scenario: LeastLoaded(scenario.alone.world, scenario.radio_map.mean_gbps, scenario.load),
    (SharedBeams,),
)
