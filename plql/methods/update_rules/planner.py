"""The agent `planner`, which is one class on a radio map and another on recorded drives."""

from typing import Any

from plql.core.config import Settings
from plql.methods.controllers.scale import Scale
from plql.methods.qtable.layout import Layout
from plql.methods.update_rules.agent import AgentType, Defaults, Task
from plql.methods.update_rules.drive_planner import DrivePlanner
from plql.methods.update_rules.map_planner import MapPlanner, Replanning
from plql.methods.update_rules.q_learning import ZONED

_SURVEY_GAP = 1000


def _build(settings: Settings, task: Task, layout: Layout) -> Replanning:
    agent = settings.agent
    assert agent.plan_gap
    planning: dict[str, Any] = {
        "coverage": task.coverage,
        "layout": layout,
        "least_gap": agent.plan_gap,
        "optimism": agent.optimism,
        "probes": task.probes,
    }
    if not task.memory:
        return MapPlanner(
            **planning, use_level=bool(agent.use_level), pool_beams=bool(agent.pool_beams)
        )
    scale = Scale.of(task.level_edges, in_db=task.in_db)
    return DrivePlanner(**planning, memory=task.memory, scale=scale)


def _defaults(settings: Settings) -> Defaults:
    length = 20_000
    batch = 32
    if settings.log.replay:  # short of a survey it must try each beam each way
        length = 40_000 if settings.network.probes == "all" else 200_000
        batch = 128
    agent = {"epsilon_start": 0.0, "epsilon_end": 0.0}
    if settings.log.replay and settings.network.probes == "all":
        agent["plan_gap"] = _SURVEY_GAP  # it sees every beam whatever it plans
    return Defaults(length, batch, agent, shorter_when_wide=False)


PLANNER = AgentType("planner", "#009E73", _build, ZONED.rule, _defaults, uses_probes=True)
