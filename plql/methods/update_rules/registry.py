"""The tables of built-in agents, and of built-in on-line methods."""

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
# Each class takes an `Outline` and the settings. They are imported only when they are needed.
ONLINE_METHODS = {
    "bayes": "plql.methods.online.bayes.bayes_method:Bayes",
    "ucb": "plql.methods.online.ucb:Ucb",
    "paper": "plql.methods.online.paper_online:PaperOnline",
}


def check_name(name: object, *, online: bool = False) -> None:
    known = ONLINE_METHODS if online else AGENTS
    if name not in (*known, "own"):
        choices = f"{', '.join(known)}, or your own as FILE.py:Class"
        if online:
            choices += ", with --online"
        elif name in (*ONLINE_METHODS,):
            choices += f"; {name} needs --online"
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
