"""The table of reference policies, in the order in which they are printed."""

from pkgutil import resolve_name
from typing import Any

from plql.scoring.references.reference import Reference
from plql.scoring.scenarios import Episodes, Scenario

_TABLE = [
    "plql.scoring.references.yardsticks:IDEAL",
    "plql.scoring.references.yardsticks:HINDSIGHT",
    "plql.scoring.references.least_loaded:LEAST_LOADED",
    "plql.scoring.references.yardsticks:OPTIMAL",
    "plql.scoring.references.yardsticks:INFORMED",
    "plql.scoring.references.max_rate:MAX_RATE",
    "plql.scoring.references.least_blocked:BLOCKAGE_AWARE",
    "plql.scoring.references.least_blocked:UPPER_BOUND",
    "plql.scoring.references.a3:EVENT_A3",
    "plql.scoring.references.a3_tuned:A3_TUNED",
    "plql.scoring.references.logged:LOGGED",
    "plql.scoring.references.fixed_probes:FIXED_SET",
    "plql.scoring.references.fixed_probes:FINGERPRINT",
    "plql.scoring.references.tracker:TRACKER",
    "plql.scoring.references.window_tracker:WINDOW_TRACKER",
]
REFERENCES: dict[str, Reference] = {each.name: each for each in map(resolve_name, _TABLE)}


def references_in(*scenarios: type) -> list[str]:
    """The names of the references that can be scored in any of these kinds of scenario."""
    return [
        name
        for name, reference in REFERENCES.items()
        if any(issubclass(kind, reference.scenarios) for kind in scenarios)
    ]


def reference_facts(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """What a result says of the references that have been scored in the scenario."""
    found = {}
    for name, (policy, _) in scenario.references.items():
        if facts := REFERENCES[name].facts:
            found[name] = facts(scenario, policy)
    return found


def reference_episodes(scenario: Scenario, name: str) -> Episodes:
    """Worked out once for each scenario, and once for two names of one policy."""
    scenario = REFERENCES[name].where(scenario) or scenario
    if name not in scenario.references:
        policy = REFERENCES[name].make(scenario)
        known = (episodes for other, episodes in scenario.references.values() if other is policy)
        episodes = next(known, None) or scenario.exact(policy) or scenario.rollout(policy)
        scenario.references[name] = policy, episodes
    return scenario.references[name][1]
