"""A policy's long-run cost and rate, estimated by running it on the vector environment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from etc_gym._base import validation
from etc_gym._base.types import Array, Floats
from etc_gym._model import spaces
from etc_gym._model.problem import Problem
from etc_gym._model.tasks import EPISODE_STEPS
from etc_gym._oracle import policies
from etc_gym.envs import RemoteEstimationVectorEnv

_COPIES = 4096


@dataclass(frozen=True)
class Estimate:
    rollouts: int
    average_cost: float
    average_cost_standard_error: float
    rate: float
    rate_standard_error: float


def estimate(
    problem: Problem, policy: policies.Policy, rollouts: int, reward: str = "stage", seed: int = 0
) -> Estimate:
    """For a policy that returns actions.

    Each rollout goes on from step 400 to its next transmission. Cut short at 400, the cheap start of a cycle would
    count more often than its end, a bias that many rollouts would show as a disagreement with the exact cost.
    """
    rollouts = validation.whole_number("rollouts", rollouts, 2)
    batches = [
        _totals(vector_env(problem, min(_COPIES, rollouts - start), reward), policy, seed + start)
        for start in range(0, rollouts, _COPIES)
    ]
    cost, sent, steps = np.hstack(batches)
    return Estimate(rollouts, *_ratio(cost, steps), *_ratio(sent, steps))


def vector_env(
    problem: Problem, copies: int, reward: str = "stage", max_episode_steps: int = -1, **options: Any
) -> RemoteEstimationVectorEnv:
    """Copies of the problem, by default with no time limit."""
    settings: dict[str, Any] = problem.to_dict() | {"plant": problem.plant}
    return RemoteEstimationVectorEnv(copies, **settings, reward=reward, max_episode_steps=max_episode_steps, **options)


def following(problem: Problem, thresholds: Floats) -> policies.Policy:
    """A schedule on the lattice, as a function of the observation."""
    actions = np.rint(validation.by_age(thresholds, problem.max_age + 1) / problem.spacing).astype(np.intp) - 1

    def policy(observations: Array) -> Array:
        return actions[spaces.states(problem, observations)[0]]

    return policy


def _totals(envs: RemoteEstimationVectorEnv, policy: policies.Policy, seed: int) -> Floats:
    observations, _ = envs.reset(seed=seed)
    totals, running, step = np.zeros((3, envs.num_envs)), np.ones(envs.num_envs, bool), 0
    while running.any():
        observations, rewards, _, _, info = envs.step(policies.ask(envs.problem, policy, observations))
        totals += np.stack([-rewards, info["sent"], running]) * running
        if (step := step + 1) >= EPISODE_STEPS:
            running &= ~info["sent"]
    return totals


def _ratio(totals: Floats, steps: Floats) -> tuple[float, float]:
    """The mean per step, and its standard error by the delta method."""
    mean = float(totals.sum() / steps.sum())
    return mean, float(np.std(totals - mean * steps, ddof=1) / (steps.mean() * np.sqrt(len(steps))))
