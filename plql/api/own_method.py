"""Scoring a user's own method."""

from typing import Any

from plql.api.inputs import Logs, Overrides, load_road
from plql.config import StrPath
from plql.methods import score_functions
from plql.road.radio_map import RadioMap
from plql.scenarios.rollout import ChooseBeam, ChooseProbes


def score_policy(
    policy: ChooseBeam,
    radio_map: RadioMap | None = None,
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    replay: bool | None = None,
    probe: ChooseProbes | None = None,
) -> dict[str, Any]:
    """Score `policy`, as "yours", on the very trips that the reference policies drive.

    Args:
        policy: gets the observation and the info of `plql.gym.RoadEnv`, and returns a beam.
        radio_map, config, overrides, log: the road, as a map or as for `load_map`.
        replay: drive the log's recorded drives, not draws from its map.
        probe: with a count in `network.probes`, gets the same first, and returns beams to measure.

    Returns:
        A score for each policy, by name.
    """
    settings, radio_map = load_road(radio_map, config, overrides, log, replay)
    return score_functions(policy, probe, radio_map, settings)
