"""What a run has learned: its policy, its scores, and the points of its learning curve."""

import math
from typing import TYPE_CHECKING, Any

from plql.fleet.enodeb.enodeb import Snapshot
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.folder import CURVE, Checkpoint
from plql.methods.controllers.learned import Conditions, TablePolicy
from plql.scoring.evaluation import evaluate
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios import Scenario

if TYPE_CHECKING:
    from plql.scoring.figures.style import Picture

_GOOD_SHARE = 0.95


class Trained:
    def __init__(self, experiment: Experiment, checkpoint: Checkpoint) -> None:
        self.experiment = experiment
        self.state = checkpoint.state
        self.curve = checkpoint.curve
        self.final = checkpoint.final
        self.applied = int(self.state["applied"])
        self.uses_probes = experiment.task.probes > 0
        self.scenario = experiment.scenario_at(self.applied)  # the road as it then stood
        self._policies: dict[Scenario, TablePolicy] = {}

    def policy(self, scenario: Scenario) -> TablePolicy:
        """The learned policy, for a scenario on the run's own map."""
        if scenario not in self._policies:
            self._policies[scenario] = self.policy_under(scenario.conditions)
        return self._policies[scenario]

    def policy_under(self, conditions: Conditions) -> TablePolicy:
        return self.experiment.agent.make_policy(self.state, conditions)

    def scores(self) -> dict[str, Any]:
        """The scores that a summary holds."""
        return self.scenario.summary(lambda s: evaluate({"learned": self.policy(s)}, s).result())

    def suggested_transitions(self) -> int | None:
        """A length for the run, if it fell short of its yardstick and has had too few."""
        yardstick = self.scenario.learning.yardstick
        enough = self.experiment.agent.enough_transitions()
        if self.curve[f"share_of_{yardstick}"][-1] >= _GOOD_SHARE or self.applied >= enough:
            return None
        step = 10 ** int(math.log10(enough))  # for a round number
        return math.ceil(max(enough, 2 * self.applied) / step) * step

    def curve_figure(self, scores: dict[str, Any]) -> "Picture":
        from plql.scoring.figures.run_figures import curve_figure  # matplotlib is slow to import

        agent = self.experiment.settings.agent.label
        return curve_figure(self.curve, scores, agent, self.scenario.radio_map)

    def policy_figure(self) -> "Picture":
        from plql.scoring.figures.run_figures import policy_figure

        return policy_figure(self.scenario.alone, self.policy(self.scenario.alone))


def curve_point(experiment: Experiment, snapshot: Snapshot) -> tuple[float, ...]:
    """A CURVE record: the table's score alone on the map, and where its vehicles learn."""
    scenario = experiment.scenario_at(snapshot.applied)
    columns = CURVE.names or ()
    point = dict.fromkeys(columns, math.nan)
    for each in dict.fromkeys([scenario.learning, scenario.alone]):  # once, if they are the same
        learned = {"learned": experiment.agent.policy_of(snapshot.q, each.conditions)}
        point |= evaluate(learned, each, references=False).score("learned", only=columns)
    if snapshot.state:
        learned = {"learned": experiment.agent.make_policy(snapshot.state, scenario.conditions)}
        score = evaluate(learned, scenario, references=False).score("learned", only=columns)
        point["share_as_scored"] = score["share_of_hindsight"]
    # What the yardstick would have delivered in the time that the vehicles have driven.
    best_gbit = sum(
        time_s * reference_episodes(each.yardstick_scenario, each.learning.yardstick).rate().value
        for each, time_s in zip(experiment.scenarios, snapshot.driven_s, strict=True)
        if time_s
    )
    point |= {
        "transitions": snapshot.applied,
        "iterations": snapshot.applied / experiment.vehicles_on_road,
        "road_s": snapshot.driven_s.sum() / experiment.vehicles_on_road,
        "delivered_share": snapshot.delivered_gbit / best_gbit if best_gbit else 1.0,
        "optimal_gbps": reference_episodes(scenario.alone, "optimal").rate().value,
        "informed_gbps": reference_episodes(scenario.alone, "informed").rate().value,
    }
    return tuple(point[name] for name in columns)
