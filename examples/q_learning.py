"""Tabular Q-learning, scored exactly. Run it alone, or under the benchmark's protocol:

python examples/q_learning.py
etc-agents benchmark --agent examples/q_learning.py:train --name Q-learning
"""

import numpy as np

import etc_gym
from etc_agents.trial import Trial

COPIES, GAMMA, EXPLORATION, STRIDE = 250, 0.9, 0.5, 4  # the table keeps every fourth threshold


def train(trial):
    envs, rng = trial.make_vec(COPIES, autoreset_mode="SameStep"), np.random.default_rng(trial.seed)
    problem = envs.unwrapped.problem
    count = problem.n_thresholds // STRIDE
    q, visits = np.zeros((2, problem.max_age + 1, count, count))
    q[:, *np.triu_indices(count, 1)] = -np.inf  # a threshold may not rise within a silence

    def state(observations):
        ages, levels = observations[:, 0].astype(int), np.rint(observations[:, 1] / problem.spacing).astype(int) - 1
        return ages, np.where(ages > 0, levels // STRIDE, count - 1)

    def policy(observations):
        return STRIDE * q[state(observations)].argmax(axis=1)

    here, mean_reward = state(envs.reset()[0]), 0.0
    for step in range(trial.budget // COPIES):
        if step % max(1, trial.budget // COPIES // 10) == 0:  # at each tenth of the budget, as the area needs
            trial.report(policy)
        choices = np.where(rng.random(COPIES) < EXPLORATION, rng.integers(here[1] + 1), q[here].argmax(axis=1))
        observations, rewards, _, truncated, _ = envs.step(STRIDE * choices)
        cell, here = (*here, choices), state(observations)
        mean_reward += (rewards.mean() - mean_reward) / min(step + 1, 100)  # centred rewards learn much faster
        if not truncated.any():  # otherwise the observations already belong to new episodes
            errors = rewards - mean_reward + GAMMA * q[here].max(axis=1) - q[cell]
            np.add.at(visits, cell, 1)
            np.add.at(q, cell, errors * 3 / (visits[cell] + 2))
    return policy


if __name__ == "__main__":
    result = etc_gym.evaluate(etc_gym.Problem(), train(Trial("DoubleIntegrator", seed=0, budget=2_500_000)))
    print(f"score {result.score:.3f}, gap {result.gap:.3%}, rate {result.rate:.3f}")
