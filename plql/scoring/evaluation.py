"""The one way in which policies are scored: metrics, their intervals, and paired differences."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from plql.scoring.metrics import metrics_in
from plql.scoring.references import REFERENCES, reference_episodes, reference_facts
from plql.scoring.scenarios import Episodes, Scenario
from plql.scoring.scenarios.episodes import Estimate
from plql.scoring.scenarios.rollout import AnyPolicy

Estimates = Mapping[str, Estimate | None]  # by metric
Score = dict[str, Any]  # each metric's value, and in "ci95" the half-widths of their intervals


@dataclass(frozen=True)
class Scores:
    scenario: Scenario
    policies: Mapping[str, AnyPolicy]  # those under test
    episodes: Mapping[str, Episodes]  # theirs and the references'

    def estimates(self, policy: str, only: Collection[str] = ()) -> Estimates:
        return {
            name: metric.estimate(self.episodes[policy], self.scenario)
            for name, metric in metrics_in(type(self.scenario)).items()
            if name in only or not only
        }

    def score(self, policy: str, only: Collection[str] = ()) -> Score:
        return score_of(self.estimates(policy, only))

    def result(self) -> dict[str, Any]:
        """What the commands give."""
        estimates = {name: self.estimates(name) for name in self.episodes}
        policies = {name: score_of(each) for name, each in estimates.items()}
        result = self.scenario.facts | {"policies": policies} | reference_facts(self.scenario)
        if self.scenario.paired:
            names = sorted(
                estimates, key=lambda name: name in REFERENCES and REFERENCES[name].leads
            )
            result["paired"] = [
                {"policy": name, "minus": other} | difference(estimates[name], estimates[other])
                for name, other in combinations(names, 2)
            ]
        if other := self.scenario.at_every_sample:
            result["at_every_sample"] = reference_scores(other, "max_rate", "a3", "a3_tuned")
        return result


def reference_scores(scenario: Scenario, *names: str) -> dict[str, dict[str, Any]]:
    """Of those references alone."""
    scores = Scores(scenario, {}, {name: reference_episodes(scenario, name) for name in names})
    return {name: scores.score(name) for name in names}


def evaluate(
    policies: Mapping[str, AnyPolicy],
    scenario: Scenario,
    *,
    references: bool = True,
    exact: bool = True,
) -> Scores:
    """Those policies beside the scenario's references; exactly where possible, if `exact`."""
    ours = {
        name: (exact and scenario.exact(policy)) or scenario.rollout(policy)
        for name, policy in policies.items()
    }
    theirs = {
        name: reference_episodes(scenario, name)
        for name, reference in REFERENCES.items()
        if references and reference.is_in(scenario)
    }
    leading = {name: episodes for name, episodes in theirs.items() if REFERENCES[name].leads}
    return Scores(scenario, policies, leading | ours | theirs)


def difference(ours: Estimates, theirs: Estimates) -> Score:
    """Of two policies that drove the same trips."""
    pairs = zip(ours.items(), theirs.values(), strict=True)
    return score_of({name: a and b and a.minus(b) for (name, a), b in pairs})


def score_of(estimates: Estimates) -> Score:
    """An exact score, or one of a single drive, has no intervals. Any other may lack some."""
    values = {name: each and each.value for name, each in estimates.items()}
    if all(len(each.errors) == 1 for each in estimates.values() if each):
        return values | {"ci95": None}
    return values | {"ci95": {name: each and each.ci95() for name, each in estimates.items()}}
