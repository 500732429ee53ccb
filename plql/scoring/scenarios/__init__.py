"""What a policy is scored on: trips drawn from a map, shared beams, or recorded drives."""

from plql.core.config import Settings
from plql.road.radio_map import RadioMap
from plql.scoring.scenarios.episodes import Episodes
from plql.scoring.scenarios.policy_info import PolicyInfo
from plql.scoring.scenarios.recorded_drives import RecordedDrives, held_out_drives
from plql.scoring.scenarios.scenario import LoneVehicle, Scenario
from plql.scoring.scenarios.shared_beams import SharedBeams

SIMULATED = LoneVehicle, SharedBeams


def scenario_of(
    radio_map: RadioMap, settings: Settings, learned_from: RadioMap | None = None
) -> Scenario:
    if radio_map.recorded:
        return RecordedDrives(radio_map, settings, learned_from)
    if settings.network.sharing == "none":
        return LoneVehicle(radio_map, settings)
    return SharedBeams(radio_map, settings)


def policy_info_of(scenario: Scenario) -> PolicyInfo:
    """In the frame of the road that was learned from, if there is one."""
    training = scenario
    if isinstance(scenario, RecordedDrives) and scenario.learned_from:
        training = scenario_of(scenario.learned_from, scenario.settings)
    return PolicyInfo(
        scenario.radio_map,
        scenario.settings,
        scenario.conditions,
        training_map=training.radio_map,
        top_speed_mps=training.learning.top_speed_mps,
    )
