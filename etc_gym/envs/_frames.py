"""What every way of rendering shares."""

from typing import NamedTuple

MODES = ["rgb_array", "human", "ansi"]
FRAMES_PER_SECOND = 8
WINDOW = 60
"""The steps that a picture shows."""


class Step(NamedTuple):
    """What the renderers record of one step."""

    number: int
    statistic: float
    threshold: float
    due: bool
    sent: bool
    delivered: bool
    squared_error: float
    state: int
    """The channel's state during the step."""
