"""A sampled policy gradient beside the exact one, as the batch grows: python examples/gradient_angle.py [STEPS]"""

import sys

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from scipy.special import softmax

import etc_gym

HORIZON, REPEATS = 20, 9
largest = int(sys.argv[1]) if len(sys.argv) > 1 else 10**6
envs = gym.make_vec("etc_gym/DoubleIntegrator-v0", 100, discount=1, max_episode_steps=-1)
problem, rng = envs.problem, np.random.default_rng(0)

# The policy is a softmax over the thresholds, with a row of logits for each age.
logits = np.tile(-np.square(problem.lattice - 2) / 2, (problem.max_age + 1, 1))
chances = softmax(logits, axis=1)
truth = etc_gym.true_values(problem, lambda obs: chances[obs[:, 0].astype(int)])


def gradient(ages, actions, weights):
    """The sum of weight · ∇ log π(action | age)."""
    totals = np.zeros_like(logits)
    np.add.at(totals, (ages, actions), weights)
    return (totals - totals.sum(axis=1, keepdims=True) * chances).ravel()


# The policy gradient theorem, summed over every state and action.
states, actions = np.divmod(np.arange(len(truth.observations) * problem.n_thresholds), problem.n_thresholds)
ages = truth.observations[states, 0].astype(int)
exact = gradient(
    ages, actions, truth.occupancy[states] * chances[ages, actions] * truth.q(truth.observations[states], actions)
)


def sampled(steps):
    """REINFORCE on the next rewards less their mean, and an actor-critic whose critic is perfect."""
    observations, rows = envs.reset(seed=int(rng.integers(2**32)))[0], []
    for _ in range(steps // envs.num_envs + 2 * HORIZON):
        chosen = (chances.cumsum(axis=1)[observations[:, 0].astype(int), :-1] < rng.random((envs.num_envs, 1))).sum(
            axis=1
        )
        following, rewards, *_ = envs.step(chosen)
        rows.append((observations, chosen, rewards))
        observations = following
    seen, chosen, rewards = (np.array(each)[HORIZON:] for each in zip(*rows, strict=True))
    totals = (rewards - rewards.mean())[::-1].cumsum(axis=0)[::-1]
    seen, chosen = seen[:-HORIZON].reshape(-1, 2), chosen[:-HORIZON].ravel()
    signals = (totals[:-HORIZON] - totals[HORIZON:]).ravel(), truth.q(seen, chosen) - truth.v(seen)
    return [gradient(seen[:, 0].astype(int), chosen, each) for each in signals]


def degrees(estimate):
    return np.degrees(np.arccos(estimate @ exact / np.linalg.norm(estimate) / np.linalg.norm(exact)))


sizes = [10**power for power in range(2, len(str(largest)))]
angles = np.array([np.median([list(map(degrees, sampled(size))) for _ in range(REPEATS)], axis=0) for size in sizes])
for size, (plain, perfect) in zip(sizes, angles, strict=True):
    print(f"{size:>9,} steps: REINFORCE {plain:.1f}°, true advantages {perfect:.1f}°")
figure = Figure(figsize=(7, 3.6), layout="constrained")
axes = figure.subplots()
axes.semilogx(sizes, angles, "o-", label=["REINFORCE", "with the true advantages"])
axes.set(xlabel="steps in the batch", ylabel="degrees", ylim=(0, 95), title="Median angle to the exact policy gradient")
axes.legend()
figure.savefig("gradient_angle.png")
