"""The error trigger: its simulated figures, the search for its level, and its comparison with the oracle."""

from etc_gym._deploy.trigger.comparison import Comparison, compare, describe, refusal, with_error
from etc_gym._deploy.trigger.rule import ErrorTrigger, error_trigger, error_trigger_within_rate, state_levels

__all__ = [
    "Comparison",
    "ErrorTrigger",
    "compare",
    "describe",
    "error_trigger",
    "error_trigger_within_rate",
    "refusal",
    "state_levels",
    "with_error",
]
