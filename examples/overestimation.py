"""The exact bias of DDPG's and TD3's critics through training: python examples/overestimation.py [STEPS [SEEDS]]"""

import sys

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import DDPG, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

import etc_gym
from etc_agents.adapter import VecEnvAdapter

GAMMA, POINTS = 0.8, 20
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 40_000
seeds = int(sys.argv[2]) if len(sys.argv) > 2 else 3


def biases(algorithm, seed):
    envs = gym.make_vec("etc_gym/DoubleIntegrator-v0", 20, continuous=True, autoreset_mode="SameStep")
    scaled = VecNormalize(VecEnvAdapter(envs), norm_reward=False)  # a drifting scale of rewards would be a bias itself
    settings = {
        "action_noise": NormalActionNoise(np.zeros(1), np.full(1, 0.2)),
        "policy_kwargs": {"net_arch": [64, 64]},
    }
    model = algorithm(
        "MlpPolicy", scaled, gamma=GAMMA, tau=0.2, learning_rate=3e-3, seed=seed, device="cpu", **settings
    )
    for _ in range(POINTS):
        model.learn(steps // POINTS, reset_num_timesteps=False)
        yield etc_gym.true_values(envs.problem, model, GAMMA).error(model).bias


torch.set_num_threads(1)
figure = Figure(figsize=(7, 3.6), layout="constrained")
axes = figure.subplots()
for algorithm, colour in ((DDPG, "C0"), (TD3, "C1")):
    curves = np.array([list(biases(algorithm, seed)) for seed in range(seeds)])
    lines = axes.plot(np.arange(1, POINTS + 1) * steps // POINTS, curves.T, color=colour)
    lines[0].set_label(algorithm.__name__)
    late = curves[:, POINTS // 2 :].mean(axis=1)
    print(f"{algorithm.__name__}: bias {late.mean():.2f} over the second half, by seed {late.round(2)}")
axes.axhline(0, color="black", linewidth=0.8)
axes.set_yscale("symlog", linthresh=2)
axes.set(xlabel="steps", ylabel="Q less the true value", title="Exact bias of the critic, a line for each seed")
axes.legend()
figure.savefig("overestimation.png")
