"""What both commands share: flags, printing and progress."""

from etc_gym._console import progress, shell
from etc_gym._console.options import ProblemOptions, TriggerOptions

__all__ = ["ProblemOptions", "TriggerOptions", "progress", "shell"]
