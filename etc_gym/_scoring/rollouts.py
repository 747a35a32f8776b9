"""A policy's long-run cost and rate, estimated by running it on the vector environment."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from etc_gym._base import Array, Floats, limits, validation
from etc_gym._model import DEFAULT_REWARD, EPISODE_STEPS, Problem, keywords, spaces
from etc_gym._scoring import tables
from etc_gym.envs import RemoteEstimationVectorEnv

BURN_IN_STEPS = 1_000
"""Steps of burn-in on a channel."""
_COPIES = 4096
"""The most rollouts that run at once."""


@dataclass(frozen=True)
class Simulated:
    """The long-run cost and transmissions per step, as simulated, each with its standard error."""

    rollouts: int
    average_cost: float
    average_cost_standard_error: float
    rate: float
    rate_standard_error: float


def estimate_by_rollouts(
    problem: Problem,
    policy: tables.Policy,
    rollouts: int,
    reward: str = DEFAULT_REWARD,
    seed: int = 0,
    settling: int = BURN_IN_STEPS,
) -> Simulated:
    """Simulate the long-run cost and rate of a policy that returns actions.

    Without a channel, each rollout runs 400 steps and then on to its next transmission. Stopping at step 400 would
    count the cheap start of a cycle more often than its end, and with many rollouts that bias would exceed the standard
    error.

    A channel need not start as it is in the long run: a battery starts full, for example. So with a channel each
    rollout first takes ``settling`` steps of burn-in, and then counts 400.
    """
    rollouts = validation.whole_number("rollouts", rollouts, 2, limits.MAX_ROLLOUTS)
    seed = validation.whole_number("seed", seed, 0)
    problem = dataclasses.replace(problem, discount=1)  # a channel's rewards have the long-run mean only there
    batches = [
        _totals(vector_env(problem, min(_COPIES, rollouts - start), reward), policy, seed + start, settling)
        for start in range(0, rollouts, _COPIES)
    ]
    cost, sent, steps = np.hstack(batches)
    return Simulated(rollouts, *_ratio(cost, steps), *_ratio(sent, steps))


def vector_env(
    problem: Problem,
    copies: int,
    reward: str = DEFAULT_REWARD,
    max_episode_steps: int = -1,
    autoreset_mode: str = "NextStep",
) -> RemoteEstimationVectorEnv:
    """A vector environment of the problem, by default with no time limit."""
    return RemoteEstimationVectorEnv(
        copies, **keywords(problem), reward=reward, max_episode_steps=max_episode_steps, autoreset_mode=autoreset_mode
    )


def following(problem: Problem, thresholds: Floats) -> tables.Policy:
    """The policy that follows a schedule of lattice thresholds by age, as a function of a batch of observations."""
    actions = np.rint(validation.by_age(thresholds, problem.max_age + 1) / problem.spacing).astype(np.intp) - 1

    def policy(observations: Array) -> Array:
        return actions[spaces.states(problem, observations)[0]]

    return policy


def _totals(envs: RemoteEstimationVectorEnv, policy: tables.Policy, seed: int, settling: int) -> Floats:
    """Run one rollout in each of k environments. Return their total costs, transmissions and steps, as (3, k)."""
    observations, _ = envs.reset(seed=seed)
    policy = tables.adapted(envs.problem, policy)
    has_channel = envs.problem.channel is not None
    for _ in range(settling if has_channel else 0):
        observations = envs.step(tables.ask(envs.problem, policy, observations))[0]
    totals = np.zeros((3, envs.num_envs))
    running = np.ones(envs.num_envs, bool)
    step = 0
    while running.any():
        observations, rewards, _, _, info = envs.step(tables.ask(envs.problem, policy, observations))
        totals += np.stack([-rewards, info["sent"], running]) * running
        step += 1
        if step >= EPISODE_STEPS:
            running &= ~(info["sent"] | has_channel)
    return totals


def _ratio(totals: Floats, steps: Floats) -> tuple[float, float]:
    """The mean per step, Σ totals / Σ steps, and its standard error by the delta method."""
    mean = float(totals.sum() / steps.sum())
    return mean, float(np.std(totals - mean * steps, ddof=1) / (steps.mean() * np.sqrt(len(steps))))
