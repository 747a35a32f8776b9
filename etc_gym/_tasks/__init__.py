"""The tasks and suites as records, and their Gymnasium ids."""

from etc_gym._tasks.records import Suite, TaskSpec
from etc_gym._tasks.registry import (
    OWN_NETWORK,
    OWN_PROBLEM,
    SUITES,
    TASKS,
    as_network,
    as_problem,
    find_task,
    make_problem,
    register,
)

__all__ = [
    "OWN_NETWORK",
    "OWN_PROBLEM",
    "SUITES",
    "TASKS",
    "Suite",
    "TaskSpec",
    "as_network",
    "as_problem",
    "find_task",
    "make_problem",
    "register",
]
