"""Reachability, the stationary distribution, the powers and the spectrum of a finite Markov chain.

``moves`` is an (H, H) transition matrix. Structure is read from its zeros, so that round-off cannot change it.
"""

import numpy as np
import scipy.linalg

from etc_gym._base import Array, Floats

_ROUND_OFF = 1e-9


def reachable(moves: Array, steps: int) -> Array:
    """An (H, H) mask: whether the column's state can be reached from the row's in at most ``steps`` steps."""
    reach = np.eye(len(moves))
    power = np.eye(len(moves)) + (moves > 0)
    while steps:
        if steps & 1:
            reach = np.minimum(reach @ power, 1)
        if steps := steps >> 1:
            power = np.minimum(power @ power, 1)
    return reach > 0


def recurrent_class(moves: Array) -> Array:
    """The indices of the states in the chain's one closed class. It is empty if there are several classes."""
    return np.flatnonzero(reachable(moves, 1 << len(moves).bit_length()).all(axis=0))


def stationary(moves: Floats, recurrent: Array) -> Floats:
    """The (H,) distribution π with π·moves = π, which is 0 outside the closed class ``recurrent``.

    It is found by the state reduction of Grassmann, Taksar and Heyman, which never subtracts.
    """
    reduced = moves[recurrent][:, recurrent]
    weights = np.ones(len(recurrent))
    for last in range(len(recurrent) - 1, 0, -1):
        reduced[:last, last] /= reduced[last, :last].sum()
        reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
    for state in range(1, len(recurrent)):
        weights[state] = weights[:state] @ reduced[:state, state]
        weights[: state + 1] /= weights[: state + 1].sum()  # as it goes, or a long chain would overflow
    result = np.zeros(len(moves))
    result[recurrent] = weights
    return result


def power(moves: Floats, steps: float) -> Floats | None:
    """The (H, H) transition matrix over ``steps`` > 0 steps, or ``None`` if there is none.

    For a fraction of a step it is the principal power, which may have negative or complex entries. With two states
    that happens just when the chain tends to alternate, that is, when its second eigenvalue is negative.
    """
    result = np.linalg.matrix_power(moves, int(steps)) if steps == int(steps) else _principal_power(moves, steps)
    if result is None or not (np.abs(result - np.abs(result)) < _ROUND_OFF).all():
        return None
    chances = np.maximum(result.real, 0) * reachable(moves, len(moves))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _principal_power(moves: Floats, steps: float) -> Array | None:
    """(P + E)ʳ − E, where E is the spectral projector on the null space of P.

    That moves the zero eigenvalues to 1 and back. A root would make their round-off large: (10⁻¹⁶)^0.1 is 0.03. If
    there is no such projector, the eigenvalue 0 is defective, and P has no principal root.
    """
    left, sizes, right = np.linalg.svd(moves)
    is_null = sizes < 1e-13
    overlap = left[:, is_null].T @ right[is_null].T
    if (np.linalg.svd(overlap, compute_uv=False) < _ROUND_OFF).any():
        return None
    projector = right[is_null].T @ np.linalg.solve(overlap, left[:, is_null].T)
    return np.asarray(scipy.linalg.fractional_matrix_power(moves + projector, steps) - projector)


def relaxation_time(moves: Floats) -> float:
    """The steps in which the slowest transient shrinks by the factor e: 1/(1 − |λ|), for the largest |λ| below 1.

    The eigenvalues of modulus 1 belong to closed classes and to their periods, which are no transients.
    """
    moduli = np.abs(np.linalg.eigvals(moves))
    return float(1 / (1 - moduli[moduli < 1 - 1e-12].max(initial=0)))


def spectral_radius(moves: Floats) -> float:
    """The largest modulus of an eigenvalue, for a matrix with no negative entry.

    Each communicating class is taken alone, since an eigenvalue that several share is badly conditioned.
    """
    reach = reachable(moves, 1 << len(moves).bit_length())
    classes = (reach & reach.T).argmax(axis=1)
    radius = float(moves.diagonal().max())
    for first in np.flatnonzero(np.bincount(classes) > 1):
        members = classes == first
        radius = max(radius, float(np.abs(np.linalg.eigvals(moves[members][:, members])).max()))
    return radius
