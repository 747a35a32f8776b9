"""What every way of rendering shares."""

from typing import NamedTuple

MODES = ["rgb_array", "human", "ansi"]
FRAMES_PER_SECOND = 8
WINDOW = 60
"""The steps that a picture shows."""


class Step(NamedTuple):
    number: int
    statistic: float
    threshold: float
    due: bool
    sent: bool
    delivered: bool
    squared_error: float
    state: int
    """The channel's, during the step."""
