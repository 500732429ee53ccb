"""Tabular Q-learning.

`update` is the paper's rule (line 4 of its Algorithm 1), which the agent `paper` uses.
`update_for_rate` is the variant of the agent `zoned`, which maximises the long-run rate.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plql.core.jit import inline, kernel, unsigned
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import best_value, cell_taken, next_row
from plql.methods.qtable.states import paper_rule, zoned_rule
from plql.methods.update_rules.agent import WRITE, Agent, AgentType, Defaults, Learned, State, Task
from plql.road.coverage import Coverage
from plql.road.reports import transitions_of
from plql.road.world import Transition

if TYPE_CHECKING:
    from plql.core.config import Settings

_CHARGE_GAIN = 3.0  # the charge, in Gbit/s, for each Gbit of the table's mean value
_VISITS_TO_WIDEN = 100  # for each cell, on average, before the horizon begins to widen
_WIDEN_EVERY = 1024  # updates
# The visits to each cell, on average, that it takes to reach 0.95 of optimal.
_VISITS_FOR_PAPER = 200
_VISITS_FOR_RATE = 30


class UpdateRule(NamedTuple):
    for_rate: bool  # whether to use `update_for_rate` in place of `update`
    discount: float  # the paper's gamma
    learning_rate: float  # the paper's tau
    step_exponent: float  # 0: the step is `learning_rate` throughout


@kernel
def update(
    coverage: Coverage,
    layout: Layout,
    rule: UpdateRule,
    q: np.ndarray,
    visits: np.ndarray,
    transitions: np.ndarray,
    writes: np.ndarray,
) -> None:
    """Apply the paper's rule to each transition (s, a, r, s'), in order:

        Q(s, a) <- Q(s, a) + step x (r + discount x max Q(s', a') - Q(s, a))

    The reward r is in Gbit. `q` and `visits` are [cells], with one cell for each (s, a).
    `writes` receives a WRITE record for each transition.
    """
    for index in range(len(transitions)):
        transition = transitions[index]
        cell = unsigned(cell_taken(coverage, layout, transition))
        count = visits[cell]

        reward = np.float64(transition.reward_gbit)
        future = rule.discount * _max_next_value(coverage, layout, q, transition)
        step = _step_size(rule, count)
        value = q[cell]
        value += step * (reward + future - value)

        _store(q, visits, cell, count, value, writes[index])


@kernel
def update_for_rate(
    coverage: Coverage,
    layout: Layout,
    rule: UpdateRule,
    q: np.ndarray,
    visits: np.ndarray,
    charge_gbps: np.ndarray,
    applied: int,
    transitions: np.ndarray,
    writes: np.ndarray,
) -> None:
    """As `update`, but aim at the long-run rate and not at the discounted data.

    For an epoch that lasts t seconds and k zones:

        change   = step x (r - charge x t + discount^k x max Q(s', a') - Q(s, a))
        Q(s, a) <- Q(s, a) + change
        charge  <- charge + _CHARGE_GAIN x change / cells

    The learned charge for time (reward centring) keeps values near 0. `charge_gbps` is [1].
    `applied` counts the earlier updates, with which the discount rises.
    """
    discount = _rising_discount(rule, layout.cells, applied)
    for index in range(len(transitions)):
        if (applied + index) % _WIDEN_EVERY == 0:
            discount = _rising_discount(rule, layout.cells, applied + index)
        transition = transitions[index]
        cell = unsigned(cell_taken(coverage, layout, transition))
        count = visits[cell]

        future = discount * _max_next_value(coverage, layout, q, transition)
        zones = abs(np.int64(transition.next_zone) - np.int64(transition.zone))
        for _ in range(1, zones):
            future *= discount
        reward = np.float64(transition.reward_gbit) - charge_gbps[0] * transition.duration_s
        step = _step_size(rule, count)
        value = q[cell]
        change = step * (reward + future - value)

        _store(q, visits, cell, count, value + change, writes[index])
        charge_gbps[0] += _CHARGE_GAIN / layout.cells * change


@inline
def _max_next_value(
    coverage: Coverage, layout: Layout, q: np.ndarray, transition: Transition
) -> float:
    """max Q(s', a') over the beams a' that cover the next zone, or 0 if the trip has ended."""
    if transition.done:
        return 0.0
    return best_value(layout, q, next_row(coverage, layout, transition))


@inline
def _step_size(rule: UpdateRule, count: int) -> float:
    """The step for a cell that has been updated `count` times before."""
    if rule.step_exponent:
        return (count + 2.0) ** -rule.step_exponent
    return rule.learning_rate


@inline
def _rising_discount(rule: UpdateRule, cells: int, applied: int) -> float:
    """The discount after `applied` updates. It rises in steps from `rule.discount` toward 1."""
    age = (applied - applied % _WIDEN_EVERY) / (_VISITS_TO_WIDEN * cells)
    return 1 - (1 - rule.discount) * (1 + age) ** (-1 / 3)


@inline
def _store(
    q: np.ndarray, visits: np.ndarray, cell: int, count: int, value: float, write: Any
) -> None:
    """Write a cell's new value, count the visit, and record both in `write`.

    The count is read before the value and written after it, so a race on the value shows in it too.
    """
    q[cell] = value
    visits[cell] = count + 1
    write.cell = cell
    write.version = count
    write.value = value


@dataclass(frozen=True)
class QLearning(Agent):
    rule: UpdateRule
    signed = "q", "charge_gbps"

    def initial_state(self) -> State:
        return super().initial_state() | {"charge_gbps": np.zeros(1)}

    def learn(self, state: State, reports: np.ndarray, applied: int) -> Learned:
        transitions = transitions_of(reports)
        writes = np.empty(len(reports), WRITE)
        q = state["q"]
        visits = state["visits"]
        if self.rule.for_rate:
            charge = state["charge_gbps"]
            update_for_rate(
                self.coverage,
                self.layout,
                self.rule,
                q,
                visits,
                charge,
                applied,
                transitions,
                writes,
            )
        else:
            update(self.coverage, self.layout, self.rule, q, visits, transitions, writes)
        return Learned(writes)

    def enough_transitions(self) -> int:
        return self.layout.cells * (_VISITS_FOR_RATE if self.rule.for_rate else _VISITS_FOR_PAPER)


def _build(settings: "Settings", task: Task, layout: Layout, *, for_rate: bool) -> QLearning:
    agent = settings.agent
    assert agent.discount is not None
    rule = UpdateRule(
        for_rate=for_rate,
        discount=agent.discount,
        learning_rate=agent.learning_rate,
        step_exponent=agent.step_exponent or 0.0,
    )
    return QLearning(task.coverage, layout, rule)


EXPLORING = {"epsilon_start": 1.0, "epsilon_end": 0.01, "discount": 0.9}
_DEFAULTS = Defaults(
    transitions=10_000_000, max_batch=131_072, agent=EXPLORING, max_queued=6_250_000
)
PAPER = AgentType(
    name="paper",
    colour="#0072B2",
    build=partial(_build, for_rate=False),
    rule=lambda _: paper_rule,
    defaults=lambda _: _DEFAULTS,
    can_race=True,
)
ZONED = AgentType(
    name="zoned",
    colour="#56B4E9",
    build=partial(_build, for_rate=True),
    rule=lambda settings: zoned_rule(levels=bool(settings.agent.use_level)),
    defaults=lambda _: _DEFAULTS._replace(agent=EXPLORING | {"step_exponent": 0.7}),
    can_race=True,
)
