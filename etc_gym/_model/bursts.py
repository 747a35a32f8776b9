"""Fit the Gilbert-Elliott model of bursty loss to a trace of acknowledgements, by maximum likelihood.

The four parameters are the probabilities that ``Channel.bursty`` takes, in the order of ``NAMES``. The search is
over angles θ with p = sin²θ. That needs no bounds, reaches 0 and 1, and makes the standard error nearly independent
of p.
"""

import logging
import math
import reprlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from etc_gym._base import Floats, Ints, Keywords, limits, validation

NAMES = ("to_bad", "to_good", "loss_good", "loss_bad")
_LOST, _DELIVERED, _IDLE = range(3)
_RAREST = 1e-9
"""The least probability of leaving a state, which keeps the stationary distribution unique."""
_FEW_SPELLS = 20
_HESSIAN_STEP = 1e-4
_SPARSE = 0.02
"""With attempts in fewer than this share of the steps, the usual starts all look like independent loss."""
_CLEAR_GAIN = 1.92
"""What alternating states must add to the log-likelihood: half the 95% point of χ²₁. Without this margin they would
win by chance on independent losses, and by round-off where attempts are made only at even steps."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of ``fit``."""

    chances: Floats
    """(4,): the estimates, in the order of ``NAMES``."""
    intervals: Floats
    """(4, 2): their 95% confidence intervals, from the curvature of the likelihood."""
    log_likelihood: float
    independent: float
    """The log-likelihood of independent loss."""


def outcomes(delivered: ArrayLike) -> Ints:
    """Check a user's trace, and code each step as 0 for a loss, 1 for a delivery or 2 for no attempt."""
    if (steps := len(delivered) if hasattr(delivered, "__len__") and np.iterable(delivered) else 0) > limits.MAX_STEPS:
        raise ValueError(f"the trace has {steps:,} steps, and the limit is {limits.MAX_STEPS:,}; fit a part of it")
    try:
        given = np.ma.filled(delivered.astype(float), np.nan) if isinstance(delivered, np.ma.MaskedArray) else delivered
        values = np.asarray(given.astype("float64") if hasattr(given, "isna") else given, float)  # type: ignore[union-attr]
    except (TypeError, ValueError):
        values = np.zeros((2, 2))
    if not steps or values.squeeze().ndim > 1:
        raise ValueError(f"a trace is a flat list of 1, 0 or NaN, one for each step, got {reprlib.repr(delivered)}")
    values = values.ravel()
    if (odd := ~(np.isin(values, (0, 1)) | np.isnan(values))).any():
        raise ValueError(
            f"step {odd.argmax() + 1} of the trace holds {values[odd][0]:g}; give 1 for a delivery, 0 for a loss, and "
            "NaN or an empty cell for a step with no attempt"
        )
    if not (values == 1).any():
        raise ValueError("the trace holds no delivery, so no link can be fitted to it")
    return np.asarray(np.nan_to_num(values, nan=_IDLE), np.intp)


def fit(trace: Ints) -> Fit:
    """The maximum-likelihood fit to a trace, coded as by ``outcomes``.

    It logs a warning if independent loss fits as well, or if the trace is too short.
    """
    from scipy.optimize import minimize

    lost = int((trace == _LOST).sum())
    attempts = int((trace != _IDLE).sum())
    rate = lost / attempts
    likelihood = _Likelihood(trace)
    independent = float(xlogy(lost, rate) + xlogy(attempts - lost, 1 - rate))

    def objective(angles: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood per attempt, and its gradient by central differences."""
        values = -likelihood(angles + 1e-6 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])) / attempts
        return float(values[0]), (values[1:5] - values[5:]) / 2e-6

    def climb(start: tuple[float, ...]) -> tuple[float, Floats]:
        """The log-likelihood at the peak that is reached from these four probabilities, and the peak's angles."""
        options: Keywords = {"method": "L-BFGS-B", "options": {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 100}}
        peak = minimize(objective, np.arcsin(np.sqrt(start)), jac=True, **options)
        return -float(peak.fun) * attempts, np.arcsin(np.abs(np.sin(peak.x)))

    # The likelihood has several peaks, so the search starts from short and long bursts, and from states that alternate.
    losses = (rate / 3 + 1e-4, (1 + 2 * rate) / 3.1)
    endings = [0.5, 0.05, 0.003]
    if (density := attempts / len(trace)) < _SPARSE:
        endings.append(0.1 * density)  # a burst shows only if it spans several attempts
    height, angles = max((climb((each * (0.02 + rate), each, *losses)) for each in endings), key=lambda peak: peak[0])
    alternating_height, alternating = climb((0.99, 0.99, *losses))
    if alternating_height > height + _CLEAR_GAIN:
        angles = alternating
    if angles[2] > angles[3]:  # the bad state is by definition the one that loses more
        angles = angles[[1, 0, 3, 2]]
    best = float(likelihood(angles[None])[0])
    half_widths = 1.96 * _standard_errors(likelihood, angles)
    intervals = np.sin(np.clip(angles[:, None] + np.outer(half_widths, (-1, 1)), 0, np.pi / 2)) ** 2
    found = Fit(_chances(angles).round(12), intervals, best, independent)
    _warn_of_weak_fit(found, lost, attempts, len(trace))
    return found


def of_data_sheet(loss: float | None, burst: float | None) -> Floats:
    """The four parameters for a loss rate and a mean burst length, if the bad state loses all and the good none.

    Then to_good = 1/burst, and to_bad = to_good·loss/(1 − loss).
    """
    loss = validation.number("the loss rate, a share of the packets,", loss, _RAREST, 1 - 1e-6)
    least = max(1.0, loss / (1 - loss))
    burst = validation.number("the mean burst length, in steps and at this loss rate,", burst, least, 1e6)
    return np.array([min(loss / (1 - loss) / burst, 1.0), 1 / burst, 0, 1])


def _warn_of_weak_fit(found: Fit, lost: int, attempts: int, steps: int) -> None:
    """Warn if the trace does not support two states, or holds too few bad spells.

    By the Bayesian information criterion, three more parameters must raise the log-likelihood by
    (3/2)·log(attempts).
    """
    to_bad, to_good, *_ = found.chances
    warn = logging.getLogger("etc_gym").warning
    spells = steps * to_bad * to_good / (to_bad + to_good)
    is_bursty = found.log_likelihood - found.independent > 1.5 * math.log(attempts)
    if not is_bursty:
        warn("Independent loss, with the chance %.4g, fits the trace as well as two states do.", lost / attempts)
    if (count := min(lost, spells) if is_bursty else lost) < _FEW_SPELLS:
        what = "bad spell(s)" if count < lost else "loss(es)"
        warn("The trace is too short: it holds about %.0f %s, and a fit needs %d or more.", count, what, _FEW_SPELLS)


def _chances(angles: Floats) -> Floats:
    return np.asarray(np.maximum(np.sin(angles) ** 2, [_RAREST, _RAREST, 0, 0]))


def _standard_errors(likelihood: "_Likelihood", angles: Floats) -> Floats:
    """The (4,) standard errors of the angles, from the inverse Hessian. They are vast where the likelihood is flat."""
    steps = _HESSIAN_STEP * np.eye(4)
    corners = [angles + a * steps[:, None] + b * steps for a in (1, -1) for b in (1, -1)]
    values = [likelihood(each.reshape(16, 4)).reshape(4, 4) for each in corners]
    curvatures, directions = np.linalg.eigh((values[1] + values[2] - values[0] - values[3]) / (4 * _HESSIAN_STEP**2))
    return np.asarray(np.sqrt(directions**2 @ (1 / np.maximum(curvatures, 1e-6))))


class _Likelihood:
    """The log-likelihood of one trace, as a function of the angles.

    The likelihood is π·Π_t D(o_t)P·1, with π the stationary distribution, P the transition matrix, and D(o) the
    diagonal matrix of the outcome's probability in each state. Neighbouring factors are multiplied in pairs, round
    after round. A trace repeats itself, so each round multiplies each distinct pair only once.
    """

    def __init__(self, trace: Ints) -> None:
        self._rounds = list[tuple[Ints, Ints, Ints]]()
        count = 3
        while len(trace) > 1:
            padded = np.append(trace, [count] * (len(trace) % 2)).astype(np.intp)  # the last stands for no step
            pairs, trace, uses = np.unique(
                padded[::2] * (count + 1) + padded[1::2], return_inverse=True, return_counts=True
            )
            self._rounds.append((*np.divmod(pairs, count + 1), uses))
            count = len(pairs)
        self._last = trace[0]

    def __call__(self, angles: Floats) -> Floats:
        """The (k,) log-likelihoods of k sets of angles, given as (k, 4)."""
        to_bad, to_good, *losses = _chances(angles).T
        moves = np.array([[1 - to_bad, to_bad], [to_good, 1 - to_good]])
        lost = np.array(losses)
        # The axes are (state, next state, set of angles, distinct factor).
        matrices = np.stack([lost, 1 - lost, np.ones_like(lost)], axis=-1)[:, None] * moves[..., None]
        log_scale = np.zeros(len(angles))
        identity = np.eye(2)[..., None, None] * np.ones((len(angles), 1))
        for first, second, uses in self._rounds:
            matrices = np.concatenate([matrices, identity], axis=-1)
            left = matrices.take(first, -1)
            right = matrices.take(second, -1)
            matrices = left[:, :1] * right[0] + left[:, 1:] * right[1]
            sizes = np.maximum(matrices.sum(axis=(0, 1)), 1e-300)
            matrices = matrices / sizes
            log_scale = log_scale + np.log(sizes) @ uses
        start = np.array([to_good, to_bad]) / (to_bad + to_good)
        return np.asarray(
            log_scale + np.log(np.maximum((start * matrices[..., self._last].sum(axis=1)).sum(axis=0), 1e-300))
        )


def predicted_losses(trace: Ints, chances: Floats) -> Floats:
    """The model's probability of a loss at each attempt, given the outcomes before it: the forward filter."""
    to_bad, to_good, loss_good, loss_bad = chances.tolist()
    bad = to_bad / (to_bad + to_good)
    result = []
    for outcome in trace.tolist():
        if outcome != _IDLE:
            loss = loss_good + bad * (loss_bad - loss_good)
            result.append(loss)
            seen, if_bad = (loss, loss_bad) if outcome == _LOST else (1 - loss, 1 - loss_bad)
            bad = min(1.0, bad * if_bad / seen) if seen > 0 else 0.5
        bad = to_bad + bad * (1 - to_bad - to_good)
    return np.array(result)
