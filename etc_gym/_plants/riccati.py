"""The filter's steady state: the stabilising solution of P̂ = A (P̂ − P̂C′(CP̂C′+R)⁻¹CP̂) A′ + Q.

With a filter pole at 1 − 10⁻¹², a P̂ that is wrong by a factor of ten still has a tiny residual. So SciPy's solution is
only a start for Newton's method, and the result is accepted by an estimate of its error. Everything is written in
A − I and Φ − I, where Φ is the filter's own transition matrix, since a slow mode would lose its digits beside the 1.
"""

import warnings

import numpy as np
import scipy.linalg

from etc_gym._base import Floats
from etc_gym._plants import kalman
from etc_gym._plants.modes import HiddenModeError, check_modes

ACCURACY = 1e-6
"""The largest relative error in any state's variance that is accepted."""
_CONVERGED = 1e-13
_NEAR_SOLUTION = 1e-3
_SLOW_DOUBLINGS = 20
"""If a Lyapunov sum needs more doublings than this, the filter is nearly unstable, and A's modes are checked."""
_MOST_DOUBLINGS = 70
_MOST_STEPS = 200


def steady_state(A: Floats, C: Floats, Q: Floats, R: Floats) -> kalman.Update:
    """The measurement update of the steady filter. The equation is solved in ``_natural_units``.

    Raises:
        ValueError: if there is no stabilising solution that floats can resolve, or if the outputs carry no
            information.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # poor conditioning is judged by the error's estimate
        state_units, output_units = _natural_units(A, C, Q, R)
        scaled = (
            A * state_units / state_units[:, None],
            C * state_units / output_units[:, None],
            Q / state_units / state_units[:, None],
            R / output_units / output_units[:, None],
        )
        if not all(np.isfinite(part).all() for part in scaled):
            raise ValueError("A, C, Q and R span more orders of magnitude than floats can; rescale the plant")
        prior = _stabilising_solution(*scaled)
    steady = kalman.measurement_update(prior * state_units * state_units[:, None], C, R)
    if not steady.dof:
        raise ValueError(
            "the sensor never learns anything, so there is nothing to transmit: no noise in Q reaches the outputs "
            "through C; check Q and C"
        )
    return kalman.in_fixed_basis(steady, C, R)


def _natural_units(A: Floats, C: Floats, Q: Floats, R: Floats) -> tuple[Floats, Floats]:
    """Units for the states, (n,), and the outputs, (m,), that balance the plant.

    In them the controllability and observability Gramians have about the same diagonal. They are powers of two, so
    that scaling by them is exact.
    """
    bounded_A = A / max(1.0, np.abs(np.linalg.eigvals(A)).max())
    controllability = _gramian(bounded_A, Q)
    outputs = np.sqrt(np.abs(np.diag(C @ controllability @ C.T + R)))
    outputs[outputs == 0] = 1
    scaled_C = C / outputs[:, None]
    driven = np.sqrt(np.abs(np.diag(controllability)))
    resolved = 1 / np.sqrt(np.abs(np.diag(_gramian(bounded_A.T, scaled_C.T @ scaled_C))))
    driven = np.where(driven > 0, driven, resolved)
    states = np.sqrt(driven) * np.sqrt(np.where(np.isfinite(resolved), resolved, driven))
    states[~np.isfinite(states)] = 1
    return np.exp2(np.round(np.log2(states))), np.exp2(np.round(np.log2(outputs)))


def _gramian(A: Floats, Q: Floats) -> Floats:
    """Σ AⁱQAⁱ′ over at least n terms."""
    for _ in range((len(A) - 1).bit_length()):
        Q = Q + A @ Q @ A.T
        A = A @ A
    return Q


def _stabilising_solution(A: Floats, C: Floats, Q: Floats, R: Floats) -> Floats:
    """P̂, to within ``ACCURACY``, by Newton's method from SciPy's solution."""
    # If SciPy fails, it is given a plant with more noise. That plant's gain is stabilising, and so a valid start.
    failure = None
    least_error = np.inf
    for padding in (0.0, 1e-6, 1.0):
        try:
            start = scipy.linalg.solve_discrete_are(
                A.T, C.T, Q + padding * np.eye(len(Q)), R + padding * np.eye(len(R))
            )
            prior, error = _newton(A, C, Q, R, np.asarray(start, float))
        except HiddenModeError:
            raise
        except (np.linalg.LinAlgError, ValueError) as fault:
            failure = str(fault) if "C P̂ C′" in str(fault) else None
            continue
        if error <= ACCURACY:
            return prior
        failure = None
        least_error = min(least_error, error)
    check_modes(A, C, Q, tolerance=1e-10)
    reached = f", only to about {least_error:.0e}" if least_error < 1 else ""
    raise ValueError(
        failure
        or f"the Riccati equation of A, C, Q and R has no stabilising solution that floats can resolve to "
        f"{ACCURACY:.0e}{reached}; give each slow mode a state of its own, add a little noise to Q and R, or remove "
        "modes that C barely sees"
    )


def _newton(A: Floats, C: Floats, Q: Floats, R: Floats, prior: Floats) -> tuple[Floats, float]:
    """Newton's method for the Riccati equation (Hewer's iteration), from the start ``prior``.

    With L = AK and Φ = A − LC, the next iterate is Σ Φⁱ(Q + LRL′)Φⁱ′. That equals P̂ + Σ Φⁱ·residual·Φⁱ′, where the
    residual is AP̄A′ + Q − P̂.

    Returns:
        P̂, and an estimate of its relative error: the larger of the next step, and of the step that round-off in the
        residual could cause. It is ∞ if the iteration does not converge.
    """
    shift = A - np.eye(len(A))
    previous_step = np.inf
    modes_checked = False
    for _ in range(_MOST_STEPS):
        update = kalman.measurement_update(prior, C, R)
        gain = A @ update.gain
        posterior = update.posterior
        moved = shift @ posterior
        learned = update.gain @ (C @ prior)
        residual = moved + moved.T + moved @ shift.T + Q - (learned + learned.T) / 2
        # Round-off in the residual is modelled by two random matrices, scaled by the size of its terms.
        magnitudes = np.abs(shift) @ np.abs(posterior) @ (2 * np.eye(len(A)) + np.abs(shift).T) + np.abs(Q)
        magnitudes += np.abs(update.gain) @ np.abs(C) @ np.abs(prior)
        round_off = np.finfo(float).eps * np.random.default_rng(0).normal(size=(2, *A.shape)) * magnitudes
        sums, doublings = lyapunov(shift - gain @ C, np.array([Q + gain @ R @ gain.T, residual, *round_off]))
        if doublings > _SLOW_DOUBLINGS and not modes_checked:
            modes_checked = True
            check_modes(A, C, Q, tolerance=1e-14)
        if not np.isfinite(sums).all():
            break
        step, *round_off_steps = (relative_size(each, prior) for each in sums[1:])
        if step < _CONVERGED or previous_step <= step < _NEAR_SOLUTION:
            return prior, max(step, *round_off_steps)
        # Far from the solution the first form is safer, as it never subtracts. Near it the second keeps more digits.
        is_far = step > _NEAR_SOLUTION and previous_step > _NEAR_SOLUTION
        prior = sums[0] if is_far else prior + sums[1]
        previous_step = step
        prior = (prior + prior.T) / 2
    return prior, np.inf


def lyapunov(shift: Floats, terms: Floats) -> tuple[Floats, int]:
    """Solve X = ΦXΦ′ + terms, for Φ = I + shift, by doubling the series Σ Φⁱ·terms·Φⁱ′.

    Returns:
        X, of the shape (..., n, n) of ``terms``, and the number of doublings. X is NaN unless Φ is stable.
    """
    for doublings in range(1, _MOST_DOUBLINGS):
        power = np.eye(len(shift)) + shift
        terms = terms + power @ terms @ power.T
        if not 1e-12 < (size := np.abs(power).max()) < 1e100:
            return terms if size < 1 else terms * np.nan, doublings
        shift = power @ power - np.eye(len(shift)) if size < 0.1 else 2 * shift + shift @ shift
    return terms * np.nan, _MOST_DOUBLINGS


def relative_size(change: Floats, covariance: Floats) -> float:
    """The largest relative change in a variance. One that is truly 0 is measured against round-off in the others."""
    variances = np.abs(covariance.diagonal())
    return float((np.abs(change.diagonal()) / np.maximum(variances, 1e-14 * min(variances.max(), 1) or 1)).max())


def effect_of_rounding(A: Floats, C: Floats, steady: kalman.Update, rounding: Floats) -> float:
    """The relative change in the variances, to first order, if A's diagonal were larger by ``rounding``."""
    units = np.sqrt(np.where(steady.prior.diagonal() > 0, steady.prior.diagonal(), 1))
    shift = (A - np.eye(len(A)) - A @ steady.gain @ C) * units / units[:, None]
    moved = rounding[:, None] * (steady.posterior @ A.T) / units / units[:, None]
    with np.errstate(all="ignore"):
        return float(np.abs(lyapunov(shift, moved + moved.T)[0].diagonal()).max())
