"""The road as a Gymnasium environment. Importing this module registers `plql/Road-v0`."""

try:
    import gymnasium
except ImportError as error:
    raise ImportError('plql.gym needs the gym extra: pip install ".[gym]"') from error

from plql.app.environments.single import RoadEnv
from plql.app.environments.vector import RoadVectorEnv

__all__ = ["RoadEnv", "RoadVectorEnv"]
__path__: list[str] = []  # so that Python asks aliases.py for `plql.gym.setup`

gymnasium.register("plql/Road-v0", "plql.gym:RoadEnv", vector_entry_point="plql.gym:RoadVectorEnv")
