"""What a policy is scored on: trips drawn from a map, shared beams, or recorded drives."""

from plql.core.config import Settings
from plql.road.radio_map import RadioMap
from plql.scoring.scenarios.episodes import Episodes
from plql.scoring.scenarios.policy_info import Briefing
from plql.scoring.scenarios.recorded_drives import RecordedDrives, held_out_drives
from plql.scoring.scenarios.scenario import LoneVehicle, Scenario
from plql.scoring.scenarios.shared_beams import SharedBeams

SIMULATED = LoneVehicle, SharedBeams


def scenario_of(
    radio_map: RadioMap, settings: Settings, learned_from: RadioMap | None = None
) -> Scenario:
    if radio_map.recorded:
        return RecordedDrives(radio_map, settings, learned_from)
    return (LoneVehicle if settings.network.sharing == "none" else SharedBeams)(radio_map, settings)


def briefing_of(scenario: Scenario) -> Briefing:
    """In the frame of the road that was learned from, if there is one."""
    home, settings = scenario, scenario.settings
    if isinstance(scenario, RecordedDrives) and scenario.learned_from:
        home = scenario_of(scenario.learned_from, settings)
    top_speed_mps = home.learning.top_speed_mps
    return Briefing(
        scenario.radio_map, settings, scenario.conditions, home.radio_map, top_speed_mps
    )
