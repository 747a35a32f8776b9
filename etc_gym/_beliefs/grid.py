"""The beliefs that can be reached, either exactly or as points of a grid.

An *observation class* is a set of channel states with equal features. The agent sees the class, so a belief is a
distribution on the states of one class. There are H states in C classes, and the largest class has L states.

On a grid, a new belief is split among the corners of its cell in Freudenthal's triangulation, as in Lovejoy,
"Computationally Feasible Bounds for Partially Observed Markov Decision Processes" (1991).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from etc_gym._base import Array, Floats, Ints
from etc_gym._model import ChannelTerms, observation_classes, posterior

_BELIEF_PRECISION = 2.0**36
"""Without a grid, beliefs that agree to one part in this many count as one point."""
_WEIGHT_DIGITS = 9
"""Weights are rounded to this many digits before they are compared, so that round-off decides no tie."""
_BATCH_NUMBERS = 2**20
_MAX_WORK = 6 * 10**7
"""The search gives up after computing this many coordinates of points."""


@dataclass(frozen=True, eq=False)
class Grid:
    """K beliefs, called points, and the moves between them. A step has 3 outcomes: silent, delivered and failed.

    Attributes:
        beliefs: (K, H).
        start: (K,), the distribution of the first point.
        moves: a (K, K) matrix for each outcome, as ``posterior.outcome_moves`` gives for the channel's states.
        first: (C,), the nearest point after a reset, by observation class; −1 if that class cannot be observed.
        successors: (K, 3, C), the nearest point after a step, by point, outcome and class; or −1 likewise.
    """

    beliefs: Floats
    start: Floats
    moves: list[scipy.sparse.csr_array]
    first: Ints
    successors: Ints


class _TooLargeError(Exception):
    """The search has passed its limit on points or on work."""


def reachable(terms: ChannelTerms, resolution: int | None, max_points: int) -> Grid | None:
    """The reachable points, or ``None`` if there are more than ``max_points`` or finding them takes too much work.

    The points' probabilities are multiples of 1/``resolution``. With no resolution, the points are the exact beliefs.
    """
    try:
        return _BeliefSearch(terms, resolution, max_points).grid()
    except _TooLargeError:
        return None


class _BeliefSearch:
    """A breadth-first search over beliefs, which numbers the points in the order in which it finds them."""

    def __init__(self, terms: ChannelTerms, resolution: int | None, max_points: int) -> None:
        self._terms = terms
        self._resolution = resolution
        self._max_points = max_points
        self._work = 0
        self._classes = observation_classes(terms.channel)
        n_states = len(terms.start)
        sizes = np.bincount(self._classes)
        # (C, L): each class's states, padded with the extra state H, whose probability is always 0.
        self._members = np.full((len(sizes), sizes.max()), n_states)
        for observation_class, size in enumerate(sizes):
            self._members[observation_class, :size] = np.flatnonzero(self._classes == observation_class)
        self._moves = np.pad(posterior.outcome_moves(terms), ((0, 0), (0, 0), (0, 1)))
        self._hash_multipliers = np.random.default_rng(0).integers(2**64, size=sizes.max() + 1, dtype=np.uint64)
        self._index_by_hash: dict[int, int] = {}
        self._beliefs = np.zeros((max_points, n_states + 1))

    def grid(self) -> Grid:
        """Expand the points in batches, until no step leads to a new one."""
        start_by_class = np.append(self._terms.start, 0)[self._members]
        (_, points, probabilities), first = self._split(start_by_class[None])
        edges = []
        successors = []
        n_expanded = 0
        size = max(1, _BATCH_NUMBERS // (3 * self._members.size))
        while n_expanded < len(self._index_by_hash):
            batch = self._beliefs[n_expanded : min(len(self._index_by_hash), n_expanded + size), :-1]
            (rows, targets, weights), nearest = self._split(self._next_masses(batch))
            if self._resolution:
                self._add_fallback_successors(batch, nearest)
            edges.append((rows + 3 * n_expanded, targets, weights))
            successors.append(nearest.reshape(len(batch), 3, -1))
            n_expanded += len(batch)
        rows, targets, weights = map(np.concatenate, zip(*edges, strict=True))
        moves = scipy.sparse.csr_array((weights, (rows, targets)), shape=(3 * n_expanded, n_expanded))
        start = np.asarray(np.bincount(points, probabilities, n_expanded), float)
        by_outcome = [moves[outcome::3] for outcome in range(3)]
        return Grid(self._beliefs[:n_expanded, :-1].copy(), start, by_outcome, first[0], np.concatenate(successors))

    def _next_masses(self, batch: Floats) -> Floats:
        """The unnormalised beliefs one step after ``batch`` (k, H): (3k, C, L), with a row per point and outcome."""
        return np.asarray((batch @ self._moves).swapaxes(0, 1).reshape(3 * len(batch), -1)[:, self._members])

    def _add_fallback_successors(self, batch: Floats, nearest: Ints) -> None:
        """Give a successor to each step that a point rules out, but that the true state may allow.

        A point on the simplex's boundary gives some states no probability. If such a step is observed all the same,
        the controller updates from the uniform belief on the point's class. Overwrites ``nearest`` (3k, C).
        """
        in_same_class = self._classes[batch.argmax(axis=1), None] == self._classes
        masses = self._next_masses(in_same_class.astype(float))
        masses = masses * (nearest < 0)[..., None]
        if masses.any():
            np.maximum(nearest, self._split(masses, only_nearest=True)[1], out=nearest)

    def _split(self, masses: Floats, only_nearest: bool = False) -> tuple[tuple[Ints, Ints, Floats], Ints]:
        """Split the unnormalised beliefs ``masses`` (rows, C, L) among points, and number the points that are new.

        Returns:
            The edges, as arrays of rows, points and probabilities; and the nearest point (rows, C), or −1 for no mass.
        """
        totals = masses.sum(axis=-1)
        rows, classes = totals.nonzero()
        beliefs = masses[rows, classes] / totals[rows, classes, None]
        nearest = np.full(totals.shape, -1)
        if self._resolution is None:
            # Adding 1 keeps a tiny probability distinct from an impossibility.
            coordinates = np.rint(beliefs * _BELIEF_PRECISION) + (beliefs > 0)
            points = self._point_indices(classes, coordinates, beliefs)
            nearest[rows, classes] = points
            return (rows, points, totals[rows, classes]), nearest
        base, ranks, weights = _cells(beliefs, self._resolution)
        is_nearest = np.arange(weights.shape[1]) == weights.round(_WEIGHT_DIGITS).argmax(axis=1)[:, None]
        # Each edge joins one belief to one corner of its cell.
        belief_index, corner = (is_nearest if only_nearest else weights > 0).nonzero()
        self._count_work(len(belief_index) * weights.shape[1])
        # Differencing the cumulative coordinates gives the corner's probabilities, times the resolution.
        counts = -np.diff(base[belief_index] + (ranks[belief_index] < corner[:, None]), append=0)
        points = self._point_indices(classes[belief_index], counts, counts / self._resolution)
        nearest[rows, classes] = points[is_nearest[belief_index, corner]]
        return (
            rows[belief_index],
            points,
            totals[rows, classes][belief_index] * weights[belief_index, corner],
        ), nearest

    def _point_indices(self, classes: Ints, coordinates: Array, beliefs: Floats) -> Ints:
        """The index of each of k points. New points are stored, and numbered in the order given.

        A point is identified by a hash of its class (k,) and its integer ``coordinates`` (k, L).
        """
        self._count_work(coordinates.size)
        keys = np.column_stack([classes, coordinates]).astype(np.uint64) @ self._hash_multipliers
        unique, first_seen, inverse = np.unique(keys, return_index=True, return_inverse=True)
        known = len(self._index_by_hash)
        order = first_seen.argsort()
        numbers = np.empty(len(unique), np.intp)
        numbers[order] = [
            self._index_by_hash.setdefault(key, len(self._index_by_hash)) for key in unique[order].tolist()
        ]
        if len(self._index_by_hash) > self._max_points:
            raise _TooLargeError
        is_new = numbers >= known
        new = first_seen[is_new]
        self._beliefs[numbers[is_new, None], self._members[classes[new]]] = beliefs[new]
        return numbers[inverse]

    def _count_work(self, numbers: int) -> None:
        """Count work against the limit. The coarsest grid is exempt, so that there is always some bound."""
        self._work += numbers
        if self._work > _MAX_WORK and self._resolution != 1:
            raise _TooLargeError


def _cells(beliefs: Floats, resolution: int) -> tuple[Floats, Ints, Floats]:
    """The Freudenthal cell of each belief (k, L), in the coordinates x_i = resolution·Σ_{j≥i} belief_j.

    Returns:
        Three arrays of shape (k, L). ``base`` is ⌊x⌋. ``ranks`` orders the fractional parts of x, with 0 for the
        largest. ``weights`` holds the belief's barycentric weight on each corner j, which is base + (ranks < j).
    """
    sums = resolution * beliefs[:, ::-1].cumsum(axis=1)[:, ::-1]
    sums = np.where(np.abs(sums - np.rint(sums)) < 1e-12 * resolution, np.rint(sums), sums)
    base = np.floor(sums)
    order = np.argsort(base - sums, axis=1, kind="stable")
    weights = -np.diff(np.take_along_axis(sums - base, order, axis=1), prepend=1)
    return base, order.argsort(axis=1), weights
