"""An agent that estimates the road from reports, and plans on that estimate."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from plql.methods.controllers.greedy import Greedy, probing, searching
from plql.methods.controllers.learned import Behaviour, Conditions
from plql.methods.controllers.load_aware import LoadPlan, no_load, plan_for_load
from plql.methods.qtable.layout import blocks_of
from plql.methods.qtable.states import zoned_rule
from plql.methods.update_rules.agent import Agent, Learned, State
from plql.methods.update_rules.estimate import (
    Belief,
    believe,
    believed_road,
    empty_probe_tallies,
    empty_tallies,
)
from plql.methods.update_rules.tallies import tally
from plql.methods.yardsticks import informed, optimal

# Page's CUSUM on each beam's standardised surprises: the drift allowed, and the alarm level.
_SLACK = 0.25
_ALARM = 20.0
# A change in one beam suggests changes in those that nobody drives, so their counts shrink.
_KEPT_AFTER_ALARM = 0.6
_OWN_DRAWS = 8  # that a link needs before it is compared with its own past


@dataclass(frozen=True)
class Replanning(Agent):
    """Tallies what is reported, and now and then rewrites the table from the tallies.

    Vehicles follow the plan for an optimistic estimate, which is how they explore.
    """

    least_gap: int  # transitions between plans
    optimism: float
    probes: int  # that a learning vehicle takes

    q_tolerance = 1e-7  # a plan follows from the tallies, and releases order its sums differently
    levels_above = 2  # it learns each level's rate, and one odd report could upset them all

    def initial_state(self) -> State:
        return super().initial_state() | {"next_plan": np.array(self.least_gap, np.int64)}

    def learn(self, state: State, reports: np.ndarray, applied: int) -> Learned:
        writes = self._count_visits(state, reports)
        start = 0
        planned = False
        while True:
            due = int(state["next_plan"]) - applied  # how many of these reports precede that plan
            self._tally(state, reports[start:due], writes[start:due])
            if due > len(reports):
                return Learned(writes, planned)
            self._plan(state)
            state["next_plan"] += max(self.least_gap, self._gap(applied + due))
            start = due
            planned = True

    def validate(self, state: State, updates: int) -> str | None:
        if flaw := super().validate(state, updates):
            return flaw
        if state["next_plan"] <= updates:
            return "next_plan lies in the past"
        strict = np.errstate(over="raise", invalid="raise", divide="raise")
        with suppress(ArithmeticError, ValueError), strict:
            if np.isfinite(self.values(state)).all():
                return None
        return "its tallies give no plan"

    def _visited(self, visits: np.ndarray) -> np.ndarray:
        """One report informs both directions."""
        known = super()._visited(visits)
        return known | known[:, ::-1]

    @abstractmethod
    def _tally(self, state: State, reports: np.ndarray, writes: np.ndarray) -> None:
        """Count the reports into the state's tallies."""

    @abstractmethod
    def _plan(self, state: State) -> None:
        """Rewrite the state's table from its tallies."""

    @abstractmethod
    def _gap(self, applied: int) -> int:
        """The transitions until the next plan."""


@dataclass(frozen=True)
class MapPlanner(Replanning):
    """`planner` on a radio map."""

    use_level: bool
    pool_beams: bool
    signed = "q", "expected"

    def initial_state(self) -> State:
        state = super().initial_state() | empty_tallies(self.coverage)
        links = len(self.coverage.link_beam)
        beams = len(self.coverage.beam_station)
        if self.probes:
            state |= empty_probe_tallies(self.coverage)
            state["q"] = np.zeros(informed.PLANES * self.layout.cells)
        return state | {
            "planned_levels": state["levels"].copy(),  # as they stood at the last plan
            "expected": np.zeros((2, links)),  # a draw's mean and deviation, as last believed
            "cusum": np.zeros((2, beams)),  # upward and downward
        }

    def values(self, state: State) -> np.ndarray:
        """The plan for the estimate itself, with no optimism."""
        return self.plan_for(self._believe(state), 0)

    def behaviour(self) -> Behaviour:
        use_probes = searching if self.pool_beams else probing
        return Behaviour(self.coverage, self.layout, self.probes, use_probes)

    def enough_transitions(self) -> int:
        """Two draws of each link, and ten trips at least."""
        return max(2 * len(self.coverage.link_beam) // (1 + self.probes), 10 * self.coverage.zones)

    def table_probes(self, conditions: Conditions) -> int:
        most = int(np.diff(self.coverage.first_link).max())
        return min(conditions.probes, most) if self.probes else 0

    def plan_for_load(
        self, state: State, conditions: Conditions, *, explore: bool = False
    ) -> LoadPlan | None:
        if conditions.sharing == "none":
            return None
        coverage = self.coverage
        layout = self.layout
        road = believed_road(coverage, self._believe(state), self.optimism if explore else 0.0)
        blocks = blocks_of(coverage, layout, zoned_rule(levels=self.use_level))
        load = no_load(coverage, conditions.sharing)
        plan = plan_for_load(road, layout, blocks, load, conditions.vehicles)
        transferred = conditions.transfer(Greedy(coverage, layout, plan.planes))
        return plan._replace(planes=transferred.q)

    def plan_for(self, belief: Belief, optimism: float) -> np.ndarray:
        """The best table for the believed road."""
        road = believed_road(self.coverage, belief, optimism)
        if self.probes:
            return informed.solve(road, self.layout, self.probes)
        return optimal.solve(road, self.layout)

    def _believe(self, state: State) -> Belief:
        return believe(self.coverage, state, across_beams=self.pool_beams)

    def _tally(self, state: State, reports: np.ndarray, writes: np.ndarray) -> None:
        tally(self.coverage, self.use_level, state, reports, writes)

    def _gap(self, applied: int) -> int:
        """Plan again when the data have grown by 5%, but at least after a trip each way.

        More trips on one plan would explore the same links again. On a short road that only
        matters at first, so there the gap may grow slowly.
        """
        longest = max(2 * self.coverage.zones, min(applied // 500, 400))
        return min(applied // 20, longest)

    def _plan(self, state: State) -> None:
        belief = self._believe(state)
        changed = self._changed_beams(state, belief)
        if changed.any():
            self._forget(state, changed)
            belief = self._believe(state)
        state["planned_levels"][:] = state["levels"]
        state["expected"][:] = belief.mean_gbps, np.sqrt(belief.noise + belief.std_gbps**2)
        state["q"][:] = self.plan_for(belief, self.optimism)
        if self.probes:
            state["believed"][:] = belief.handover_s, belief.probe_accuracy

    def _forget(self, state: State, changed: np.ndarray) -> None:
        """Drop the counts of the beams that have changed, and shrink those of the others."""
        beam_kept = np.where(changed, 0, _KEPT_AFTER_ALARM ** changed.sum())
        link_kept = beam_kept[self.coverage.link_beam, None]
        state["levels"] *= link_kept
        state["cusum"][:, changed] = 0
        if self.probes:
            before = state["copies"].sum(axis=(1, 2))
            state["copies"] *= link_kept
            after = state["copies"].sum(axis=(1, 2))
            state["copy_trials"] *= (after + 1) / (before + 1)

    def _changed_beams(self, state: State, belief: Belief) -> np.ndarray:
        """[beams] whose draws differ from what was expected by more than chance can explain.

        It adds the draws since the last plan to each beam's two CUSUMs, one for each sign:

            z = (rate - expected mean) / expected standard deviation
            S <- max(0, S + weight x sum over draws of (sign x z - _SLACK))
        """
        mean_gbps, spread_gbps = state["expected"]
        if not spread_gbps.all():  # there has been no plan yet
            return np.zeros(len(self.coverage.beam_station), bool)
        recent = (state["levels"] - state["planned_levels"]).sum(axis=0)
        if self.pool_beams:  # most estimates are borrowed, so a link is held to its own past only
            past = state["planned_levels"].sum(axis=0)
            recent *= (past.sum(axis=1) >= _OWN_DRAWS)[:, None]
            mean_gbps = past @ belief.rates_gbps / np.maximum(past.sum(axis=1), 1)
            spread_gbps = belief.rates_gbps[-1] / 2  # the most that a draw can vary
        counts = recent.sum(axis=1)
        surprise = (recent @ belief.rates_gbps - counts * mean_gbps) / spread_gbps
        # Persistence repeats each draw, which makes a run of them weaker evidence.
        weight = (1 - belief.persistence) / (1 + belief.persistence)
        for cusum, sign in zip(state["cusum"], (1, -1), strict=True):
            drift = weight * (sign * surprise - _SLACK * counts)
            cusum += np.bincount(self.coverage.link_beam, drift, len(cusum))
            np.maximum(cusum, 0, out=cusum)
        return state["cusum"].max(axis=0) > _ALARM
