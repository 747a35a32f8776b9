"""What every way of rendering shares."""

from typing import NamedTuple, TypeVar

from etc_gym._base import Array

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


OUTCOMES = ("silent", "blocked", "lost", "delivered")
"""What a sensor's step can come to. The last two are transmissions."""


class NetworkStep(NamedTuple):
    """What the renderers record of one step of a network."""

    number: int
    outcomes: Array
    """(n,): for each sensor, an index into ``OUTCOMES``."""
    transmissions: int


Record = TypeVar("Record", Step, NetworkStep)
