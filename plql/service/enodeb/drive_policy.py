"""The policy that a run which learned from drives gives its live vehicles."""

import numpy as np

from plql.core.config import Settings
from plql.methods.update_rules.agent import Agent, State
from plql.road.drives.drive_state import rules_of
from plql.road.radio_map import RadioMap
from plql.scoring.scenarios.recorded_drives import recorded_conditions
from plql.service.protocol import DrivePolicy

_SPARE_BEAMS = 64  # for those that a vehicle hears and training did not


def drive_policy(
    agent: Agent, state: State, radio_map: RadioMap, settings: Settings
) -> DrivePolicy:
    # A beam that only the held-out drives heard is known to exist, as it is in their replay.
    with_all_beams = radio_map.held_out or radio_map
    known = with_all_beams.beam_station
    # With a count of probes there are no spare beams: the policy would spend probes on them.
    spares = _SPARE_BEAMS if settings.network.probes in (None, 0, "all") else 0
    beam_station = np.r_[known, known.max() + 1 + np.arange(spares)].astype(np.int32)

    conditions = recorded_conditions(radio_map, settings, radio_map)
    assert conditions.network
    network = conditions.network._replace(beam_station=beam_station)
    return DrivePolicy(
        policy=agent.make_policy(state, conditions._replace(network=network)),
        rules=rules_of(radio_map, settings)._replace(beam_station=beam_station),
        with_all_beams=with_all_beams,
    )
