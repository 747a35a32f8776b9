"""What both commands share: flags, printing and progress."""

from etc_gym._console import progress, shell
from etc_gym._console.options import ProblemOptions

__all__ = ["ProblemOptions", "progress", "shell"]
