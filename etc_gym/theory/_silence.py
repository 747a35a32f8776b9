"""Lemma 4: how likely a silence is, and what it says of each innovation in it.

Let ε_i be the whitened innovation at step i, with q components. Given silence, E[ε_i ε_i′] = η_i·I.

Since u·f_q(u) = q·f_{q+2}(u) for χ² densities, η_i is the probability of the same
silence with two more degrees of freedom at step i, over its plain probability. One pass forward and one backward
give that for every i.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Floats, limits, validation
from etc_gym._model import chi2
from etc_gym.theory import _running_sum


@dataclass(frozen=True, eq=False)
class Silence:
    """The result of ``silence``.

    Attributes:
        probability: that the running sum stays within every threshold.
        eta: η for each step, the oldest first. A 0 threshold makes η zero up to its step, which is the limit.
    """

    probability: float
    eta: Floats


def silence(thresholds: ArrayLike, dof: int | Sequence[int]) -> Silence:
    """Lemma 4 for the silence that follows a transmission, with a threshold for each step, in any order.

    ``dof`` is q, or a q for each step, since the rank of W can change while the filter settles.
    """
    values = validation.schedule(thresholds)
    dofs = dof if isinstance(dof, list | tuple) else [dof] * len(values)
    if len(dofs) != len(values):
        raise ValueError(f"dof must be one number, or one for each of the {len(values)} thresholds, got {len(dofs)}")
    return _silence(values, [validation.whole_number("dof", each, 1, limits.MAX_DOF) for each in dofs])


def _silence(thresholds: Floats, dofs: Sequence[int]) -> Silence:
    """``silence`` for validated arguments. The closed form serves where only the last threshold binds."""
    # The sum only grows, so a threshold binds only if no later one is lower.
    binding = np.minimum.accumulate(thresholds[::-1])[::-1]
    if binding[0] == binding[-1]:
        beta = math.exp(chi2.log_beta(sum(dofs), binding[0]))
        return Silence(math.exp(chi2.log_cdf(sum(dofs), binding[0])), np.full(len(binding), beta))
    if (n_zeros := int((binding == 0).sum())) > 0:
        return Silence(0.0, np.append(np.zeros(n_zeros), _silence(binding[n_zeros:], dofs[n_zeros:]).eta))

    grid = _running_sum.grid_for(binding, dofs, rare=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_probability, eta = _forward_backward(grid, binding, dofs)
    if not (np.isfinite(eta).all() and eta.min() >= 0):
        raise ValueError("this silence is too unlikely for its η to be computed in floats; raise its lowest thresholds")
    return Silence(min(1.0, math.exp(log_probability)), np.minimum(eta, 1.0))


def _forward_backward(grid: _running_sum.Grid, thresholds: Floats, dofs: Sequence[int]) -> tuple[float, Floats]:
    """The log probability of the silence, and η for each of its steps, by the forward-backward algorithm.

    The forward pass gives ``plain[i]``, the masses of the sum at step i given silence before it, and ``biased[i]``, the
    same with two more degrees of freedom at step i. The backward pass gives ``survives``, the probability from each
    node that the rest of the silence holds. All are (nodes,), and are rescaled at each step against underflow.
    """
    plain = [grid.first(dofs[0])]
    biased = [grid.first(dofs[0] + 2)]
    log_probability = 0.0
    for step, threshold in enumerate(thresholds):
        masses = plain[-1] * grid.below(threshold)
        total = masses.sum()
        log_probability += np.log(total)
        if step + 1 < len(thresholds):
            plain.append(grid.step(dofs[step + 1]) @ (masses / total))
            biased.append(grid.step(dofs[step + 1] + 2) @ (masses / total))

    eta = np.empty(len(thresholds))
    survives = np.ones(len(grid))
    for step in reversed(range(len(thresholds))):
        survives = survives * grid.below(thresholds[step])
        eta[step] = (survives @ biased[step]) / (survives @ plain[step])
        survives = (survives / survives.max()) @ grid.step(dofs[step])
    return log_probability, eta
