"""Find a task by its name, make its problem, and register its Gymnasium id."""

import inspect
from collections.abc import Collection

import gymnasium as gym

from etc_gym._base import validation
from etc_gym._model import Problem, env_id
from etc_gym._tasks import channel, memory, paper
from etc_gym._tasks.records import TaskSpec

SUITES = {suite.name: suite for suite in (paper.SUITE, channel.SUITE, memory.SUITE)}
TASKS = {name: task for suite in SUITES.values() for name, task in suite.tasks.items()}
OWN_PROBLEM = "RemoteEstimation"
"""The name in the id that takes a user's own problem."""
_REGISTERED = TASKS | {OWN_PROBLEM: TaskSpec()}


def find_task(given: str, among: Collection[str] = _REGISTERED) -> tuple[str, TaskSpec]:
    """The name and the record of the task with this name or id, in upper or lower case."""
    if not isinstance(given, str):
        raise ValueError(f"a task is named by a string, such as 'DoubleIntegrator', got a {type(given).__name__}")
    bare = given.lower().removeprefix("etc_gym:").removeprefix("etc_gym/").removesuffix("-v0")
    for name in among:
        if bare == name.lower():
            return name, _REGISTERED[name]
    raise validation.unknown("task", given, among)


def make_problem(name: str, **changes: object) -> Problem:
    """The problem behind a task, with no environment.

    Args:
        name: a task's name or id, such as ``"FieldSensor"``.
        changes: arguments of ``Problem`` that replace the task's own, such as ``kappa=5`` or ``continuous=True``.

    Raises:
        ValueError: for an unknown task or argument, with the nearest known one.
    """
    task = find_task(name)[1]
    allowed = inspect.signature(task.family.problem_type).parameters
    for key in changes:
        if key not in allowed:
            raise validation.unknown(f"argument of {name}'s problem", key, allowed)
    return task.family.problem_type(**task.settings | changes)


def as_problem(given: Problem | str) -> Problem:
    """A problem as it is, or that of the task with this name."""
    if isinstance(given, str):
        return make_problem(given)
    if not isinstance(given, Problem):
        raise ValueError(
            f"expected a Problem, such as env.unwrapped.problem, or a task's name, got a {type(given).__name__}"
        )
    return given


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
                kwargs=task.settings | {"reward": task.reward},
            )
