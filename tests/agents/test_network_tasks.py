"""Networks through the commands and through a trial."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from stable_baselines3 import PPO

from etc_agents import benchmark
from etc_agents.trial import BudgetExceededError, Trial
from etc_gym import Network, evaluate, make_problem
from support import NETWORK_REFERENCE

FILE = "contention = 4\n[[kinds]]\nmax_age = 3\nspacing = 1\ncount = 3\n"


def fixed(trial):
    envs = trial.make_vec(2)
    envs.reset()
    envs.step(envs.action_space.sample())
    return lambda rows: np.full(len(rows), 2)


def test_a_network_trains_one_shared_ppo_with_no_further_flag(cli):
    Path("hall.toml").write_text(FILE)
    result = cli("etc-agents train --network hall.toml --n-timesteps 3000 --out run --json").json
    Path("hall.toml").unlink()
    network = Network([{"max_age": 3, "spacing": 1}], [3], 4, continuous=True)
    saved = evaluate(network, PPO.load("run/model.zip", device="cpu"))
    assert (result["algo"], result["exact"]) == ("ppo-shared", True)
    assert (saved.score, saved.exploitability) == pytest.approx((result["score"], result["exploitability"]))
    assert pd.read_csv("run/curve.csv").exploitability.iloc[-1] == pytest.approx(saved.exploitability)
    assert imread("run/summary.png").std() > 0.05
    assert "selfish equilibrium" in cli("etc-agents evaluate run --rollouts 4").out


def test_solve_shows_each_kind_and_what_selfishness_costs(cli):
    result, reference = cli("etc-gym solve --env Pair --plot pair.png --json").json, NETWORK_REFERENCE["Pair"]
    assert (result["lower_bound"], result["average_cost"]) == pytest.approx([reference["optimum"]] * 2)
    assert result["cost_of_selfishness"] == pytest.approx(
        reference["equilibrium"] / reference["independent"] - 1, rel=1e-5
    )
    assert imread("pair.png").std() > 0.05
    assert "Each kind's rate / mean squared error" in cli("etc-gym solve --env Pair --contention 5").out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("etc-gym simulate --env Pair", "etc-gym simulate takes one sensor's problem, and Pair is a network"),
        ("etc-gym export --env Pair", "etc-gym export takes one sensor's problem"),
        ("etc-gym solve --env Pair --max-rate 0.1", "for one sensor"),
        ("etc-gym solve --env Pair --auto-lattice", "--auto-lattice is for one sensor"),
        ("etc-gym solve --env Pair --kappa 3", "'kappa'"),
        ("etc-gym solve --contention 3", "'contention'"),
        ("etc-gym solve --env Pair --contention -1", "contention must be"),
        ("etc-gym solve --env SensorNetwork", "no kinds"),
        ("etc-agents train --env Pair --algo dqn", "dqn is for one sensor, and Pair is a network; use ppo-shared"),
        ("etc-agents train --algo ppo-shared", "is for a network"),
        ("etc-agents train --env Field1024 --n-timesteps 1000", "steps times sensors"),
        ("etc-agents benchmark --suite network --algos open-loop", "does not apply"),
    ],
)
def test_what_cannot_take_a_network_says_so(refused, command, cause):
    assert cause in refused(command)


def test_a_trial_counts_sensor_steps_and_hands_out_only_the_team_reward():
    trial = Trial("Field16", seed=0, budget=16 * 5)
    env, envs = trial.make_env(), trial.make_vec(3)
    assert env.reset()[1] == envs.reset()[1] == {}
    assert env.step(env.action_space.sample())[4] == envs.step(envs.action_space.sample())[4] == {}
    again = gym.make(env.spec)
    again.reset()
    assert again.step(env.action_space.sample())[4] == {}
    assert trial.steps == 16 * 5
    with pytest.raises(BudgetExceededError):
        env.step(env.action_space.sample())


def test_a_trials_pettingzoo_environment_is_metered_and_pays_every_sensor_alike():
    pytest.importorskip("pettingzoo")
    trial = Trial("Field16", seed=0, budget=100)
    env = trial.make_pettingzoo()
    env.reset()
    _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 3))
    assert (trial.steps, len(set(rewards.values())), any(infos.values())) == (16, 1, False)


@pytest.mark.slow
def test_the_benchmark_takes_our_networks_and_a_users_own(cli):
    own = {"Crowded pair": make_problem("Pair", contention=5)}
    for tasks in (["Pair"], own):
        scores = benchmark.run(fixed, tasks=tasks, seeds=[0], name="fixed", out="results")["fixed"]
    assert scores.values[0, 0] == pytest.approx(evaluate(own["Crowded pair"], [1.5]).score)
    stored = [json.loads(path.read_text())["run"] for path in Path("results/jobs").iterdir()]
    assert {run["task"]: run["steps"] for run in stored} == {"Pair": 4, "Crowded pair": 4}
