"""A counter's range: how many numbers it runs through before it wraps.

Most counters wrap at a power of 2 or of 10, and a log that stops short of it has lost the top numbers. But if the same
numbers are missing at wrap after wrap, the counter does not have them.
"""

from dataclasses import dataclass

import numpy as np

from etc_gym._base import Floats

NEAR = 64
"""Numbers this close belong to one stretch of the sequence."""
_SPIKE = 16
"""A number is corrupt if its neighbours are this close to each other, and it is not."""
_UNLIKELY = 0.05
"""A chance below this is ruled out."""


@dataclass(frozen=True)
class Range:
    size: int
    """The count of numbers in a turn, such as 240 for 0 to 239, and for 1 to 240."""
    first: int
    """The number with which the sender begins after a restart."""
    ceiling: int
    """A number above this may be corrupt, however near it is to the one before."""
    assumed: int = 0
    """How many of those numbers the log never shows, and the counter may not have."""


def of_counter(numbers: Floats, stated: int | None) -> Range:
    """The range that the user stated, or else the one that the numbers show, or else the next round one."""
    trusted = _without_corrupt(numbers)
    low = int(trusted.min())
    high = int(trusted.max())
    first = 0 if low == 0 else 1
    shown = high - low + 1
    if stated is not None:
        if shown > stated:
            raise ValueError(f"the counter runs from {low} to {high}, so --counter-range must be at least {shown}")
        return Range(stated, first, max(high, stated))

    top = high if low >= 0 else 2 * max(high, -low - 1) + 1  # a signed counter has as many numbers below 0
    usual: int = min(2 ** max(top.bit_length(), 2), 10 ** len(str(top)))
    if _never_has(trusted, usual - shown):
        return Range(shown, first, max(high, shown))
    if low == 1 and _wraps(trusted) >= 2:
        usual -= 1  # it skips 0
    return Range(usual, first, usual, assumed=usual - (high - min(low, 1) + 1))


def _without_corrupt(numbers: Floats) -> Floats:
    """A corrupt number must not widen the counter."""
    steps = np.abs(np.diff(numbers))
    nearest = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    is_corrupt = nearest > NEAR
    is_corrupt[1:-1] |= (nearest[1:-1] > _SPIKE) & (np.abs(numbers[2:] - numbers[:-2]) <= _SPIKE)
    return numbers if is_corrupt.all() else numbers[~is_corrupt]


def _wraps(numbers: Floats) -> int:
    """The falls by over half the numbers. A packet that is late across a wrap adds one, and also such a rise."""
    steps = np.diff(numbers)
    return -int(np.sign(steps[np.abs(steps) > np.ptp(numbers) / 2]).sum())


def _never_has(numbers: Floats, unseen: int) -> bool:
    """Whether the link's losses cannot explain why the same ``unseen`` numbers are missing at every wrap.

    The chance of that at one wrap is the share of all the places in the log at which so many numbers in a row are lost.
    """
    steps = np.diff(numbers)
    half = np.ptp(numbers) / 2
    if np.sum(numbers[:-1][steps < -half] == numbers.max()) < 2:  # restarts, unlike wraps, do not come at one number
        return False
    wraps = _wraps(numbers)
    rises = steps[(steps > 0) & (steps <= half)]
    chance = (np.maximum(rises - unseen, 0).sum() + 1) / (rises.sum() + 1)
    return bool(wraps >= 2 and chance**wraps < _UNLIKELY)
