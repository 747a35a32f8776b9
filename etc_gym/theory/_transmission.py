"""Lemma 3: the probability α_k of a transmission at time k, when the thresholds are indexed by time.

With S(t, j) the probability of j silent steps after a transmission at time t,

    α_k = Σ_{j=1}^{k} α_{k−j} · (S(k−j, j−1) − S(k−j, j)).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtr

from etc_gym._base import Floats, limits, validation
from etc_gym._model import chi2
from etc_gym.theory import _running_sum

_MAX_THRESHOLD = 1e10
_STARTS_PER_GRID = 32
"""A grid needs a panel for each distinct threshold, so a long sequence is taken a stretch at a time."""


def transmission_probability(thresholds: ArrayLike, dof: int) -> Floats:
    """The probabilities α_1 … α_K of sending at each time, under thresholds δ_1 … δ_K in any order, with α_0 = 1."""
    values = validation.schedule(thresholds)
    dof = validation.whole_number("dof", dof, 1, limits.MAX_DOF)
    lengths = np.arange(1, len(values) + 1)
    longest_silence = 1 + int((chdtr(lengths * dof, values.max()) > chi2.NEGLIGIBLE).sum())
    alpha = np.append(1.0, np.zeros(len(values)))
    for offset in range(0, len(values), _STARTS_PER_GRID):
        stretch = values[offset : offset + _STARTS_PER_GRID + longest_silence]
        ordered = bool((stretch[1:] <= stretch[:-1]).all())
        grid = None if ordered else _running_sum.grid_for(stretch, [dof] * min(longest_silence, len(stretch)))
        for start in range(offset, min(offset + _STARTS_PER_GRID, len(values))):
            silent = _survival(grid, values[start : start + longest_silence], dof)
            alpha[start + 1 : start + 1 + len(silent)] -= alpha[start] * np.diff(silent, prepend=1.0)
    return np.asarray(np.clip(alpha[1:], 0, 1))


def transmission_limit(threshold: float, dof: int) -> float:
    """The limit of α_k when the thresholds settle at ``threshold``: 1 / Σ_{j≥0} F_{jq}(δ), by the renewal theorem.

    Thresholds that never settle, such as periodic ones, need not give α_k a limit.
    """
    threshold = validation.number("threshold", threshold, 0, _MAX_THRESHOLD)
    dof = validation.whole_number("dof", dof, 1, limits.MAX_DOF)
    # The terms fall from 1 to 0 within this many degrees of freedom of the threshold.
    margin = 15 * np.sqrt(threshold) + 100
    certainly_silent = max(0, int((threshold - margin) / dof))
    lengths = certainly_silent + np.arange(1.0, 2 * margin / dof + 3)
    return float(1 / (1 + certainly_silent + chdtr(lengths * dof, threshold).sum()))


def _survival(grid: _running_sum.Grid | None, thresholds: Floats, dof: int) -> Floats:
    """The probability S_j of j silent steps, for j = 1 … len(thresholds). ``grid`` is ``None`` if they never rise."""
    if grid is None:
        return np.exp(chi2.log_cdf(np.arange(1, len(thresholds) + 1) * dof, thresholds))
    silent = np.empty(len(thresholds))
    masses = grid.first(dof)
    for step, threshold in enumerate(thresholds):
        masses = masses * grid.below(threshold)
        silent[step] = masses.sum()
        masses = grid.step(dof) @ masses
    return silent
