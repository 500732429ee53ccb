"""The agents by name, each with the settings that suit it where the user gives none."""

from importlib.util import find_spec
from typing import Any, NamedTuple

from plql.agents.agent import Agent
from plql.agents.drive_planner import DrivePlanner
from plql.agents.planner import Planner
from plql.agents.q_learning import QLearning, Rule
from plql.config import Settings
from plql.errors import InputError
from plql.policies.recall import Scale
from plql.road.coverage import Coverage
from plql.road.radio_map import RadioMap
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


def defaults_of(settings: Settings) -> Defaults:
    defaults = DEFAULTS[settings.agent.name]
    if settings.agent.name == "planner" and settings.log.replay:
        # Short of a survey, it tries each beam in each direction, and one epoch of a real drive says little.
        survey = settings.network.probes == "all"
        return defaults._replace(transitions=40_000 if survey else 200_000, max_batch=128)
    return defaults


def check_installed(name: str) -> None:
    if name == "dueling" and not find_spec("torch"):
        raise InputError('the dueling agent needs PyTorch; in a clone: pip install ".[deep]"')


def check_agent_settings(settings: Settings) -> None:
    check_installed(settings.agent.name)
    if settings.network.probes and settings.agent.name != "planner":
        raise InputError(
            f"network.probes: the agent {settings.agent.name} cannot use probes; "
            "use --agent planner, or leave them unset"
        )


def state_rule(settings: Settings) -> StateRule:
    if settings.agent.name in ("zoned", "planner"):
        return zoned_rule(levels=bool(settings.agent.use_level))
    return paper_rule


def make_agent(radio_map: RadioMap, coverage: Coverage, settings: Settings, probes: int) -> Agent:
    """`settings` must have been resolved. Of the map, an agent gets the scale and the size."""
    check_agent_settings(settings)
    agent, layout = settings.agent, build_layout(coverage, state_rule(settings))
    if agent.name == "planner" and (drives := radio_map.recorded):
        floor, second = radio_map.level_edges[:2].tolist()
        samples = len(drives.time_s) if probes else 0
        return DrivePlanner(coverage, layout, agent.optimism, samples, Scale(floor, second - floor))
    if agent.name == "planner":
        return Planner(coverage, layout, agent.optimism, bool(agent.use_level), probes)
    assert agent.discount is not None
    if agent.name == "dueling":
        from plql.agents.dueling import Dueling, Tuning

        tuning = Tuning(**dict(settings.dueling))
        return Dueling(coverage, layout, tuning, agent.discount, settings.run.seed)
    rule = Rule(
        agent.name == "zoned", agent.discount, agent.learning_rate, agent.step_exponent or 0.0
    )
    return QLearning(coverage, layout, rule)
