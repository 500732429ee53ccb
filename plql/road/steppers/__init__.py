"""Vehicles that Python steers, one decision at a time, by the same rules as every other."""

from plql.road.drives.recorded import Recorded
from plql.road.simulated.trip import Road
from plql.road.steppers.on_map import MapStepper
from plql.road.steppers.stepper import Stepper
from plql.road.steppers.through_drives import DriveStepper
from plql.road.world import World


def stepper_for(world: World, budget: int | str | None, count: int = 1) -> Stepper:
    if isinstance(world, Recorded):
        return DriveStepper(world, budget, count)
    assert isinstance(world, Road)
    return MapStepper(world, budget, count)
