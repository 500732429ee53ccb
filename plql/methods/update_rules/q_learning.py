"""Tabular Q-learning: line 4 of the paper's Algorithm 1, and a variant that maximises the rate."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plql.core.jit import inline, kernel, unsigned
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import best_value, cell_taken, next_row
from plql.methods.qtable.states import paper_rule, zoned_rule
from plql.methods.update_rules.agent import WRITE, Agent, AgentType, Defaults, Learned, State, Task
from plql.road.coverage import Coverage
from plql.road.reports import transitions_of

if TYPE_CHECKING:
    from plql.core.config import Settings

_CHARGE_GAIN = 3.0  # the charge, in Gbit/s, for each Gbit of the table's mean value
_VISITS_TO_WIDEN = 100  # for each cell, on average, before the horizon begins to widen
_WIDEN_EVERY = 1024  # updates
_VISITS_FOR_RATE, _VISITS_FOR_PAPER = 30, 200  # for each cell, to reach 0.95 of optimal


class UpdateRule(NamedTuple):
    """With `for_rate`, the aim is the long-run rate and not the paper's discounted data.

    Then each second is charged at a learned rate (reward centring), which keeps values near 0;
    the discount counts per zone; and it rises toward 1 as the data grow.
    """

    for_rate: bool
    discount: float
    learning_rate: float
    step_exponent: float  # 0: the step is `learning_rate` throughout


@dataclass(frozen=True)
class QLearning(Agent):
    rule: UpdateRule
    signed = "q", "charge_gbps"

    def initial_state(self) -> State:
        return super().initial_state() | {"charge_gbps": np.zeros(1)}

    def learn(self, state: State, reports: np.ndarray, applied: int) -> Learned:
        transitions, writes = transitions_of(reports), np.empty(len(reports), WRITE)
        table = state["q"], state["visits"], state["charge_gbps"]
        update(self.coverage, self.layout, self.rule, table, applied, transitions, writes)
        return Learned(writes)

    def enough_transitions(self) -> int:
        return self.layout.cells * (_VISITS_FOR_RATE if self.rule.for_rate else _VISITS_FOR_PAPER)


def _build(for_rate: bool, settings: "Settings", task: Task, layout: Layout) -> QLearning:
    agent = settings.agent
    assert agent.discount is not None
    rule = UpdateRule(for_rate, agent.discount, agent.learning_rate, agent.step_exponent or 0.0)
    return QLearning(task.coverage, layout, rule)


EXPLORING = {"epsilon_start": 1.0, "epsilon_end": 0.01, "discount": 0.9}
_DEFAULTS = Defaults(10_000_000, 131_072, EXPLORING, max_queued=6_250_000)
PAPER = AgentType(
    "paper",
    "#0072B2",
    partial(_build, False),
    lambda _: paper_rule,
    lambda _: _DEFAULTS,
    can_race=True,
)
ZONED = AgentType(
    "zoned",
    "#56B4E9",
    partial(_build, True),
    lambda settings: zoned_rule(levels=bool(settings.agent.use_level)),
    lambda _: _DEFAULTS._replace(agent=EXPLORING | {"step_exponent": 0.7}),
    can_race=True,
)


@inline
def _discount(rule: UpdateRule, cells: int, applied: int) -> float:
    if not rule.for_rate:
        return rule.discount
    age = (applied - applied % _WIDEN_EVERY) / (_VISITS_TO_WIDEN * cells)
    return 1 - (1 - rule.discount) * (1 + age) ** (-1 / 3)


@kernel
def update(
    coverage: Coverage,
    layout: Layout,
    rule: UpdateRule,
    table: tuple[np.ndarray, np.ndarray, np.ndarray],
    applied: int,
    transitions: np.ndarray,
    writes: np.ndarray,
) -> None:
    """Q(s, a) += step x (r + discount x max Q(s', a') - Q(s, a)), over the covering a'."""
    q, visits, charge_gbps = table
    discount = _discount(rule, layout.cells, applied)
    for index in range(len(transitions)):
        t, write = transitions[index], writes[index]
        if rule.for_rate and (applied + index) % _WIDEN_EVERY == 0:
            discount = _discount(rule, layout.cells, applied + index)
        cell = unsigned(cell_taken(coverage, layout, t))
        # The count is read first and written last, so a race on the value shows in it too.
        version = visits[cell]
        reward, future = np.float64(t.reward_gbit), 0.0
        if not t.done:
            future = discount * best_value(layout, q, next_row(coverage, layout, t))
        if rule.for_rate:
            reward -= charge_gbps[0] * t.duration_s
            for _ in range(1, abs(np.int64(t.next_zone) - np.int64(t.zone))):
                future *= discount
        step = (version + 2.0) ** -rule.step_exponent if rule.step_exponent else rule.learning_rate
        value = q[cell]
        change = step * (reward + future - value)
        q[cell] = value + change
        visits[cell] = version + 1
        if rule.for_rate:
            charge_gbps[0] += _CHARGE_GAIN / layout.cells * change
        write.cell, write.version, write.value = cell, version, value + change
