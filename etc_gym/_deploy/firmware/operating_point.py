"""The operating point, from which the header's filter measures its deviations.

With d = x − x°, the plant is d⁺ = d + (A − I)d + B(u − u°) + drift, where drift = (A − I)x° + Bu°. That holds for any
x° and u°, so the choice changes only the rounding, which grows with the deviations.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from etc_gym._base import Floats, MatrixLike, validation
from etc_gym._deploy.scheme import first_estimate
from etc_gym._plants import Plant, input_matrix

_ROUND_OFF = 1e-9
"""A value that is this small a share of those it was computed from is taken to be 0."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    states: Floats
    """(n,): x°."""
    inputs: Floats
    """(r,): u°."""
    start: Floats
    """(n,): the estimate that both ends start from. It is the plant's x0 or, if that is not given, x°."""
    is_known: bool
    """Whether the user said anything of where the plant runs, by a flag or by x0."""


def usable_input_matrix(plant: Plant) -> Floats:
    """The (n, r) matrix B, with no columns if the plant has no inputs that the header can take."""
    try:
        return input_matrix(plant)
    except ValueError:
        return np.zeros((len(plant.A), 0))


def operating_point(plant: Plant, states: MatrixLike | None = None, inputs: MatrixLike | None = None) -> OperatingPoint:
    """The point with the given states and inputs. What is not given is that of the equilibrium nearest to x0."""
    B = usable_input_matrix(plant)
    shift = plant.A - np.eye(len(plant.A))
    if inputs is not None and not B.size:
        raise ValueError("--operating-input was given, but the header takes no inputs; the plant needs a B, and no D")
    u = None if inputs is None else validation.vector("--operating-input", inputs, B.shape[1], "input")
    start = first_estimate(plant)
    if states is not None:
        x = validation.vector("--operating-point", states, len(shift), "state")
    elif u is not None:
        x = start - np.linalg.lstsq(shift, shift @ start + B @ u)[0]
    else:
        x = _nearest_equilibrium(shift, B, start)
    if u is None:
        u = _holding_input(shift, B, x)
    is_known = any(each is not None for each in (states, inputs, plant.x0))
    return OperatingPoint(x, u, x if plant.x0 is None else start, is_known)


def _nearest_equilibrium(shift: Floats, B: Floats, start: Floats) -> Floats:
    """Of the states that some constant input holds still, the nearest to ``start``.

    x0 itself will not do, since a plant that cannot stay there ends up far from it.
    """
    beyond_inputs = scipy.linalg.null_space(B.T).T if B.size else np.eye(len(shift))
    constraints = beyond_inputs @ shift
    nearest = start - np.linalg.lstsq(constraints, constraints @ start)[0]
    return np.where(np.abs(nearest) > _ROUND_OFF * np.abs(start), nearest, 0.0)


def _holding_input(shift: Floats, B: Floats, states: Floats) -> Floats:
    """The (r,) input that comes nearest to holding these states still."""
    inputs = np.linalg.lstsq(B, -shift @ states)[0]
    effects = np.linalg.norm(B * inputs, axis=0)
    return np.where(effects > _ROUND_OFF * np.linalg.norm(np.abs(shift) @ np.abs(states)), inputs, 0.0)
