"""What both commands share: flags, tables, progress and the style of pictures."""

from etc_gym._console import progress, shell, summaries
from etc_gym._console.options import ProblemOptions

# ``plotting`` loads Matplotlib, so it is imported only by those who ask for it.
__all__ = ["ProblemOptions", "plotting", "progress", "shell", "summaries"]
