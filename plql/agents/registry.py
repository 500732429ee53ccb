"""The agents by name, each with the settings that suit it where the user gives none."""

from collections.abc import Callable, Collection, Mapping
from importlib.util import find_spec
from typing import Any, NamedTuple, get_args

from plql.agents.agent import Agent
from plql.agents.drive_planner import DrivePlanner
from plql.agents.own import Own, Stored, configured
from plql.agents.planner import Planner
from plql.agents.q_learning import QLearning, UpdateRule
from plql.agents.tabular import TabularAgent
from plql.config import Settings
from plql.config.learning import Fact
from plql.errors import InputError
from plql.policies.recall import Scale
from plql.qtable.layout import build_layout
from plql.qtable.states import StateRule, paper_rule, rule_of, zoned_rule
from plql.road.coverage import Coverage
from plql.road.draws import trip_keys
from plql.road.radio_map import RadioMap
from plql.user_code import Code, code_of


class Defaults(NamedTuple):
    learners: int
    transitions: int
    max_batch: int
    agent: dict[str, Any]
    max_queued: int = 0  # on Ray, batches may outgrow max_batch until all in flight hold this many


_SHARED = ("learning_rate", "discount", "step_exponent", "optimism")
_Q_LEARNING = {"epsilon_start": 1.0, "epsilon_end": 0.01, "discount": 0.9}
DEFAULTS = {
    "paper": Defaults(10, 10_000_000, 131_072, _Q_LEARNING, 6_250_000),
    "zoned": Defaults(10, 10_000_000, 131_072, _Q_LEARNING | {"step_exponent": 0.7}, 6_250_000),
    "planner": Defaults(10, 20_000, 32, {"epsilon_start": 0.0, "epsilon_end": 0.0}),
    "dueling": Defaults(1, 10_000, 10, _Q_LEARNING),
    "own": Defaults(10, TabularAgent.transitions, 16_384, {}),
}


def defaults_of(settings: Settings) -> Defaults:
    defaults = DEFAULTS[settings.agent.name]
    if settings.agent.name == "planner" and settings.log.replay:
        # Short of a survey it must try each beam each way, and one real epoch says little.
        survey = settings.network.probes == "all"
        return defaults._replace(transitions=40_000 if survey else 200_000, max_batch=128)
    return defaults


def load_own_agent(
    values: Mapping[str, Any], load: Callable[[Any], Code] = code_of
) -> tuple[dict[str, Any], Code | None]:
    """If "agent.name" gives a user's agent: the settings that describe it, and its code."""
    given = values.get("agent.name", "")
    if isinstance(given, int | float | list) or (isinstance(given, str) and ":" not in given):
        return dict(values), None
    code, params = load(given), values.get("agent.params", {})
    if not isinstance(params, dict):
        raise InputError("agent.params: must be a table, such as { discount = 0.8 }")
    singly = {key for key in values if key.startswith("agent.params.")}
    params = params | {key.rpartition(".")[2]: values[key] for key in singly}
    values = {key: value for key, value in values.items() if key not in singly}
    # The built-in agents' settings reach attributes of the same name.
    params = {n: values[f"agent.{n}"] for n in _SHARED if f"agent.{n}" in values} | params
    user = configured(code, params)
    facts = [user.state] if isinstance(user.state, str) else user.state
    if not isinstance(facts, Collection) or not all(fact in get_args(Fact) for fact in facts):
        raise InputError(f"{code.name}.state is {user.state!r}: choose from {get_args(Fact)}")
    described = {
        "agent.name": "own",
        "agent.own_class": code.name,
        "agent.own_state": sorted(facts),
    }
    return {**values, **described, **({"agent.params": params} if params else {})}, code


def own_defaults(code: Code, settings: Settings) -> dict[str, Any]:
    """The settings that a user's agent has its own defaults for."""
    user = configured(code, settings.agent.params)
    length = {} if settings.run.iterations else {"run.transitions": user.transitions}
    return length | {
        "agent.epsilon_start": user.epsilon_start,
        "agent.epsilon_end": user.epsilon_end,
    }


def check_installed(name: str) -> None:
    if name == "dueling" and not find_spec("torch"):
        raise InputError('the dueling agent needs PyTorch; in a clone: pip install ".[deep]"')


def check_agent_settings(settings: Settings) -> None:
    check_installed(settings.agent.name)
    if settings.network.probes and settings.agent.name != "planner":
        raise InputError(
            f"network.probes: the agent {settings.agent.label} cannot use probes; "
            "use --agent planner, or leave them unset"
        )


def state_rule(settings: Settings) -> StateRule:
    if settings.agent.name in ("zoned", "planner"):
        return zoned_rule(levels=bool(settings.agent.use_level))
    return paper_rule if settings.agent.own_state is None else rule_of(settings.agent.own_state)


def make_agent(
    radio_map: RadioMap, coverage: Coverage, settings: Settings, probes: int, code: Code | None
) -> Agent:
    """`settings` must have been resolved. Of the map, an agent gets the scale and the size."""
    check_agent_settings(settings)
    agent, layout = settings.agent, build_layout(coverage, state_rule(settings))
    if agent.own_class and code:
        return Own(coverage, layout, code, agent.params, trip_keys(settings.run.seed, "own", 1)[0])
    if agent.own_class:
        return Stored(layout, agent.own_class)
    assert agent.plan_gap
    planning = coverage, layout, agent.plan_gap, agent.optimism
    if agent.name == "planner" and (drives := radio_map.recorded):
        floor, second = radio_map.level_edges[:2].tolist()
        samples = len(drives.time_s) if probes else 0
        return DrivePlanner(*planning, samples, Scale(floor, second - floor))
    if agent.name == "planner":
        return Planner(*planning, bool(agent.use_level), probes)
    assert agent.discount is not None
    if agent.name == "dueling":
        from plql.agents.dueling import Dueling, Tuning

        tuning = Tuning(**dict(settings.dueling))
        return Dueling(coverage, layout, tuning, agent.discount, settings.run.seed)
    rule = UpdateRule(
        agent.name == "zoned", agent.discount, agent.learning_rate, agent.step_exponent or 0.0
    )
    return QLearning(coverage, layout, rule)
