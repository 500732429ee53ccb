"""Train MaskablePPO in the Gymnasium environment, then score it. Needs sb3-contrib."""

import argparse

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env

import plql
from plql.gym import RoadEnv

SHORT_ROAD = {"road.length_m": 300, "road.stations": 3, "evaluation.trips": 100}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=60_000)
steps = parser.parse_args().steps

torch.set_num_threads(1)  # the network is too small to gain from more
envs = make_vec_env(lambda: RoadEnv(overrides=SHORT_ROAD), n_envs=16, seed=0)
model = MaskablePPO(
    "MlpPolicy", envs, n_steps=128, batch_size=256, gamma=0.9, learning_rate=1e-3, seed=0
)
model.learn(steps)


def ppo(observation: np.ndarray, info: dict) -> int:
    return int(model.predict(observation, action_masks=info["action_mask"], deterministic=True)[0])


scores = plql.score_policy(ppo, overrides=SHORT_ROAD)
for name in ("yours", "a3_tuned", "max_rate"):
    print(f"{name}: {scores[name]['share_of_optimal']:.2f} of optimal")
