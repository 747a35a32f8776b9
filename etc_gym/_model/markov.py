"""What a finite Markov chain's structure says, free of the round-off that eigenvalues and linear solves would add."""

import numpy as np

from etc_gym._base import Array, Floats


def reachable(moves: Array, steps: int) -> Array:
    """Whether the column's state can be reached from the row's in at most this many steps."""
    reach, power = np.eye(len(moves)), np.eye(len(moves)) + (moves > 0)
    while steps:
        if steps & 1:
            reach = np.minimum(reach @ power, 1)
        if steps := steps >> 1:
            power = np.minimum(power @ power, 1)
    return reach > 0


def recurrent_class(moves: Array) -> Array:
    """The states that every state can reach: the one closed class, or none if there are several."""
    return np.flatnonzero(reachable(moves, 1 << len(moves).bit_length()).all(axis=0))


def stationary(moves: Floats, recurrent: Array) -> Floats:
    """By the method of Grassmann, Taksar and Heyman, which never subtracts."""
    folded, weights = moves[recurrent][:, recurrent], np.ones(len(recurrent))
    for last in range(len(recurrent) - 1, 0, -1):
        folded[:last, last] /= folded[last, :last].sum()
        folded[:last, :last] += np.outer(folded[:last, last], folded[last, :last])
    for state in range(1, len(recurrent)):
        weights[state] = weights[:state] @ folded[:state, state]
        weights[: state + 1] /= weights[: state + 1].sum()  # as it goes, or a long chain would overflow
    result = np.zeros(len(moves))
    result[recurrent] = weights
    return result


def spectral_radius(moves: Floats) -> float:
    """Of a matrix with no negative entry. Class by class, since a repeated eigenvalue is badly conditioned."""
    reach = reachable(moves, 1 << len(moves).bit_length())
    classes = (reach & reach.T).argmax(axis=1)
    radius = float(moves.diagonal().max())
    for first in np.flatnonzero(np.bincount(classes) > 1):
        members = classes == first
        radius = max(radius, float(np.abs(np.linalg.eigvals(moves[members][:, members])).max()))
    return radius
