"""Find a task by its name, make its problem, and register its Gymnasium id."""

import inspect
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import gymnasium as gym

from etc_gym._base import validation
from etc_gym._model import Network, NetworkLike, Problem, checked, env_id, load_network
from etc_gym._tasks import channel, ladder, memory, network, paper
from etc_gym._tasks.records import TaskSpec

SUITES = {suite.name: suite for suite in (paper.SUITE, channel.SUITE, memory.SUITE, ladder.SUITE, network.SUITE)}
TASKS = {name: task for suite in SUITES.values() for name, task in suite.tasks.items()}
OWN_PROBLEM = "RemoteEstimation"
OWN_NETWORK = "SensorNetwork"
"""The names in the ids that take a user's own problem and own network."""
_REGISTERED = TASKS | {OWN_PROBLEM: TaskSpec(), OWN_NETWORK: TaskSpec(family=network.NETWORKS)}


def find_task(given: str, among: Collection[str] = _REGISTERED) -> tuple[str, TaskSpec]:
    """The name and the record of the task with this name or id, in upper or lower case."""
    if not isinstance(given, str):
        raise ValueError(f"a task is named by a string, such as 'DoubleIntegrator', got a {type(given).__name__}")
    bare = given.lower().removeprefix("etc_gym:").removeprefix("etc_gym/").removesuffix("-v0")
    for name in among:
        if bare == name.lower():
            return name, _REGISTERED[name]
    raise validation.unknown("task", given, among)


def make_problem(name: str, **changes: object) -> Problem | Network:
    """The ``Problem`` or the ``Network`` behind a task, with no environment.

    Args:
        name: a task's name or id, such as ``"FieldSensor"``.
        changes: arguments that replace the task's own, such as ``kappa=5``, ``contention=1`` or ``continuous=True``.

    Raises:
        ValueError: for an unknown task or argument, with the nearest known one.
    """
    task = find_task(name)[1]
    allowed = inspect.signature(task.family.problem_type).parameters
    for key in changes:
        if key not in allowed:
            raise validation.unknown(f"argument of {name}'s problem", key, allowed)
    settings = task.settings | changes
    for key in (key for key, each in allowed.items() if each.default is each.empty and key not in settings):
        raise ValueError(f"{name} has no {key} of its own; pass {key}=")
    return task.family.problem_type(**settings)


def as_problem(given: Problem | str, caller: str = "this function") -> Problem:
    """One sensor's problem as it is, or that of the task with this name. A network is refused in the caller's name."""
    return checked(make_problem(given) if isinstance(given, str) else given, caller)


def as_network(given: NetworkLike, continuous: bool | None = None) -> Network:
    """The network of the task with this name, or whatever ``load_network`` reads. ``continuous`` overrides its own."""
    is_name = isinstance(given, str) and not Path(given).suffix
    found = make_problem(given) if isinstance(given, str) and is_name else given
    if isinstance(found, Problem):
        what = f"{given} has" if is_name else "a Problem is"
        raise ValueError(f"{what} a single sensor; give a Network, or one of {', '.join(network.SUITE.tasks)}")
    loaded = load_network(found)
    return loaded if continuous in (None, loaded.continuous) else replace(loaded, continuous=continuous)


def register() -> None:
    """Give each task its Gymnasium id."""
    for name, task in _REGISTERED.items():
        if env_id(name) not in gym.registry:
            gym.register(
                env_id(name),
                entry_point=task.family.entry_point,
                vector_entry_point=task.family.vector_entry_point,
                max_episode_steps=task.episode_steps,
                reward_threshold=task.reward_threshold,
                kwargs=task.family.env_keywords(task.settings) | {"reward": task.reward},
            )
