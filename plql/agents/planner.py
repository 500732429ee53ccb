"""An agent that estimates the road from reports, and plans on that estimate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plql.agents.agent import Learned, State, count_visits, empty_table
from plql.agents.estimate import FRESH, REPEATED, Belief, believe, believed_road, empty_tallies
from plql.jit import Record, inline, kernel
from plql.road.coverage import NO_LINK, Coverage, heading, is_handover, link_of
from plql.road.radio_map import NULL
from plql.yardsticks.layout import Layout
from plql.yardsticks.solver import solve

_LEAST_GAP = 10  # transitions between plans
# Page's CUSUM on each beam's standardised surprises: the drift allowed, and the alarm level.
_SLACK, _ALARM = 0.25, 20.0
# A change in one beam suggests changes in those that nobody drives, so their evidence fades.
_KEPT_AFTER_ALARM = 0.6


class _Tallies(NamedTuple):
    levels: np.ndarray
    kept: np.ndarray
    airtime: np.ndarray
    handovers: np.ndarray


@dataclass(frozen=True)
class Planner:
    """Vehicles follow the plan for an optimistic estimate, which is how they explore."""

    coverage: Coverage
    layout: Layout
    optimism: float
    use_level: bool

    def initial_state(self) -> State:
        tallies = empty_tallies(self.coverage)
        links, beams = len(self.coverage.link_beam), len(self.coverage.beam_station)
        watch = {
            "planned_levels": tallies["levels"].copy(),  # as they stood at the last plan
            "expected": np.zeros((2, links)),  # a draw's mean and deviation, as last believed
            "cusum": np.zeros((2, beams)),  # upward and downward
            "next_plan": np.array(_LEAST_GAP, np.int64),
        }
        return empty_table(self.layout) | tallies | watch

    def learn(self, state: State, transitions: np.ndarray, applied: int) -> Learned:
        writes = count_visits(self.coverage, self.layout, state["visits"], transitions)
        tallies = _Tallies(*(state[name] for name in _Tallies._fields))
        start, planned = 0, False
        while True:
            due = int(state["next_plan"]) - applied
            part = slice(start, due)
            _tally(self.coverage, self.use_level, tallies, transitions[part], writes[part])
            if due > len(transitions):
                return Learned(writes, planned)
            self._plan(state)
            state["next_plan"] += self._gap(applied + due)
            start, planned = due, True

    def policy(self, state: State) -> np.ndarray:
        """The plan for the estimate itself, with no optimism."""
        return solve(believed_road(self.coverage, believe(self.coverage, state), 0), self.layout)

    def _gap(self, applied: int) -> int:
        """Plan again when the data have grown by 5%, but at least after a trip each way.

        More trips on one plan would explore the same links again. On a short road that only
        matters at first, so there the gap may grow slowly.
        """
        longest = max(2 * self.coverage.zones, min(applied // 500, 400))
        return max(_LEAST_GAP, min(applied // 20, longest))

    def _plan(self, state: State) -> None:
        belief = believe(self.coverage, state)
        if (changed := self._changed_beams(state, belief)).any():
            kept = np.where(changed, 0, _KEPT_AFTER_ALARM ** changed.sum())
            state["levels"] *= kept[self.coverage.link_beam, None]
            state["cusum"][:, changed] = 0
            belief = believe(self.coverage, state)
        state["planned_levels"][:] = state["levels"]
        state["expected"][:] = belief.mean_gbps, np.sqrt(belief.noise + belief.doubt_gbps**2)
        state["q"][:] = solve(believed_road(self.coverage, belief, self.optimism), self.layout)

    def _changed_beams(self, state: State, belief: Belief) -> np.ndarray:
        """Which beams' draws since the last plans are more than chance can explain."""
        mean_gbps, spread_gbps = state["expected"]
        if not spread_gbps.all():
            return np.zeros(len(self.coverage.beam_station), bool)
        recent = (state["levels"] - state["planned_levels"]).sum(axis=0)
        counts = recent.sum(axis=1)
        surprise = (recent @ belief.rates_gbps - counts * mean_gbps) / spread_gbps
        # Persistence repeats each draw, which makes a run of them less telling.
        weight = (1 - belief.persistence) / (1 + belief.persistence)
        for cusum, sign in zip(state["cusum"], (1, -1), strict=True):
            drift = weight * (sign * surprise - _SLACK * counts)
            cusum += np.bincount(self.coverage.link_beam, drift, len(cusum))
            np.maximum(cusum, 0, out=cusum)
        return state["cusum"].max(axis=0) > _ALARM


@inline
def _drawn_link(coverage: Coverage, t: Record, handover: bool) -> int:
    """The link whose level the report shows, if that is certain."""
    if t.action == NULL or (handover and t.done):  # the road's end may have cut it short
        return NO_LINK
    if handover:
        return link_of(coverage, t.next_zone - heading(t.direction), t.action)
    return link_of(coverage, t.zone, t.action)


@kernel
def _tally(
    coverage: Coverage,
    use_level: bool,
    tallies: _Tallies,
    transitions: np.ndarray,
    writes: np.ndarray,
) -> None:
    for index in range(len(transitions)):
        t, write = transitions[index], writes[index]
        handover, level = is_handover(coverage, t.beam, t.action), t.next_level
        if handover:
            tallies.handovers[0, level] += 1
            tallies.handovers[1, level] += t.duration_s
            tallies.handovers[2, level] += t.reward_gbit
        else:
            tallies.airtime[0, level] += t.duration_s
            tallies.airtime[1, level] += t.reward_gbit

        link = _drawn_link(coverage, t, handover)
        if link != NO_LINK:
            kept = use_level and t.action == t.beam
            kind = REPEATED if kept and level == t.level else FRESH
            tallies.kept[kind] += kept
            tallies.levels[kind, link, level] += 1
            write.value = tallies.levels[kind, link, level]
