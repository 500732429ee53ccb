"""Gymnasium: one environment, and 256 as a vector. Each keeps the first beam that covers."""

from collections.abc import Iterator

import gymnasium
from harness import Figures, benchmark, seconds

import plql.gym  # noqa: F401


def steps_per_s(env: gymnasium.Env | gymnasium.vector.VectorEnv, steps: int) -> float:
    _, info = env.reset(seed=0)

    def step() -> None:
        nonlocal info
        *_, done, _, info = env.step(info["action_mask"].argmax(axis=-1))
        if done is True:
            _, info = env.reset()

    return getattr(env, "num_envs", 1) / seconds(step, steps)


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    one = steps_per_s(gymnasium.make("plql/Road-v0"), 20_000)
    many = steps_per_s(gymnasium.make_vec("plql/Road-v0", 256), 4000)
    for row, per_s in (("one environment", one), ("256 as a vector", many)):
        yield row, {"thousand steps/s": per_s / 1e3, "times one": per_s / one}


if __name__ == "__main__":
    benchmark(__doc__, measure)
