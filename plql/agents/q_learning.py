"""Tabular Q-learning: line 4 of the paper's Algorithm 1."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plql.agents.agent import WRITE, Learned, State, empty_table
from plql.agents.layout import Layout, best_value, cell_taken, next_row
from plql.jit import kernel
from plql.road.coverage import Coverage


class Rule(NamedTuple):
    discount: float
    learning_rate: float
    step_exponent: float  # 0: the step is `learning_rate` throughout


@dataclass(frozen=True)
class QLearning:
    coverage: Coverage
    layout: Layout
    rule: Rule

    def initial_state(self) -> State:
        return empty_table(self.layout)

    def learn(self, state: State, transitions: np.ndarray, applied: int) -> Learned:
        writes = np.empty(len(transitions), WRITE)
        q, visits = state["q"], state["visits"]
        _update(self.coverage, self.layout, self.rule, q, visits, transitions, writes)
        return Learned(writes)


@kernel
def _update(
    coverage: Coverage,
    layout: Layout,
    rule: Rule,
    q: np.ndarray,
    visits: np.ndarray,
    transitions: np.ndarray,
    writes: np.ndarray,
) -> None:
    """Q(s, a) += step x (r + discount x max Q(s', a') - Q(s, a)), over the covering a'."""
    for index in range(len(transitions)):
        transition, write = transitions[index], writes[index]
        cell = cell_taken(coverage, layout, transition)
        # The count is read first and written last, so a race on the value shows in it too.
        version = visits[cell]
        target = np.float64(transition.reward_gbit)
        if not transition.done:
            target += rule.discount * best_value(layout, q, next_row(coverage, layout, transition))
        step = (version + 2.0) ** -rule.step_exponent if rule.step_exponent else rule.learning_rate
        value = q[cell] + step * (target - q[cell])
        q[cell] = value
        visits[cell] = version + 1
        write.cell, write.version, write.value = cell, version, value
