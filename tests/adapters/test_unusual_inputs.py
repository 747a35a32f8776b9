"""Wrappers that set another layer's space or convert types, integer observations, and code that expects a reset."""

from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib.common.wrappers import TimeFeatureWrapper
from stable_baselines3 import PPO

from etc_gym import Problem, Recurrent, estimate, evaluate
from etc_gym._adapters import NotExactError
from support import PAPER

# Importing RL Zoo replaces Gymnasium's time limit, for every other test in the process.
with (
    mock.patch.object(wrappers, "TimeLimit", wrappers.TimeLimit),
    mock.patch.object(wrappers.common, "TimeLimit", wrappers.TimeLimit),
    mock.patch.object(gym.envs.registration, "TimeLimit", wrappers.TimeLimit, create=True),
):
    from rl_zoo3.wrappers import HistoryWrapper

BOX = Problem(discount=0.9, continuous=True)
LONG = Problem(discount=0.99, continuous=True)


def box():
    return gym.make(PAPER, continuous=True)


def falling(observations):
    return -0.3 - 0.05 * observations[:, 0]


def falling_model(env, age_column):
    """A linear PPO whose action is that of ``falling``."""
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []}, seed=0)
    with torch.no_grad():
        model.policy.action_net.weight.zero_()[0, age_column] = -0.05
        model.policy.action_net.bias.fill_(-0.3)
    return model


@pytest.mark.parametrize("is_unwrapped", [False, True])
@pytest.mark.parametrize(("wrapper", "age_column"), [(TimeFeatureWrapper, 0), (HistoryWrapper, 2)])
def test_a_model_behind_a_wrapper_that_sets_the_space_below_it_is_estimated(wrapper, age_column, is_unwrapped):
    env = wrapper(box().unwrapped if is_unwrapped else box())
    model = falling_model(env, age_column)
    with pytest.raises(NotExactError):
        evaluate(BOX, model)
    result = estimate(BOX, model, env=env if is_unwrapped else None, rollouts=20)
    assert abs(result.score - evaluate(BOX, falling).score) < 4 * result.score_error


def test_a_wrapper_that_sets_the_action_space_below_it_is_scored():
    class TwoActions(gym.ActionWrapper):
        def __init__(self, env):
            env.action_space = gym.spaces.Discrete(2)
            super().__init__(env)

        def action(self, action):
            return np.array([-0.3 - 0.4 * action])

    result = evaluate(BOX, lambda o: (o[:, 0] > 1).astype(int), env=TwoActions(box()))
    assert result.score == pytest.approx(evaluate(BOX, lambda o: -0.3 - 0.4 * (o[:, 0] > 1)).score, abs=1e-6)


class ToTorch(gym.Wrapper):
    """As Gymnasium's ``NumpyToTorch``, which needs a further package, it converts only Python's own scalars."""

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        assert {type(each) for each in (reward, terminated, truncated, *info.values())} <= {bool, float}
        return torch.as_tensor(observation), reward, terminated, truncated, info


def test_wrappers_are_probed_with_the_types_that_the_environment_gives():
    env = ToTorch(box())
    env.reset(seed=0)
    env.step(np.zeros(1, np.float32))
    assert evaluate(BOX, falling, env=env).score == pytest.approx(evaluate(BOX, falling).score, abs=1e-6)


class OfAge(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, ages, *state):
        return (self.function(ages), None) if state else self.function(ages)


def ages_only():
    env = box()
    space = gym.spaces.Discrete(BOX.max_age + 1)
    return wrappers.TransformObservation(env, lambda observation: np.int64(observation[0]), space)


TABLE = torch.tensor(falling(np.arange(BOX.max_age + 1)[:, None]), dtype=torch.float32)[:, None]


@pytest.mark.parametrize(
    "function",
    [
        torch.nn.Embedding.from_pretrained(TABLE),
        lambda ages: TABLE[ages],
        lambda ages: torch.nn.functional.one_hot(ages, len(TABLE)).float() @ TABLE,
        lambda ages: ages[:, None] @ torch.tensor([[-0.05]]) - 0.3,
    ],
)
def test_a_module_gets_integer_observations_as_indices_or_as_floats_as_it_needs(function):
    result = evaluate(BOX, OfAge(function), env=ages_only())
    assert result.score == pytest.approx(evaluate(BOX, falling).score, abs=1e-5)


def test_a_recurrent_embedding_is_estimated():
    policy = Recurrent(OfAge(torch.nn.Embedding.from_pretrained(TABLE)))
    result = estimate(BOX, policy, env=ages_only(), rollouts=20)
    assert abs(result.score - evaluate(BOX, falling).score) < 4 * result.score_error


def test_an_embedding_behind_discretize_observation_is_scored():
    env = wrappers.DiscretizeObservation(box(), bins=3)
    table = torch.linspace(-0.2, -0.8, 9)[:, None]
    expected = evaluate(BOX, lambda o: table.numpy()[[env.observation(each) for each in o]]).score
    assert evaluate(BOX, torch.nn.Embedding.from_pretrained(table), env=env).score == pytest.approx(expected, abs=1e-6)


class Scheduled(gym.ActionWrapper):
    time = 0

    def action(self, action):
        self.time += 1
        return action + np.zeros(600)[self.time - 1]


def test_a_failure_past_the_end_of_an_episode_says_that_scoring_has_no_time_limit():
    positions = np.full(400, -0.5)

    def step(observations, time):
        time = time or 0
        return np.full(len(observations), positions[time]), time + 1

    with pytest.raises(ValueError, match=r"policy failed after 400 steps.*IndexError.*no time limit"):
        estimate(LONG, Recurrent(step), rollouts=2)
    with pytest.raises(ValueError, match=r"policy failed after 400 steps.*IndexError.*no time limit"):
        estimate(LONG, lambda o: positions[o[:, 2].astype(int)], env=wrappers.TimeAwareObservation(box()), rollouts=2)
    with pytest.raises(ValueError, match=r"wrapper failed after 600 steps.*IndexError.*no time limit"):
        estimate(LONG, falling, env=Scheduled(box()), rollouts=2)


def test_a_failure_at_the_first_step_is_raised_as_it_is():
    with pytest.raises(IndexError):
        estimate(BOX, Recurrent(lambda observations, state: (observations[:, 5], 0)), rollouts=2)
