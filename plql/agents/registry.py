"""The agents by name, each with the settings that suit it where the user gives none."""

from typing import Any, NamedTuple

from plql.agents.agent import Agent
from plql.agents.layout import paper_layout, zoned_layout
from plql.agents.planner import Planner
from plql.agents.q_learning import QLearning, Rule
from plql.config import Settings
from plql.road.coverage import Coverage


class Defaults(NamedTuple):
    transitions: int
    max_batch: int
    agent: dict[str, Any]


_GREEDY_IN_THE_END = {"epsilon_start": 1.0, "epsilon_end": 0.01}
DEFAULTS = {
    "paper": Defaults(10_000_000, 65_536, _GREEDY_IN_THE_END | {"discount": 0.9}),
    "zoned": Defaults(
        10_000_000, 65_536, _GREEDY_IN_THE_END | {"discount": 0.9, "step_exponent": 0.7}
    ),
    "planner": Defaults(20_000, 32, {"epsilon_start": 0.0, "epsilon_end": 0.0}),
}


def make_agent(coverage: Coverage, settings: Settings) -> Agent:
    """`settings` must have been resolved."""
    agent = settings.agent
    if agent.name == "paper":
        layout = paper_layout(coverage)
    else:
        layout = zoned_layout(coverage, levels=bool(agent.use_level))
    if agent.name == "planner":
        return Planner(coverage, layout, agent.optimism, bool(agent.use_level))
    assert agent.discount is not None
    rule = Rule(
        agent.name == "zoned", agent.discount, agent.learning_rate, agent.step_exponent or 0.0
    )
    return QLearning(coverage, layout, rule)
