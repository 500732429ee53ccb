"""The agents by name, each with the settings that suit it where the user gives none."""

from importlib.util import find_spec
from typing import Any, NamedTuple

from plql.agents.agent import Agent
from plql.agents.planner import Planner
from plql.agents.q_learning import QLearning, Rule
from plql.config import Settings
from plql.errors import InputError
from plql.road.coverage import Coverage
from plql.yardsticks.layout import StateRule, build_layout, paper_rule, zoned_rule


class Defaults(NamedTuple):
    learners: int
    transitions: int
    max_batch: int
    agent: dict[str, Any]


_Q_LEARNING = {"epsilon_start": 1.0, "epsilon_end": 0.01, "discount": 0.9}
DEFAULTS = {
    "paper": Defaults(10, 10_000_000, 131_072, _Q_LEARNING),
    "zoned": Defaults(10, 10_000_000, 131_072, _Q_LEARNING | {"step_exponent": 0.7}),
    "planner": Defaults(10, 20_000, 32, {"epsilon_start": 0.0, "epsilon_end": 0.0}),
    "dueling": Defaults(1, 10_000, 10, _Q_LEARNING),
}


def check_installed(name: str) -> None:
    if name == "dueling" and not find_spec("torch"):
        raise InputError('the dueling agent needs PyTorch; in a clone: pip install ".[deep]"')


def state_rule(settings: Settings) -> StateRule:
    if settings.agent.name in ("zoned", "planner"):
        return zoned_rule(levels=bool(settings.agent.use_level))
    return paper_rule


def make_agent(coverage: Coverage, settings: Settings) -> Agent:
    """`settings` must have been resolved."""
    agent, layout = settings.agent, build_layout(coverage, state_rule(settings))
    check_installed(agent.name)
    if agent.name == "planner":
        return Planner(coverage, layout, agent.optimism, bool(agent.use_level))
    assert agent.discount is not None
    if agent.name == "dueling":
        from plql.agents.dueling import Dueling, Tuning

        tuning = Tuning(**dict(settings.dueling))
        return Dueling(coverage, layout, tuning, agent.discount, settings.run.seed)
    rule = Rule(
        agent.name == "zoned", agent.discount, agent.learning_rate, agent.step_exponent or 0.0
    )
    return QLearning(coverage, layout, rule)
