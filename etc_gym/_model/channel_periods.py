"""A channel's transition matrices at another sample period.

If the new step is r of the old ones, ``idle`` becomes idleʳ. A transmission takes one of the old steps, so ``sending``
becomes sending·idleʳ⁻¹. Where the two matrices are equal, that is idleʳ again, and r may be below 1.
"""

import numpy as np

from etc_gym._base import Floats
from etc_gym._model import markov

OTHER_UNIT = (
    "dt or Ts is taken as seconds, so if yours is in another unit, give the channel's period in that unit too, "
    "or remove the period if both have the same step"
)
"""The remedy for a conversion that the user did not mean."""
_CLOCK_ERROR = 0.002
"""A ratio this close to a whole number, as a share of it, counts as that number. Two clocks never quite agree."""
_LARGEST_RATIO = 1e9


def ratio(old: float, new: float) -> float:
    """r, the number of old steps in a new one."""
    exact = new / old
    if not 1 / _LARGEST_RATIO <= exact <= _LARGEST_RATIO:
        raise ValueError(
            f"the channel's period of {old:g} s cannot be converted to {new:g} s, since the limit is a factor of "
            f"{_LARGEST_RATIO:g}; give both in seconds"
        )
    return float(round(exact)) if abs(exact - round(exact)) <= _CLOCK_ERROR * exact else exact


def is_memoryless(idle: Floats, sending: Floats) -> bool:
    """Whether the state is drawn afresh at each step, so that the chain is the same at any period."""
    return bool((idle == idle[0]).all() and (sending == idle).all())


def converted(idle: Floats, sending: Floats, old: float, new: float) -> tuple[Floats, Floats]:
    """The (H, H) matrices ``idle`` and ``sending`` at the period ``new``, from those at the period ``old``."""
    steps = ratio(old, new)
    if steps == 1 or is_memoryless(idle, sending):
        return idle, sending
    fault = f"the channel has a period of {old:g} s, and there is no such chain at {new:g} s"
    remedy = (
        f"describe or record the link at {new:g} s, or sample the plant at a whole multiple of {old:g} s; "
        f"a plant's {OTHER_UNIT}"
    )
    reacts = not np.array_equal(idle, sending)
    if reacts and steps < 1:
        raise ValueError(f"{fault}, since the move after a transmission cannot be split; {remedy}")
    moves = markov.power(idle, steps - 1 if reacts else steps)
    if moves is None:
        raise ValueError(f"{fault}, since the power {steps:.6g} of idle is no transition matrix; {remedy}")
    return (idle @ moves, sending @ moves) if reacts else (moves, moves)
