"""From a task, a problem or a network to its environment."""

import dataclasses

from etc_gym._base import validation
from etc_gym._model import DEFAULT_REWARD, EPISODE_STEPS, REWARDS, Network, Problem
from etc_gym._tasks import find_task, make_problem
from etc_gym.jax import _network_score, _network_tables, _score, _tables
from etc_gym.jax._environment import Environment
from etc_gym.jax._network import NetworkEnvironment
from etc_gym.jax._pytrees import Params


def make(
    task: str | Problem | Network, continuous: bool | None = None, reward: str | None = None
) -> tuple[Environment, Params]:
    """Make an environment and its parameters. The time limit is the task's, and otherwise 400 steps.

    Args:
        task: a task's name or id, a ``Problem`` or a ``Network``.
        continuous: by default as the problem says, and ``False`` for a task.
        reward: ``"stage"``, ``"realized"`` or ``"expected"``. By default the task's.

    Raises:
        ValueError: for a problem that float32 cannot hold.
    """
    if isinstance(task, str):
        record = find_task(task)[1]
        problem = make_problem(task)
        default_reward = record.reward
        episode_steps = record.episode_steps
    elif isinstance(task, Problem | Network):
        problem = task
        default_reward = DEFAULT_REWARD
        episode_steps = EPISODE_STEPS
    else:
        raise ValueError(f"make takes a task's name or id, a Problem or a Network, got a {type(task).__name__}")
    if reward is None:
        reward = default_reward
    if reward not in REWARDS:
        raise validation.unknown("reward", reward, REWARDS)
    if continuous is not None:
        problem = dataclasses.replace(problem, continuous=continuous)
    if isinstance(problem, Network):
        params = _network_tables.params(problem, episode_steps).replace(oracle=_network_score.oracle(problem))
        return NetworkEnvironment(params.shape, reward, params, problem), params
    shape = _tables.shape_of(problem)
    params = Params(episode_steps, _tables.tables(problem), _score.oracle(problem), shape)
    return Environment(shape, reward, params, problem), params
