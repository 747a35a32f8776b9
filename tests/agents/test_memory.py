"""``estimate`` on Stable-Baselines3's models, against their rewards in the same environments."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

from etc_agents.adapter import VecEnvAdapter
from etc_gym import Problem, estimate, evaluate
from support import PAPER
from support_agents import untrained

SETTINGS = {"discount": 0.7, "continuous": True, "reward": "expected"}
PROBLEM = Problem(discount=0.7, continuous=True)


def native(count):
    return VecEnvAdapter(gym.make_vec(PAPER, count, autoreset_mode="SameStep", **SETTINGS), step_info=False)


def stacked():
    return gym.wrappers.FrameStackObservation(gym.make(PAPER, **SETTINGS), 3)


def by_rewards(model, envs, episodes):
    envs.seed(0)
    costs = []
    for _ in range(episodes):
        observations, state, total = envs.reset(), None, 0
        for step in range(30):
            actions, state = model.predict(observations, state, deterministic=True)
            observations, rewards, *_ = envs.step(actions)
            total -= 0.7**step * rewards
        costs += list(total)
    return np.mean(costs), np.std(costs) / len(costs) ** 0.5


@pytest.mark.parametrize(
    ("make", "envs", "episodes"),
    [
        (
            lambda: untrained(RecurrentPPO, native(2), "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 8}),
            lambda: native(5000),
            1,
        ),
        (lambda: untrained(PPO, VecFrameStack(native(50), 3)), lambda: VecFrameStack(native(5000), 3), 1),
        (
            lambda: untrained(PPO, VecFrameStack(make_vec_env(PAPER, 3, env_kwargs=SETTINGS), 3)),
            lambda: VecFrameStack(native(5000), 3),
            1,
        ),
        (lambda: untrained(PPO, stacked()), lambda: DummyVecEnv([stacked] * 50), 20),
    ],
    ids=["lstm", "native stack", "dummy stack", "gymnasium stack"],
)
@pytest.mark.slow
def test_a_model_with_memory_costs_what_its_rewards_say(make, envs, episodes):
    model = make()
    with torch.no_grad():
        model.policy.action_net.bias.fill_(-0.4)
    with pytest.raises(ValueError, match=r"use etc_gym.estimate\(problem, model\)"):
        evaluate(PROBLEM, model)
    result, (mean, error) = estimate(PROBLEM, model, rollouts=400), by_rewards(model, envs(), episodes)
    assert abs(result.cost - mean) < 4 * np.hypot(error, result.cost_error) < 0.05 * mean


def test_a_recurrent_model_is_never_advised_to_drop_its_state():
    model = RecurrentPPO("MlpLstmPolicy", native(2), device="cpu")
    for policy in (model, model.policy, model.predict, lambda o: model.predict(o, deterministic=True)):
        with pytest.raises(ValueError, match=r"^[^[]*etc_gym.estimate"):
            evaluate(PROBLEM, policy)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_models_samples_cost_what_its_distribution_does(algorithm):
    problem, model = Problem(discount=0.7), untrained(algorithm, gym.make(PAPER))
    model.exploration_rate, before = 0.5, torch.get_rng_state()
    exact = evaluate(problem, model, deterministic=False).discounted_cost
    for result in (estimate(problem, model.predict), estimate(problem, model, deterministic=False)):
        assert abs(result.cost - exact) < 4 * result.cost_error
    assert result == estimate(problem, model, deterministic=False)
    assert torch.equal(torch.get_rng_state(), before)
