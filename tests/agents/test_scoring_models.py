"""``evaluate`` on the forms that policies take in Stable-Baselines3 and torch."""

from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from etc_gym import Problem, evaluate, solve
from support import PAPER

PROBLEM = Problem()


@pytest.fixture(scope="module")
def model():
    return PPO("MlpPolicy", gym.make(PAPER), seed=0, device="cpu")


def test_every_way_to_pass_a_model_gives_its_score(model):
    plain = SimpleNamespace(predict=lambda observations: model.predict(observations, deterministic=True)[0])
    forms = (model.policy, partial(model.predict, deterministic=True), plain)
    assert {evaluate(PROBLEM, form).score for form in forms} == {evaluate(PROBLEM, model).score}


def test_a_torch_module_gets_tensors_and_a_parameter_is_a_schedule():
    network = torch.nn.Sequential(torch.nn.Linear(2, 100), torch.nn.Softmax(dim=1))
    assert evaluate(PROBLEM, network).gap == evaluate(PROBLEM, lambda batch: network(torch.tensor(batch))).gap
    assert evaluate(PROBLEM, torch.tensor([2.5, 1.5], requires_grad=True)).gap == evaluate(PROBLEM, [2.5, 1.5]).gap


def test_a_models_normalisation_is_applied():
    envs = VecNormalize(make_vec_env(PAPER, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64)
    by_hand = evaluate(PROBLEM, lambda batch: model.predict(envs.normalize_obs(batch), deterministic=True))
    assert evaluate(PROBLEM, model).gap == by_hand.gap != evaluate(PROBLEM, model.policy).gap


def test_a_policy_with_no_exact_score_here_is_refused(model):
    rng = np.random.default_rng(0)
    sampler = SimpleNamespace(predict=lambda batch, deterministic: (rng.integers(100, size=len(batch)), None))
    for problem, policy, cause in (
        (PROBLEM, RecurrentPPO("MlpLstmPolicy", gym.make(PAPER), device="cpu"), "recurrent"),
        (PROBLEM, sampler, "different answers"),
        (PROBLEM, model.predict, "different answers"),
        (Problem(spacing=0.05), model, r"Discrete\(100\).*Discrete\(200\)"),
        (Problem(continuous=True), model, "Discrete.*Box"),
        (Problem(continuous=True), solve(PROBLEM).policy, "discrete action"),
    ):
        with pytest.raises(ValueError, match=cause):
            evaluate(problem, policy)
