"""Learn in the Gymnasium environment (extra `gym`), then score what was learned."""

import gymnasium
import numpy as np

import plql
import plql.gym

env = gymnasium.make("plql/Road-v0")
tries, level_sums = np.zeros((2, env.action_space.n))


def best_beam(observation: np.ndarray, info: dict, optimism: float = 0.0) -> int:
    """Each beam is a bandit's arm. This ignores handovers: can you do better?"""
    worth = (level_sums + optimism * np.sqrt(tries + 1)) / (tries + 1)
    return int(np.where(info["action_mask"], worth, -np.inf).argmax())


for trip in range(30):
    observation, info = env.reset(seed=trip)
    terminated = False
    while not terminated:
        beam = best_beam(observation, info, optimism=6.0)
        observation, reward_gbit, terminated, _, info = env.step(beam)
        tries[beam] += 1
        level_sums[beam] += observation[-1]

score = plql.score_policy(best_beam, overrides={"evaluation.trips": 100})["yours"]
print(f"yours: {score['share_of_optimal']:.2f} of optimal")
