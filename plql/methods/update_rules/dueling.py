"""The agent `dueling`. Its network is imported only when it is used, since that needs PyTorch."""

from plql.core.config import Settings
from plql.methods.qtable.layout import Layout
from plql.methods.update_rules.agent import Agent, AgentType, Defaults, Task
from plql.methods.update_rules.q_learning import EXPLORING, PAPER


def _build(settings: Settings, task: Task, layout: Layout) -> Agent:
    from plql.methods.update_rules.dueling_network import Dueling

    discount = settings.agent.discount
    assert discount is not None
    return Dueling(task.coverage, layout, settings.dueling, discount, settings.run.seed)


_DEFAULTS = Defaults(10_000, 10, EXPLORING, learners=1)
DUELING = AgentType(
    "dueling", "#5D3A9B", _build, PAPER.rule, lambda _: _DEFAULTS, can_serve=False, needs_torch=True
)
