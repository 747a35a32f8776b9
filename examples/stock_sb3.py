"""Stable-Baselines3's PPO as it comes, scored exactly as it learns: python examples/stock_sb3.py [STEPS]"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import etc_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 40_960
envs = make_vec_env("etc_gym/DoubleIntegrator-v0", n_envs=8, seed=0)
problem = envs.get_attr("problem")[0]
model = PPO("MlpPolicy", envs, n_steps=256, seed=0, device="cpu")

while model.num_timesteps < steps:
    model.learn(min(steps, 8_192), reset_num_timesteps=False)
    result = etc_gym.evaluate(problem, model)
    print(f"{model.num_timesteps:>7,} steps: score {result.score:.3f}, gap {result.gap:.3%}")
