"""The cost of a policy on a channel, from what its silences do.

A packet falls due in one of H channel states, and nothing else of the past matters then. So the steps at which one is
due form a Markov chain on H states. Write a value as g/(1−α) plus a relative part, where g is the cost per step beyond
tr ΓP̄. Then D_h, the relative value of a due step's price and of all that follows, solves

    D = fee − g + α·ρP·(error − g·length + ends·D) + α·(1−ρ)P·(K_1 + D),

and the start's relative value is 0. That holds at every α, 1 included. Arrays may have leading axes, for many policies.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etc_gym._base import Floats
from etc_gym._model import ChannelTerms, Problem, channel_terms, derived
from etc_gym._oracle import chain, renewal

_ILL_CONDITIONED = 1e6
"""Where a relative value is this many times g, a linear solve has lost too many digits."""


@dataclass(frozen=True, eq=False)
class Silences:
    """What follows a delivery, for each channel state (rows), up to the next packet that is due. All is discounted."""

    ends: Floats
    """The chance of each channel state (columns) at that step."""
    error: Floats
    """Beyond tr ΓP̄, with what is paid in advance in case that packet fails."""
    length: Floats
    """The silent steps."""


@dataclass(frozen=True, eq=False)
class Values:
    """One policy's g, and its relative values by channel state."""

    excess: float
    due: Floats
    """D."""
    delivered: Floats


class _Chain:
    """A row for each due state, and a last for the start. The columns of ``totals`` are error, fees and packets."""

    def __init__(self, terms: ChannelTerms, silences: Silences) -> None:
        moves, delivery = terms.discount * terms.due_moves, terms.channel.delivery[:, None]
        delivered = np.vstack([delivery * moves, terms.start])
        waiting = np.vstack([(1 - delivery) * moves, 0 * terms.start])
        self._discount, self._states = terms.discount, len(moves)
        self.moves = delivered @ silences.ends + waiting
        self.length = silences.length @ delivered.T
        self.length[..., :-1] += 1
        self.totals = np.zeros((*self.length.shape, 3))
        self.totals[..., 0] = silences.error @ delivered.T + waiting @ terms.fresh
        self.totals[..., :-1, 1], self.totals[..., :-1, 2] = terms.fee, ~terms.channel.blocked

    def solve(self) -> Floats:
        """For each column of ``totals``, D and then g. It is NaN where the chain falls apart."""
        system = np.concatenate([np.eye(self._states + 1, self._states) - self.moves, self.length[..., None]], axis=-1)
        try:
            return np.asarray(np.linalg.solve(system, self.totals), float)
        except np.linalg.LinAlgError:
            return np.full_like(self.totals, np.nan)

    def means(self) -> Floats:
        """g for each column of ``totals``, however weakly the chain's parts communicate."""
        solution = self.solve()
        means = solution[..., -1, :]
        trusted = (np.abs(solution).max(axis=-2) <= _ILL_CONDITIONED * means).all(axis=-1)
        for policy in map(tuple, np.argwhere(~trusted)):
            means[policy] = self._without_subtraction(self.moves[policy], self.length[policy], self.totals[policy])
        return means

    def _without_subtraction(self, moves: Floats, length: Floats, totals: Floats) -> Floats:
        # The start takes in the first due step, as it may have no length of its own.
        moves, length, totals, first = moves.copy(), length.copy(), totals.copy(), moves[-1]
        moves[-1] = first @ moves[:-1]
        length[-1] += first @ length[:-1]
        totals[-1] += first @ totals[:-1]
        restarts = (1 - self._discount) * length  # discounting is a chance of going back to the start
        return chain.long_run(np.column_stack([moves, restarts]), np.eye(len(length))[-1], length, totals)


def values(terms: ChannelTerms, silences: Silences) -> Values:
    solution = _Chain(terms, silences).solve()
    total = solution[:, 0] + solution[:, 1]
    excess, due = float(total[-1]), total[:-1]
    return Values(excess, due, silences.error - excess * silences.length + silences.ends @ due)


def excess(terms: ChannelTerms, silences: Silences) -> Floats:
    """g, for each policy."""
    return np.asarray(_Chain(terms, silences).means()[..., :2].sum(axis=-1))


def frequencies(terms: ChannelTerms, silences: Silences) -> Floats:
    """The long-run share of steps at which a packet is due in each state, for terms with no discount."""
    built = _Chain(terms, silences)
    return chain.long_run(built.moves[:-1], built.moves[-1], built.length[:-1], np.eye(len(terms.fee)))


def figures(problem: Problem, silences: Callable[[ChannelTerms], Silences]) -> renewal.Figures:
    """One policy's figures. The long-run ones are physical, so they take G at α = 1 whatever the problem's α."""
    plain, own, floor = channel_terms(problem, undiscounted=True), channel_terms(problem), derived(problem).filter_error
    error, fees, rate = map(float, _Chain(plain, silences(plain)).means())
    discounted = None if own is plain else (floor + float(excess(own, silences(own)))) / (1 - problem.discount)
    return renewal.Figures(discounted, floor + error + fees, rate, floor + error)
