"""What both commands share: flags, tables, progress and the style of pictures."""

from etc_gym._console import progress, shell, summaries
from etc_gym._console.options import ProblemOptions
from etc_gym._console.summaries import Thresholds

# The pictures load Matplotlib, so they are imported only by those who ask for them.
__all__ = [
    "ProblemOptions",
    "Thresholds",
    "belief_pictures",
    "channel_pictures",
    "progress",
    "shell",
    "summaries",
]
