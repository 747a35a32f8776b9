"""The paper's general results: thresholds in any order, the bounds, and schedules beyond its Assumption 3."""

from etc_gym.theory._bounds import error_bound, minimize_bound, statistic_bound
from etc_gym.theory._free import FreeSchedule, evaluate_schedule, free_thresholds
from etc_gym.theory._silence import Silence, silence
from etc_gym.theory._transmission import transmission_limit, transmission_probability

__all__ = [
    "FreeSchedule",
    "Silence",
    "error_bound",
    "evaluate_schedule",
    "free_thresholds",
    "minimize_bound",
    "silence",
    "statistic_bound",
    "transmission_limit",
    "transmission_probability",
]
