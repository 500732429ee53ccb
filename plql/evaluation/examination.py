"""A learned table on a radio map, alone or among others, beside the reference policies."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from plql.config import Settings
from plql.evaluation.crowd import Crowd, Outcome
from plql.evaluation.scores import Scorer
from plql.policies.policy import Policy
from plql.policies.sharing import Load, LoadPlan, load_aware
from plql.policies.table import Greedy, probing


@dataclass
class Examination:
    scorer: Scorer
    settings: Settings
    table: Greedy
    probes: int
    plan_for_load: Callable[[], LoadPlan | None]  # slow, and often not needed
    others: dict[str, Greedy] = field(default_factory=dict)  # further tables to score, by name

    @cached_property
    def crowd(self) -> Crowd | None:
        return (
            None if self.settings.network.sharing == "none" else Crowd(self.scorer, self.settings)
        )

    def policy(self, load: Load | None = None) -> Policy:
        if load and (plan := self.plan_for_load()):
            return load_aware(self.table, self.probes, plan, load)
        return probing(self.table, self.probes) if self.probes else self.table

    @cached_property
    def in_the_crowd(self) -> Outcome:
        assert self.crowd
        return self.crowd.drive(self.policy(self.crowd.load))

    def scores(self) -> dict[str, Any]:
        """`policies`; and where those share beams, `alone` has what each gets by itself."""
        scorer, crowd = self.scorer, self.crowd
        alone = {"learned": scorer.exact(self.table.layout, self.table.q, self.probes)}
        alone |= {name: scorer.exact(table.layout, table.q) for name, table in self.others.items()}
        alone |= scorer.references()
        if not crowd:
            return {"probes": self.probes, "policies": alone}
        others = {name: crowd.drive(table) for name, table in self.others.items()}
        return {
            "probes": self.probes,
            "policies": crowd.scores({"learned": self.in_the_crowd} | others),
            "alone": alone,
            "sharing": self.settings.network.sharing,
            "vehicles": crowd.vehicles,
        }
