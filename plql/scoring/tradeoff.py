"""Rate against handovers on recorded drives, as each policy's setting for them is varied."""

from collections.abc import Callable, Iterator
from typing import Any

from plql.scoring.evaluation import Scores, evaluate
from plql.scoring.references.a3 import A3, settings_of
from plql.scoring.scenarios import RecordedDrives, Scenario
from plql.scoring.scenarios.rollout import AnyPolicy

_COSTS = (0, 0.5, 1, 2, 3, 4, 6, 10)  # times the handover's own time,
_LEAST_UNIT_S = 0.02  # or times this if that is shorter
_OFFSETS = {"a3.offset_db": (0, 1, 2, 4, 6, 9, 13, 20), "a3.offset_levels": (0, 1, 2, 3, 4, 6)}
_METRICS = "rate_gbps", "share_of_ideal", "handovers"
_SINGLE = "ideal", "logged", "learned"


def tradeoff_points(
    scores: Scores, policies: Callable[[Scenario], dict[str, AnyPolicy]]
) -> list[dict[str, Any]]:
    """Scores with their `policy`, and the `setting` and its `value` where one was varied."""
    scenario = scores.scenario
    assert isinstance(scenario, RecordedDrives)
    points = []
    for name, key, value, policy in _varied(scenario, policies if scores.policies else None):
        score = evaluate({name: policy}, scenario, references=False).score(name, _METRICS)
        points.append({"policy": name, "setting": key, "value": value} | score)
    single = (scores.episodes.keys() & _SINGLE) - {point["policy"] for point in points}
    return points + [
        {"policy": name, "setting": None, "value": None} | scores.score(name, _METRICS)
        for name in sorted(single)
    ]


def _varied(
    scenario: RecordedDrives, policies: Callable[[Scenario], dict[str, AnyPolicy]] | None
) -> Iterator[tuple[str, str, float, AnyPolicy]]:
    if policies and scenario.settings.agent.name in ("planner", "bayes"):
        key = "agent.handover_cost_s"
        for times in _COSTS:
            cost_s = round(times * max(scenario.world.rules.handover_s, _LEAST_UNIT_S), 9)
            yield "learned", key, cost_s, policies(scenario.under({key: cost_s}))["learned"]
    for name in ("a3", "a3_tuned"):
        a3 = scenario.references[name][0]
        assert isinstance(a3, A3)
        (key,) = _OFFSETS.keys() & settings_of(a3)
        for offset in _OFFSETS[key]:
            rules = a3.rules.copy()
            rules["offset"] = offset
            yield name, key, offset, a3._replace(rules=rules)
