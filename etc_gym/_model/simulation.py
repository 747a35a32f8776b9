"""The tables from which every environment simulates the plant and the channel.

x itself overflows on an unstable plant, so what is carried is the sensor's error e = x − x̂ᴸ:

    ν = C(Ae + w) + v        z = Kν        ε = whitener·ν        e⁺ = Ae + w − z

None of this depends on the actions.
"""

from typing import NamedTuple

import numpy as np

from etc_gym._base import Floats, Ints
from etc_gym._model.lateness import ChannelTerms
from etc_gym._plants import Plant, error_root, noise_root, steady_filter


class SensorMaps(NamedTuple):
    """One step of the sensor's filter, as matrices that act on the column (e, ξ).

    ξ is n + m standard normal numbers, of which the first n make w and the others v.

    Attributes:
        whitened: (q, 2n+m), gives the next step's ε.
        innovation: (n, 2n+m), gives its z.
        error: (n, 2n+m), gives its e.
        steady: (n, n), a root of P̄, which turns n standard normal numbers into a first e.
    """

    whitened: Floats
    innovation: Floats
    error: Floats
    steady: Floats


def sensor_maps(plant: Plant) -> SensorMaps:
    A = plant.A
    C = plant.C
    steady = steady_filter(plant)
    m, n = C.shape
    prior_error = np.hstack([A, noise_root(plant.Q), np.zeros((n, m))])
    output_innovation = C @ prior_error + np.hstack([np.zeros((m, 2 * n)), noise_root(plant.R)])
    innovation = steady.gain @ output_innovation
    return SensorMaps(steady.whitener @ output_innovation, innovation, prior_error - innovation, error_root(steady))


def move_tables(terms: ChannelTerms, widest: bool = False) -> tuple[Floats, Ints]:
    """``alias_tables`` for the channel's next state. Their leading axes are (H, 2): the state, and whether due."""
    return alias_tables(np.stack([terms.channel.idle, terms.due_moves], axis=1), widest)


def alias_tables(moves: Floats, widest: bool) -> tuple[Floats, Ints]:
    """Walker's alias tables, which draw from a discrete distribution with one uniform number.

    [0, 1) is cut into S equal slots. A number in a slot draws the slot's first successor if it is below the slot's
    cutoff, and the second otherwise.

    Args:
        moves: (..., H), a distribution along the last axis.
        widest: whether S is to depend on H alone, and not on how many of the probabilities are positive.

    Returns:
        The cutoffs, (..., S), and the successors, (..., S, 2).
    """
    most = moves.shape[-1] if widest else int(np.count_nonzero(moves, axis=-1).max())
    slots = 1 << (most - 1).bit_length()  # a power of two divides exactly
    cutoffs = np.ones((*moves.shape[:-1], slots))
    successors = np.zeros((*moves.shape[:-1], slots, 2), np.intp)
    for row in np.ndindex(moves.shape[:-1]):
        order = np.argsort(-moves[row], kind="stable")[:slots]
        states = np.append(order, order[:1].repeat(slots - len(order)))
        shares = [*(moves[row][order] * slots).tolist(), *[0.0] * (slots - len(order))]
        successors[row] = np.where(np.array(shares) > 0, states, states[0])[:, None]
        # Each slot with less than a full share is topped up from one with more.
        small = [slot for slot in range(slots) if shares[slot] < 1]
        large = [slot for slot in range(slots) if shares[slot] >= 1]
        while small and large:
            slot = small.pop()
            donor = large[-1]
            cutoffs[row][slot] = (slot + shares[slot]) / slots
            successors[row][slot, 1] = states[donor]
            shares[donor] -= 1 - shares[slot]
            if shares[donor] < 1:
                small.append(large.pop())
    return cutoffs, successors
