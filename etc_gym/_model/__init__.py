"""``Problem``, the tasks, χ², the stage costs and the spaces."""

from etc_gym._model import chi2, spaces
from etc_gym._model.growth import aged_innovations, log_traces, saturating_exp
from etc_gym._model.problem import Problem, derived, keywords, with_growth
from etc_gym._model.stage_costs import applied_levels, lattice_tables, log_silence
from etc_gym._model.tasks import (
    DEFAULT_REWARD,
    EPISODE_STEPS,
    OWN_PROBLEM,
    REWARDS,
    TASKS,
    Task,
    env_id,
    find_task,
    load_plant,
    register,
)

__all__ = [
    "DEFAULT_REWARD",
    "EPISODE_STEPS",
    "OWN_PROBLEM",
    "REWARDS",
    "TASKS",
    "Problem",
    "Task",
    "aged_innovations",
    "applied_levels",
    "chi2",
    "derived",
    "env_id",
    "find_task",
    "keywords",
    "lattice_tables",
    "load_plant",
    "log_silence",
    "log_traces",
    "register",
    "saturating_exp",
    "spaces",
    "with_growth",
]
