"""The agent that the settings name."""

from plql.agents.agent import Agent
from plql.agents.layout import paper_layout
from plql.agents.q_learning import QLearning, Rule
from plql.config import Settings
from plql.road.coverage import Coverage


def make_agent(coverage: Coverage, settings: Settings) -> Agent:
    agent = settings.agent
    rule = Rule(agent.discount, agent.learning_rate, agent.step_exponent or 0.0)
    return QLearning(coverage, paper_layout(coverage), rule)
