"""``make test-recipes``. Each recipe must learn, and its exact cost must be what its own library sees when it acts."""

import runpy

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
import torch
from torchrl.envs import ExplorationType, set_exploration_type

from etc_gym import Problem, evaluate, make_problem
from support import PAPER, ROOT

pytestmark = pytest.mark.filterwarnings("ignore")  # the other libraries' own


def trained(name, steps, monkeypatch):
    monkeypatch.setattr("sys.argv", [name, str(steps)])
    return runpy.run_path(ROOT / "examples" / "recipes" / f"{name}.py")


def check(result, rewards):
    costs = -np.mean(rewards, axis=0)
    assert abs(costs.mean() - result.average_cost) < 4 * scipy.stats.sem(costs)
    assert result.score > -0.5  # a fixed threshold drawn at random scores about −7


def run(envs, act):
    observations, rewards = envs.reset(seed=1)[0], []
    for _ in range(300):
        observations, reward, *_ = envs.step(act(observations))
        rewards.append(reward)
    return rewards[20:]


def test_cleanrl_style(monkeypatch):
    names = trained("cleanrl_style", 200_000, monkeypatch)
    names["envs"].update_running_mean = False
    check(names["result"], run(names["envs"], lambda o: names["agent"].actor(torch.tensor(o)).argmax(1).numpy()))


def test_torchrl(monkeypatch):
    names = trained("torchrl_ppo", 200_000, monkeypatch)
    with set_exploration_type(ExplorationType.DETERMINISTIC), torch.no_grad():
        check(names["result"], names["env"].rollout(300, names["actor"])["next", "reward"][:, 20:, 0].numpy().T)
    with pytest.raises(ValueError, match="the output 'action'"):
        evaluate(Problem(), names["critic"])


def test_tianshou(monkeypatch):
    from tianshou.data import Batch

    names = trained("tianshou_ppo", 100_000, monkeypatch)
    check(names["result"], run(gym.make_vec(PAPER, 256), lambda o: names["policy"](Batch(obs=o, info={})).act.numpy()))
    with pytest.raises(ValueError, match="for a Tianshou policy"):
        evaluate(Problem(), names["policy"])


def check_cost(result, rewards):
    """``rewards`` are the sensors' mean at each step of one long run, so stretches of it stand in for copies."""
    costs = -np.reshape(rewards, (20, -1)).mean(axis=1)
    assert abs(costs.mean() - result.average_cost) < 4 * scipy.stats.sem(costs)


def test_torchrl_on_a_network(monkeypatch):
    names = trained("torchrl_mappo", 2_000, monkeypatch)
    with set_exploration_type(ExplorationType.DETERMINISTIC), torch.no_grad():
        rewards = names["env"].rollout(400, names["actor"])["next", "sensor", "reward"]
    check_cost(names["result"], rewards.mean(dim=(1, 2)).numpy())
    assert names["result"].average_cost < cost_of_random_actions(names["network"])


def test_supersuit(monkeypatch):
    names = trained("supersuit_ppo", 100_000, monkeypatch)
    observations, rewards = names["copies"].reset(), []
    for _ in range(250):
        observations, reward, *_ = names["copies"].step(names["model"].predict(observations, deterministic=True)[0])
        rewards.append(reward.mean())
    check_cost(names["result"], rewards[50:])
    assert names["result"].average_cost < cost_of_random_actions(make_problem("Field256"))


def cost_of_random_actions(network):
    uniform = np.full(network.n_thresholds, 1 / network.n_thresholds)
    return evaluate(network, lambda rows: np.tile(uniform, (len(rows), 1))).average_cost
