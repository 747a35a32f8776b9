"""The error trigger: its simulated figures, the search for its level, and its comparison with the oracle."""

from etc_gym._deploy.trigger.comparison import Comparison, compare, describe, headline, refusal, with_error
from etc_gym._deploy.trigger.report import ErrorTrigger, state_levels, tradeoff
from etc_gym._deploy.trigger.rule import error_trigger, error_trigger_within_rate

__all__ = [
    "Comparison",
    "ErrorTrigger",
    "compare",
    "describe",
    "error_trigger",
    "error_trigger_within_rate",
    "headline",
    "refusal",
    "state_levels",
    "tradeoff",
    "with_error",
]
