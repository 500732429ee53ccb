"""The agent `dueling`. Its network is imported only when it is used, since that needs PyTorch."""

from plql.core.config import Settings
from plql.methods.qtable.layout import Layout
from plql.methods.update_rules.agent import Agent, AgentType, Defaults, Task
from plql.methods.update_rules.q_learning import EXPLORING, PAPER


def _build(settings: Settings, task: Task, layout: Layout) -> Agent:
    from plql.methods.update_rules.dueling_network import Dueling

    discount = settings.agent.discount
    assert discount is not None
    return Dueling(
        task.coverage, layout, tuning=settings.dueling, discount=discount, seed=settings.run.seed
    )


DUELING = AgentType(
    name="dueling",
    colour="#5D3A9B",
    build=_build,
    rule=PAPER.rule,
    defaults=lambda _: Defaults(transitions=10_000, max_batch=10, agent=EXPLORING, learners=1),
    can_serve=False,
    needs_torch=True,
)
