"""The PettingZoo environment, in which vehicles share beams."""

from plql.app.environments.traffic import TrafficEnv

__all__ = ["TrafficEnv", "env"]

env = TrafficEnv
