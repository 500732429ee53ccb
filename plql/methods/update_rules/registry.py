"""The table of built-in agents."""

from importlib.util import find_spec
from pkgutil import resolve_name

from plql.core.config import Settings
from plql.core.errors import InputError
from plql.core.user_code import Code
from plql.methods.update_rules.agent import AgentType
from plql.methods.update_rules.own_type import own_type

_TABLE = [
    "plql.methods.update_rules.q_learning:PAPER",
    "plql.methods.update_rules.q_learning:ZONED",
    "plql.methods.update_rules.planner:PLANNER",
    "plql.methods.update_rules.dueling:DUELING",
]
AGENTS: dict[str, AgentType] = {each.name: each for each in map(resolve_name, _TABLE)}


def check_name(name: object) -> None:
    if name not in (*AGENTS, "own"):
        choices = f"{', '.join(AGENTS)}, or your own as FILE.py:Class"
        raise InputError(f"agent.name = {name!r}: must be {choices}")


def agent_type(settings: Settings, code: Code | None = None) -> AgentType:
    """The agent that the settings name, if it can do what they ask. `code` is the user's agent."""
    name = settings.agent.name
    check_name(name)
    kind = AGENTS.get(name) or own_type(code)
    if kind.needs_torch and not find_spec("torch"):
        raise InputError(f'the {name} agent needs PyTorch; in a clone: pip install ".[deep]"')
    if settings.network.probes and not kind.uses_probes:
        raise InputError(
            f"network.probes: the agent {settings.agent.label} cannot use probes; "
            "use --agent planner, or leave them unset"
        )
    if settings.run.writers == "racing" and not kind.can_race:
        racers = " and ".join(each.name for each in AGENTS.values() if each.can_race)
        raise InputError(f"writers can race only with the agents {racers}")
    return kind
