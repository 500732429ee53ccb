"""What a policy is scored on: trips drawn from a map, shared beams, or recorded drives."""

from plql.config import Settings
from plql.road.radio_map import RadioMap
from plql.scenarios.drives import RecordedDrives
from plql.scenarios.episodes import Episodes
from plql.scenarios.scenario import LoneVehicle, Scenario
from plql.scenarios.shared_beams import SharedBeams

SIMULATED = LoneVehicle, SharedBeams


def scenario_of(
    radio_map: RadioMap, settings: Settings, learned_from: RadioMap | None = None
) -> Scenario:
    if radio_map.recorded:
        return RecordedDrives(radio_map, settings, learned_from)
    return (LoneVehicle if settings.network.sharing == "none" else SharedBeams)(radio_map, settings)
