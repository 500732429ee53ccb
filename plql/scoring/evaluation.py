"""The one way in which policies are scored: metrics, their intervals, and paired differences."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from plql.scoring.metrics import metrics_in
from plql.scoring.references import REFERENCES, reference_episodes, reference_facts
from plql.scoring.scenarios import Episodes, RecordedDrives, Scenario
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
        """Unless `only` some metrics are asked for, a score on drives also has `by_drive`."""
        estimates = self.estimates(policy, only)
        return score_of(estimates) if only else self.whole_score(estimates)

    def whole_score(self, estimates: Estimates) -> Score:
        score = score_of(estimates)
        if isinstance(self.scenario, RecordedDrives):
            score["by_drive"] = _by_drive(estimates, self.scenario)
        return score

    def result(self) -> dict[str, Any]:
        """The scores as the commands give them, with the scenario's facts and the differences."""
        estimates = {name: self.estimates(name) for name in self.episodes}
        policies = {name: self.whole_score(each) for name, each in estimates.items()}
        result = self.scenario.facts | {"policies": policies} | reference_facts(self.scenario)
        if probe_set := result.get("probe_set"):
            beams = self.scenario.radio_map.beams()
            result["probe_set_names"] = [list(beams[number]) for number in probe_set]
        if self.scenario.paired:
            names = sorted(estimates, key=_leads)  # the policies under test come first
            result["paired"] = [
                {"policy": name, "minus": other} | difference(estimates[name], estimates[other])
                for name, other in combinations(names, 2)
            ]
        if other := self.scenario.at_every_sample:
            result["at_every_sample"] = reference_scores(other, "max_rate", "a3", "a3_tuned")
        return result


def _by_drive(estimates: Estimates, scenario: RecordedDrives) -> list[dict[str, Any]]:
    """Each drive's name and its metrics, but for the percentiles, which have no sums."""
    assert scenario.radio_map.recorded
    rows = [{"drive": name} for name in scenario.radio_map.recorded.names.tolist()]
    for metric, estimate in estimates.items():
        if estimate and estimate.sums is not None:
            for row, (numerator, denominator) in zip(rows, estimate.sums.T.tolist(), strict=True):
                row[metric] = numerator / denominator if denominator else None
    return rows


def _leads(name: str) -> bool:
    """Whether `name` is a reference policy that is listed above the policies under test."""
    return name in REFERENCES and REFERENCES[name].leads


def reference_scores(scenario: Scenario, *names: str) -> dict[str, dict[str, Any]]:
    """The scores of the reference policies that are named."""
    scores = Scores(scenario, {}, {name: reference_episodes(scenario, name) for name in names})
    return {name: scores.score(name) for name in names}


def evaluate(
    policies: Mapping[str, AnyPolicy],
    scenario: Scenario,
    *,
    references: bool = True,
    exact: bool = True,
) -> Scores:
    """Score the policies beside the scenario's references.

    With `exact`, a policy's score is worked out where that is possible, and not simulated.
    """
    ours = {}
    for name, policy in policies.items():
        expected = scenario.exact(policy) if exact else None
        ours[name] = expected or scenario.rollout(policy)
    return Scores(scenario, policies, beside_references(ours, scenario) if references else ours)


def beside_references(ours: dict[str, Episodes], scenario: Scenario) -> dict[str, Episodes]:
    """Those episodes and the references', in the order in which they are printed."""
    theirs = {
        name: reference_episodes(scenario, name)
        for name, reference in REFERENCES.items()
        if reference.is_in(scenario)
    }
    leading = {name: episodes for name, episodes in theirs.items() if _leads(name)}
    return leading | ours | theirs


def difference(ours: Estimates, theirs: Estimates) -> Score:
    """The paired difference between two policies that drove the same trips."""
    differences = {}
    for (name, our), their in zip(ours.items(), theirs.values(), strict=True):
        differences[name] = our.minus(their) if our and their else None
    return score_of(differences)


def score_of(estimates: Estimates) -> Score:
    """The estimates' values, and their intervals in "ci95".

    An exact score, or one of a single drive, has no intervals. Any other may lack some.
    """
    values = {name: each.value if each else None for name, each in estimates.items()}
    if all(len(each.errors) == 1 for each in estimates.values() if each):
        return values | {"ci95": None}
    intervals = {name: each.ci95() if each else None for name, each in estimates.items()}
    return values | {"ci95": intervals}
