"""Sensors that stay in step, so that their transmissions meet more or less often than independence says.

All sensors start together. If a sensor's chain is periodic, its probability of transmitting keeps oscillating:

    p(t) → r + Σ_f â(f)·e^{−2πift},     over the frequencies f = 1/d, …, (d−1)/d of its period d.

Two sensors that share a frequency then transmit together at the rate r_i·r_j + Σ_f â_i(f)·conj â_j(f).
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from etc_gym._base import Floats
from etc_gym._model import channel_terms
from etc_gym._networks.local import Group
from etc_gym._oracle import chain, silences

_RARE = 1e-6
"""A chain counts as periodic if it slips out of phase less often than this, per due packet."""
_DAMPING = 1 - 1e-7
"""An amplitude is the mean of p(t)·e^{2πift} under this discount."""
_LEAST_AMPLITUDE = 1e-4


def lockstep_contention(groups: Sequence[Group]) -> float | None:
    """What oscillations in step add to the mean of m(m−1). It is ``None`` if no two sensors share a frequency."""
    by_frequency = defaultdict(list)
    for group in groups:
        for frequency, amplitude in _amplitudes(group).items():
            by_frequency[frequency].append((group.count, amplitude))
    shared = [np.transpose(each) for each in by_frequency.values() if sum(count for count, _ in each) > 1]
    if not shared:
        return None
    return float(sum(abs(counts @ sizes) ** 2 - counts.real @ abs(sizes) ** 2 for counts, sizes in shared))


def _amplitudes(group: Group) -> dict[Fraction, complex]:
    """â(f) for each frequency at which one of these sensors keeps oscillating."""
    terms = channel_terms(group.problem)
    ends = _ends_by_age(group)
    delivery = terms.channel.delivery[:, None]
    # kernel[j] holds the probability that the next packet is due j+1 steps after this one, by the two channel states.
    kernel = (delivery * terms.due_moves) @ ends
    kernel[0] += (1 - delivery) * terms.due_moves
    first = terms.start @ ends

    amplitudes = {}
    for period in _periods(kernel, first.sum(axis=0)):
        for frequency in (Fraction(step, period) for step in range(1, period)):
            z = _DAMPING * np.exp(2j * np.pi * float(frequency))
            powers = z ** np.arange(len(kernel))
            system = np.eye(len(delivery)) - z * np.tensordot(powers, kernel, 1)
            transform = powers @ first @ np.linalg.solve(system, 1.0 * ~terms.channel.blocked)
            amplitudes[frequency] = complex((1 - _DAMPING) * transform)
    return {frequency: size for frequency, size in amplitudes.items() if abs(size) > _LEAST_AMPLITUDE}


def _ends_by_age(group: Group) -> Floats:
    """(M+1, H, H): the probability that a silence from the row's channel state ends at that age, in the column's."""
    idle = channel_terms(group.problem).idle
    silent = np.exp(group.silent.log_silent)
    n_states, n_levels = len(idle), len(group.grid)
    # The mass of paths by channel state, level of δ and first state. The probability of a path is its mass times S.
    mass: Floats = np.zeros((n_states, n_levels, n_states))
    mass[:, -1] = np.eye(n_states)
    ends = []
    for age, actions in enumerate(group.table):
        reached = silent[age] @ mass
        if actions.ndim == 3:
            mass = silences.applied_probabilities(actions).swapaxes(1, 2) @ mass
        else:
            targets = np.minimum(actions, np.arange(n_levels)) + n_levels * np.arange(n_states)[:, None]
            cells = n_states * targets[..., None] + np.arange(n_states)
            mass = np.bincount(cells.ravel(), mass.ravel(), mass.size).astype(float).reshape(mass.shape)
        ends.append(np.maximum(reached - silent[age + 1] @ mass, 0).T)
        mass = (idle.T @ mass.reshape(n_states, -1)).reshape(mass.shape)
    return np.array(ends)


def _periods(kernel: Floats, start: Floats) -> set[int]:
    """The period of each closed class of the chain of due packets, once its rarest moves are left out."""
    moves = kernel.sum(axis=0)
    shares = chain.long_run(moves, start, np.ones(len(moves)), np.eye(len(moves)))
    flows = kernel * shares[:, None]
    ascending = np.sort(flows, axis=None)
    is_common = flows >= ascending[ascending.cumsum().searchsorted(_RARE)]
    delays, sources, targets = is_common.nonzero()

    # Give each state a time along a spanning tree. The period divides every move's disagreement with those times.
    is_linked = is_common.any(axis=0)
    least_delay = is_common.argmax(axis=0) + 1
    periods = set()
    unvisited = set(sources.tolist())
    while unvisited:
        states, parents = breadth_first_order(is_linked, unvisited.pop(), directed=False)
        times = np.zeros(len(moves), int)
        for state, parent in zip(states[1:], parents[states[1:]], strict=True):
            step = least_delay[parent, state] if is_linked[parent, state] else -least_delay[state, parent]
            times[state] = times[parent] + step
        disagreements = (times[sources] + delays + 1 - times[targets])[np.isin(sources, states)]
        periods.add(int(np.gcd.reduce(disagreements)))
        unvisited -= set(states.tolist())
    return periods
