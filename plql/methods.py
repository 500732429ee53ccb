"""A user's own method, fitted and scored."""

from plql.config import Settings
from plql.evaluation import Score, evaluate
from plql.road.radio_map import RadioMap
from plql.scenarios import scenario_of
from plql.scenarios.rollout import ChooseBeam, ChooseProbes, Functions, check_budget


def score_functions(
    policy: ChooseBeam, probe: ChooseProbes | None, radio_map: RadioMap, settings: Settings
) -> dict[str, Score]:
    """The score of a user's policy, as "yours", and then those of the references."""
    check_budget(settings.network.probes, probe)
    yours = Functions(policy, probe, settings.network.probes)
    scores = evaluate({"yours": yours}, scenario_of(radio_map, settings))
    return {name: scores.score(name) for name in dict.fromkeys(["yours", *scores.episodes])}
