"""From the user's `--agent FILE.py:Class` to settings, and from those to an `AgentType`."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, get_args

from plql.core.config import Settings, validate
from plql.core.config.learning import Fact
from plql.core.errors import InputError
from plql.core.user_code import Code, code_of
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.states import rule_of
from plql.methods.update_rules.agent import Agent, AgentType, Defaults, Task
from plql.methods.update_rules.own import Own, Stored, configured
from plql.methods.update_rules.tabular import TabularAgent
from plql.road.draws import trip_keys

_SHARED = ("learning_rate", "discount", "step_exponent", "optimism")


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


def own_type(code: Code | None) -> AgentType:
    """Without its code, such an agent can be scored but cannot learn."""

    def build(settings: Settings, task: Task, layout: Layout) -> Agent:
        if code is None:
            return Stored(task.coverage, layout, settings.agent.label)
        key = trip_keys(settings.run.seed, "own", 1)[0]
        return Own(task.coverage, layout, code, settings.agent.params, key, task.vehicles)

    def defaults(settings: Settings) -> Defaults:
        user = configured(code, settings.agent.params) if code else TabularAgent()
        length = validate({"run.transitions": user.transitions}).run.transitions
        epsilons = {"epsilon_start": user.epsilon_start, "epsilon_end": user.epsilon_end}
        return Defaults(
            length or TabularAgent.transitions, 16_384, epsilons, shorter_when_wide=False
        )

    return AgentType("own", "#AA3377", build, lambda s: rule_of(s.agent.own_state or ()), defaults)
