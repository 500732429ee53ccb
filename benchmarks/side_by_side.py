"""Four ways to run the paper's learner on the same road. Needs the `test` extra, for table-rl."""

import time
from collections.abc import Iterator

import numpy as np
import numpy_loop
from harness import Figures, benchmark, run
from table_rl.learners import QLearning
from table_rl.step_size_schedulers import ConstantStepSize

from plql.gym import RoadEnv

LONG_RUN = 100_000_000


def table_rl_per_s(transitions: int = 30_000) -> float:
    """table-rl has no action mask, so the choice is made here and its maximum is unmasked."""
    env, rng = RoadEnv(), np.random.default_rng(0)
    shape = env.observation_space.nvec[1:]
    learner = QLearning(shape.prod(), env.action_space.n, ConstantStepSize(0.1), None, discount=0.9)
    started, done = time.perf_counter(), True
    for count in range(transitions):
        if done:
            observation, info = env.reset(seed=count)
        state, covering = (
            np.ravel_multi_index(observation[1:], shape),
            np.flatnonzero(info["action_mask"]),
        )
        explores = rng.random() < max(0.01, 1 - count / (0.8 * transitions))
        action = covering[
            int(rng.random() * len(covering)) if explores else learner.q[state, covering].argmax()
        ]
        observation, reward, done, _, info = env.step(action)
        learner.update_q(state, action, reward, done, np.ravel_multi_index(observation[1:], shape))
    return transitions / (time.perf_counter() - started)


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    loops, speeds, extra = [numpy_loop.transitions_per_s()], {}, {}
    speeds["table-rl through plql.gym"] = table_rl_per_s()
    for backend in ("local", "ray"):
        started = time.perf_counter()
        summary, _ = run({"run.backend": backend, "run.transitions": LONG_RUN, "run.seed": repeat})
        speeds[backend] = summary["transitions_per_s"]
        extra[backend] = {
            "times local": speeds[backend] / speeds["local"],
            "share of optimal": summary["policies"]["learned"]["share_of_optimal"],
            "seconds in all": time.perf_counter() - started,
        }
        loops.append(numpy_loop.transitions_per_s())
    loop = float(np.mean(loops))
    for name, speed in ({"numpy loop": loop} | speeds).items():
        figures = {"thousand transitions/s": speed / 1e3, "times the loop": speed / loop}
        yield name, figures | extra.get(name, {})


if __name__ == "__main__":
    benchmark(__doc__, measure)
