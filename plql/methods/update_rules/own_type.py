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

# These settings of the built-in agents also reach a user's attributes of the same name.
_SHARED = ("learning_rate", "discount", "step_exponent", "optimism")


def load_own_agent(
    values: Mapping[str, Any], load: Callable[[Any], Code] = code_of, *, online: bool = False
) -> tuple[dict[str, Any], Code | None]:
    """Load the user's agent that "agent.name" gives. Returns its settings and its code.

    For a built-in agent, the settings are unchanged and the code is None. An `online` method has no
    table, and is checked once its road is known.
    """
    given = values.get("agent.name", "")
    if isinstance(given, int | float | list) or (isinstance(given, str) and ":" not in given):
        return dict(values), None
    code = load(given)
    params = _params(values)
    described = {key: value for key, value in values.items() if not key.startswith("agent.params.")}
    described["agent.name"] = "own"
    described["agent.own_class"] = code.name
    described["agent.own_state"] = [] if online else _facts(code, params)
    if params:
        described["agent.params"] = params
    return described, code


def _facts(code: Code, params: dict[str, Any]) -> list[str]:
    """What the states of a user's table tell apart."""
    state = configured(code, params).state
    facts = [state] if isinstance(state, str) else state
    if not isinstance(facts, Collection) or not all(fact in get_args(Fact) for fact in facts):
        raise InputError(f"{code.name}.state is {state!r}: choose from {get_args(Fact)}")
    return sorted(facts)


def _params(values: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes to set, from `_SHARED`, "agent.params" and its single keys. The last wins."""
    table = values.get("agent.params", {})
    if not isinstance(table, dict):
        raise InputError("agent.params: must be a table, such as { discount = 0.8 }")
    shared = {name: values[f"agent.{name}"] for name in _SHARED if f"agent.{name}" in values}
    single = {
        key.rpartition(".")[2]: value
        for key, value in values.items()
        if key.startswith("agent.params.")
    }
    return shared | table | single


def own_type(code: Code | None) -> AgentType:
    """The type of a user's agent. Without its code, it can be scored but cannot learn."""

    def build(settings: Settings, task: Task, layout: Layout) -> Agent:
        if code is None:
            return Stored(task.coverage, layout, settings.agent.label)
        key = trip_keys(settings.run.seed, "own", 1)[0]
        params = settings.agent.params
        return Own(task.coverage, layout, code=code, params=params, key=key, vehicles=task.vehicles)

    def defaults(settings: Settings) -> Defaults:
        user = configured(code, settings.agent.params) if code else TabularAgent()
        transitions = validate({"run.transitions": user.transitions}).run.transitions
        return Defaults(
            transitions=transitions or TabularAgent.transitions,
            max_batch=16_384,
            agent={"epsilon_start": user.epsilon_start, "epsilon_end": user.epsilon_end},
            shorter_when_wide=False,
        )

    return AgentType(
        name="own",
        colour="#AA3377",
        build=build,
        rule=lambda settings: rule_of(settings.agent.own_state or ()),
        defaults=defaults,
    )
