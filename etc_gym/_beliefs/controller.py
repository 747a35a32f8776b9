"""A finite-state controller for a hidden channel, and its exact cost.

The controller's memory is one of K *points* of a grid of beliefs. A *pair* is a point together with the channel's true
state. The pairs form a Markov chain, so the controller's cost is that of a memoryless policy on that chain.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from etc_gym._base import Array, Floats, Ints
from etc_gym._beliefs import chains
from etc_gym._model import Problem, channel_terms, chi2, derived, lattice_table, observation_classes, posterior, spaces
from etc_gym._oracle import due_chain, renewal


@dataclass(frozen=True, eq=False)
class Controller:
    """A policy whose memory is one of K points.

    Attributes:
        beliefs: (K, H), the belief that each point stands for.
        first: (C,), the point after a reset, for each of the C observation classes; −1 if that cannot be observed.
        successors: (K, 3, C), the next point, by point, outcome of the step and observation class; or −1 likewise.
        actions: (M+1, K, N), the level to apply, by age, point and level of δ.
        point_values: the controller's values by point, if each point is the exact posterior whenever it is held.
    """

    problem: Problem
    beliefs: Floats
    first: Ints
    successors: Ints
    actions: Ints
    point_values: due_chain.Values | None = None

    def moved(self, points: Ints | None, observations: Array) -> Ints:
        """The points (k,) that follow ``points`` on these observations (k, 2+F). Pass ``None`` after a reset."""
        classes = self._classes[spaces.channel_states(self.problem, observations)]
        if points is None:
            after = self.first[classes]
        else:
            after = self.successors[points, posterior.outcomes(observations), classes]
        if (after < 0).any():
            raise posterior.impossible(observations[after < 0][0], points is None)
        return np.asarray(after)

    def trimmed(self) -> "Controller":
        """The same controller without the points that it never reaches."""
        kept = np.unique(self.pairs[0])
        renumbered = np.full(len(self.beliefs) + 1, -1)  # The extra entry maps −1 to −1.
        renumbered[kept] = np.arange(len(kept))
        first = renumbered[self.first]
        successors = renumbered[self.successors[kept]]
        return Controller(self.problem, self.beliefs[kept], first, successors, self.actions[:, kept])

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        """The point and the true state of each pair that can occur: two arrays of shape (pairs,)."""
        return self._reachable_pairs[:2]

    @cached_property
    def values(self) -> due_chain.Values:
        """The controller's excess, and its relative values by pair.

        Values by point serve as well, since only their mean under the posterior is used. At α = 1 they exist even where
        the pairs fall into closed classes of different costs, which the agent cannot tell apart.
        """
        if self.point_values is None:
            return self._policy_chain(undiscounted=False).values()
        points, _ = self.pairs
        by_point = self.point_values
        return due_chain.Values(by_point.excess, by_point.due[points], by_point.delivered[points])

    @cached_property
    def figures(self) -> renewal.Figures:
        """The controller's exact costs and transmission rate."""
        filter_error = derived(self.problem).filter_error
        error, fees, rate = map(float, self._policy_chain(undiscounted=True).long_run())
        discount = self.problem.discount
        cost = None if discount == 1 else (filter_error + self.values.excess) / (1 - discount)
        return renewal.Figures(cost, filter_error + error + fees, rate, filter_error + error)

    def continuation_values(self) -> Floats:
        """What staying silent adds to the cost of a packet falling due: (M+1, pairs, N), by age, pair and level.

        This is ``channel_optimum.backup`` with the controller's own actions in place of the greedy ones.
        """
        chain = self._pair_chain(undiscounted=False)
        silent = lattice_table(self.problem)
        beta = np.exp(silent.log_beta)
        due = self.values.due[:, None]
        levels = np.arange(self.problem.n_thresholds)
        result = np.zeros((len(self.actions), len(due), len(levels)))
        added_by_silence = np.zeros(result.shape[1:])  # At age M there is no silence.
        for age in range(len(result) - 2, -1, -1):
            next_if_due = due + chain.fresh[:, None] + np.outer(chain.carried[age + 1], beta[age + 1])
            next_value = chain.idle @ (next_if_due + added_by_silence)
            added_error = np.outer(chain.growth[age] - chain.carried[age] - chain.fresh, beta[age + 1])
            result[age] = added_error - due - self.values.excess + chain.discount * next_value
            applied = np.minimum(self.actions[age, self.pairs[0]], levels)
            stays_silent = np.exp(chi2.log_ratio(silent.log_silent[age + 1][applied], silent.log_silent[age]))
            added_by_silence = stays_silent * np.take_along_axis(result[age], applied, axis=1)
        return result

    @cached_property
    def _classes(self) -> Ints:
        """The observation class of each channel state: (H,)."""
        return observation_classes(channel_terms(self.problem).channel)

    @cached_property
    def _reachable_pairs(self) -> tuple[Ints, Ints, Floats, list[chains.Sparse]]:
        """The pairs' points, their true states, their first distribution, and their moves under each outcome."""
        terms = channel_terms(self.problem)
        classes = self._classes
        # A point can only be paired with the states of its own observation class.
        points, states = (classes[self.beliefs.argmax(axis=1), None] == classes).nonzero()
        n_pairs = len(points)
        # The index n_pairs stands for no pair. The extra row gives it to the point −1.
        pair_index = np.full((len(self.beliefs) + 1, len(classes)), n_pairs)
        pair_index[points, states] = np.arange(n_pairs)

        moves = []
        for outcome, matrix in enumerate(posterior.outcome_moves(terms)):
            rows = chains.Sparse(matrix)[states]
            next_states = rows.indices
            next_points = self.successors[np.repeat(points, np.diff(rows.indptr)), outcome, classes[next_states]]
            entries = (rows.data, pair_index[next_points, next_states], np.append(rows.indptr, rows.nnz))
            moves.append(chains.Sparse(entries, shape=(n_pairs + 1, n_pairs + 1)))
        first_pairs = pair_index[self.first[classes], np.arange(len(classes))]
        start = np.asarray(np.bincount(first_pairs, terms.start, n_pairs + 1), float)

        # Search from the spare index, after giving it an edge to each pair in which an episode can start.
        graph = scipy.sparse.vstack([(moves[0] + moves[1] + moves[2])[:-1], chains.Sparse(start[None])], format="csr")
        kept = np.sort(breadth_first_order(graph, n_pairs, return_predecessors=False))[:-1]
        return points[kept], states[kept], start[kept], [each[kept][:, kept] for each in moves]

    def _pair_chain(self, undiscounted: bool) -> chains.Chain:
        _, states, start, moves = self._reachable_pairs
        certain_beliefs = chains.Sparse(np.eye(len(self._classes)))[states]
        return chains.averaged(channel_terms(self.problem, undiscounted), certain_beliefs, start, moves)

    def _policy_chain(self, undiscounted: bool) -> chains.PolicyChain:
        points, _ = self.pairs

        def policy(age: int, pairs: Ints, levels: Ints) -> Ints:
            return np.asarray(self.actions[age, points[pairs], levels])

        return chains.PolicyChain(self._pair_chain(undiscounted), lattice_table(self.problem), policy)
