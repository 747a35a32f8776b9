"""The beliefs that can be reached, either exactly or as points of a grid.

A belief lies on the states of one look. On a grid, a new belief is split among the corners of its cell in Freudenthal's
triangulation, as in Lovejoy, "Computationally Feasible Bounds for Partially Observed Markov Decision Processes" (1991).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from etc_gym._base import Array, Floats, Ints
from etc_gym._model import ChannelTerms, observation_classes, posterior

_SAME = 2.0**36
"""Beliefs that agree to one part in this many are one."""
_DIGITS = 9
"""Weights are compared to these, so that round-off decides no tie."""
_BATCH_NUMBERS = 2**20
_MOST_WORK = 6 * 10**7
"""Numbers written while splitting."""


@dataclass(frozen=True, eq=False)
class Grid:
    """K points."""

    beliefs: Floats
    """(K, H)."""
    start: Floats
    moves: list[scipy.sparse.csr_array]
    """K×K for each outcome, like ``outcome_moves``."""
    first: Ints
    """The nearest point after a reset, by look. It is −1 where that cannot be, here and in the next."""
    successors: Ints
    """The nearest point after a step, by point, outcome and look."""


class _TooLargeError(Exception): ...


def reachable(terms: ChannelTerms, resolution: int | None, most: int) -> Grid | None:
    """The points whose chances are multiples of 1/``resolution``, or with none the beliefs themselves.

    Returns ``None`` if there are more than ``most``.
    """
    try:
        return _Walk(terms, resolution, most).grid()
    except _TooLargeError:
        return None


class _Walk:
    def __init__(self, terms: ChannelTerms, resolution: int | None, most: int) -> None:
        self._terms, self._resolution, self._most, self._work = terms, resolution, most, 0
        self._looks, count = observation_classes(terms.channel), len(terms.start)
        sizes = np.bincount(self._looks)
        self._members = np.full((len(sizes), sizes.max()), count)
        """Each look's states, padded with one more that never has a chance."""
        for look, size in enumerate(sizes):
            self._members[look, :size] = np.flatnonzero(self._looks == look)
        self._moves = np.pad(posterior.outcome_moves(terms), ((0, 0), (0, 0), (0, 1)))
        self._hash = np.random.default_rng(0).integers(2**64, size=sizes.max() + 1, dtype=np.uint64)
        self._numbers: dict[int, int] = {}
        self._beliefs = np.zeros((most, count + 1))

    def grid(self) -> Grid:
        (_, points, chances), first = self._spread(np.append(self._terms.start, 0)[self._members][None])
        edges, successors, done = [], [], 0
        size = max(1, _BATCH_NUMBERS // (3 * self._members.size))
        while done < len(self._numbers):
            batch = self._beliefs[done : min(len(self._numbers), done + size), :-1]
            (rows, targets, weights), nearest = self._spread(self._after(batch))
            if self._resolution:
                self._fill_in(batch, nearest)
            edges.append((rows + 3 * done, targets, weights))
            successors.append(nearest.reshape(len(batch), 3, -1))
            done += len(batch)
        rows, targets, weights = map(np.concatenate, zip(*edges, strict=True))
        moves = scipy.sparse.csr_array((weights, (rows, targets)), shape=(3 * done, done))
        start = np.asarray(np.bincount(points, chances, done), float)
        by_outcome = [moves[kind::3] for kind in range(3)]
        return Grid(self._beliefs[:done, :-1].copy(), start, by_outcome, first[0], np.concatenate(successors))

    def _after(self, batch: Floats) -> Floats:
        """Chances by point and outcome (rows), look, and state within it."""
        return np.asarray((batch @ self._moves).swapaxes(0, 1).reshape(3 * len(batch), -1)[:, self._members])

    def _fill_in(self, batch: Floats, nearest: Ints) -> None:
        """A point on the edge can call a step impossible that is not. It then forgets all but the last features."""
        masses = self._after(1.0 * (self._looks[batch.argmax(axis=1), None] == self._looks))
        if (masses := masses * (nearest < 0)[..., None]).any():
            np.maximum(nearest, self._spread(masses, only_nearest=True)[1], out=nearest)

    def _spread(self, masses: Floats, only_nearest: bool = False) -> tuple[tuple[Ints, Ints, Floats], Ints]:
        """The rows, points and chances of the edges; and the nearest point by row and look."""
        totals = masses.sum(axis=-1)
        rows, shown = totals.nonzero()
        beliefs, nearest = masses[rows, shown] / totals[rows, shown, None], np.full(totals.shape, -1)
        if self._resolution is None:
            nearest[rows, shown] = points = self._numbered(shown, np.rint(beliefs * _SAME) + (beliefs > 0), beliefs)
            return (rows, points, totals[rows, shown]), nearest
        base, ranks, weights = _cells(beliefs, self._resolution)
        is_nearest = np.arange(weights.shape[1]) == weights.round(_DIGITS).argmax(axis=1)[:, None]
        which, corner = (is_nearest if only_nearest else weights > 0).nonzero()
        self._spend(len(which) * weights.shape[1])
        counts = -np.diff(base[which] + (ranks[which] < corner[:, None]), append=0)
        points = self._numbered(shown[which], counts, counts / self._resolution)
        nearest[rows, shown] = points[is_nearest[which, corner]]
        return (rows[which], points, totals[rows, shown][which] * weights[which, corner]), nearest

    def _numbered(self, shown: Ints, whole: Array, beliefs: Floats) -> Ints:
        """The number of each point. New ones are numbered in their order here."""
        self._spend(whole.size)
        keys = np.column_stack([shown, whole]).astype(np.uint64) @ self._hash
        unique, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        known, order, numbers = len(self._numbers), firsts.argsort(), np.empty(len(unique), np.intp)
        numbers[order] = [self._numbers.setdefault(key, len(self._numbers)) for key in unique[order].tolist()]
        if len(self._numbers) > self._most:
            raise _TooLargeError
        new = firsts[numbers >= known]
        self._beliefs[numbers[numbers >= known, None], self._members[shown[new]]] = beliefs[new]
        return numbers[inverse]

    def _spend(self, numbers: int) -> None:
        self._work += numbers
        if self._work > _MOST_WORK and self._resolution != 1:
            raise _TooLargeError


def _cells(beliefs: Floats, resolution: int) -> tuple[Floats, Ints, Floats]:
    """In sums from each state to the last, corner j is the base plus 1 wherever the rank is below j."""
    sums = resolution * beliefs[:, ::-1].cumsum(axis=1)[:, ::-1]
    sums = np.where(np.abs(sums - np.rint(sums)) < 1e-12 * resolution, np.rint(sums), sums)
    base = np.floor(sums)
    order = np.argsort(base - sums, axis=1, kind="stable")
    weights = -np.diff(np.take_along_axis(sums - base, order, axis=1), prepend=1)
    return base, order.argsort(axis=1), weights
