"""The filter's steady state: the stabilising solution of P̂ = A (P̂ − P̂C′(CP̂C′+R)⁻¹CP̂) A′ + Q.

SciPy's solver can return nonsense without a word, so its answer is taken only if it meets the equation and makes
the filter stable. Otherwise the error names the mode at fault.
"""

import warnings

import numpy as np
import scipy.linalg

from etc_gym._base import Array, Floats
from etc_gym._plants import kalman

_RESIDUAL = 1e-8
_MARGINAL = 1e-4
"""A filter pole this near the unit circle may be one on it, moved by round-off."""


def steady_state(A: Floats, C: Floats, Q: Floats, R: Floats) -> kalman.Update:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of poor conditioning: the residual is the judge
        states, outputs = _natural_units(A, C, Q, R)
        scaled = (
            A * states / states[:, None],
            C * states / outputs[:, None],
            Q / states / states[:, None],
            R / outputs / outputs[:, None],
        )
        if not all(np.isfinite(part).all() for part in scaled):
            raise ValueError("A, C, Q and R span more orders of magnitude than floats can; rescale the plant")
        prior = _stabilising_solution(*scaled)
    steady = kalman.measurement_update(prior * states * states[:, None], C, R)
    if not steady.dof:
        raise ValueError(
            "the sensor never learns anything, so there is nothing to transmit: no noise in Q reaches the outputs "
            "through C; check Q and C"
        )
    return steady


def _natural_units(A: Floats, C: Floats, Q: Floats, R: Floats) -> tuple[Floats, Floats]:
    """Units for states and outputs in which each state is about as strongly driven as it is seen."""
    tamed = A / max(1.0, np.abs(np.linalg.eigvals(A)).max())
    reach = _gramian(tamed, Q)
    outputs = np.sqrt(np.abs(np.diag(C @ reach @ C.T + R)))
    outputs[outputs == 0] = 1
    seen = C / outputs[:, None]
    driven = np.sqrt(np.abs(np.diag(reach)))
    resolved = 1 / np.sqrt(np.abs(np.diag(_gramian(tamed.T, seen.T @ seen))))
    driven = np.where(driven > 0, driven, resolved)
    states = np.sqrt(driven) * np.sqrt(np.where(np.isfinite(resolved), resolved, driven))
    states[~np.isfinite(states)] = 1
    return np.exp2(np.round(np.log2(states))), np.exp2(np.round(np.log2(outputs)))


def _gramian(A: Floats, Q: Floats) -> Floats:
    """Σ AⁱQAⁱ′ over at least n terms."""
    for _ in range((len(A) - 1).bit_length()):
        Q, A = Q + A @ Q @ A.T, A @ A
    return Q


def _stabilising_solution(A: Floats, C: Floats, Q: Floats, R: Floats) -> Floats:
    # Noise added to Q and R gives a solvable neighbour, from whose gain Newton's method reaches this plant's.
    for padding in (0.0, 1e-6):
        try:
            prior = scipy.linalg.solve_discrete_are(
                A.T, C.T, Q + padding * np.eye(len(Q)), R + padding * np.eye(len(R))
            )
            prior, residual, radius = _polish(A, C, Q, R, np.asarray(prior, float))
        except (np.linalg.LinAlgError, ValueError) as error:
            failure = str(error) if "C P̂ C′" in str(error) else None
            continue
        failure = None
        if residual < _RESIDUAL and radius < 1 - 1e-12:
            if radius > 1 - _MARGINAL:
                _check_modes(A, C, Q)
            return prior
    _check_modes(A, C, Q)
    raise ValueError(
        failure
        or "the Riccati equation of A, C, Q and R has no stabilising solution that can be computed accurately; "
        "add a little noise to Q and R, or remove modes that C barely sees"
    )


def _polish(A: Floats, C: Floats, Q: Floats, R: Floats, prior: Floats) -> tuple[Floats, float, float]:
    """Newton steps (Hewer's) while they help. Returns P̂, its relative residual and the filter's spectral radius."""
    best = (prior, np.inf, np.inf)
    for _ in range(40):
        step = kalman.measurement_update(prior, C, R)
        closed = A - A @ step.gain @ C
        defect = A @ step.posterior @ A.T + Q - prior
        residual = float(np.abs(defect).max() / (np.abs(prior).max() or 1.0))
        radius = float(np.abs(np.linalg.eigvals(closed)).max())
        if residual >= best[1] and best[1] < _RESIDUAL:
            break
        best = (prior, residual, radius)
        if radius >= 1 or residual < 1e-13 * (1 - radius):
            break
        prior = prior + scipy.linalg.solve_discrete_lyapunov(closed, defect)
        prior = (prior + prior.T) / 2
    return best


def _check_modes(A: Floats, C: Floats, Q: Floats) -> None:
    """The Popov-Belevitch-Hautus tests: raise if a mode rules out a stable filter."""
    modes = np.linalg.eigvals(A)
    # Round-off splits a repeated eigenvalue into a ring, whose centre is still accurate.
    near = np.abs(modes - modes[:, None]) < _MARGINAL
    centres: Array = near @ modes / near.sum(axis=1)
    modes = np.append(centres, modes)
    modes = modes[np.sort(np.unique(modes.round(12), return_index=True)[1])]
    modes = modes[modes.imag >= 0]
    for mode in modes[np.abs(modes) > 1 - 1e-9]:
        if _is_hidden(A, C, mode):
            raise ValueError(
                f"(A, C) is not detectable: C does not see the mode of A with eigenvalue {_spell(mode)}, which does "
                "not decay; add a row to C that measures it, or remove it from the model"
            )
    for mode in modes[np.abs(np.abs(modes) - 1) < 1e-9]:
        if _is_hidden(A.T, kalman.square_root(Q).T, mode):
            raise ValueError(
                f"the Riccati equation has no stabilising solution: Q puts no noise on the mode of A with eigenvalue "
                f"{_spell(mode)}, which lies on the unit circle; give that mode a small variance in Q"
            )


def _is_hidden(A: Floats, C: Floats, mode: complex) -> bool:
    pencil = np.vstack([(A - mode * np.eye(len(A))) / (np.abs(A).max() or 1.0), C / (np.abs(C).max() or 1.0)])
    return bool(np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-10)


def _spell(mode: complex) -> str:
    return f"{mode.real:.6g}" if abs(mode.imag) < 1e-9 else f"{mode.real:.6g} ± {mode.imag:.6g}i"
