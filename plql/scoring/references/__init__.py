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
]
REFERENCES: dict[str, Reference] = {each.name: each for each in map(resolve_name, _TABLE)}


def references_in(*scenarios: type) -> list[str]:
    """The names of those that can be scored in any of these kinds of scenario."""
    return [
        n for n, each in REFERENCES.items() if any(issubclass(s, each.scenarios) for s in scenarios)
    ]


def reference_facts(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """Of those that have been scored in it, and have any."""
    scored = ((n, REFERENCES[n].facts, policy) for n, (policy, _) in scenario.references.items())
    return {name: facts(scenario, policy) for name, facts, policy in scored if facts}


def reference_episodes(scenario: Scenario, name: str) -> Episodes:
    """Worked out once for each scenario, and once for two names of one policy."""
    scenario = REFERENCES[name].where(scenario) or scenario
    if name not in scenario.references:
        policy = REFERENCES[name].make(scenario)
        known = (episodes for other, episodes in scenario.references.values() if other is policy)
        episodes = next(known, None) or scenario.exact(policy) or scenario.rollout(policy)
        scenario.references[name] = policy, episodes
    return scenario.references[name][1]
