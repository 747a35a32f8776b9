"""Reachability, the stationary distribution and the spectrum of a finite Markov chain.

``moves`` is an (H, H) transition matrix. Structure is read from its zeros, so that round-off cannot change it.
"""

import numpy as np

from etc_gym._base import Array, Floats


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
