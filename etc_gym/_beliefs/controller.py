"""A policy that remembers one of finitely many points. With the true state, it makes a chain of pairs."""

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
    """The first three tables are as in ``Grid``."""

    problem: Problem
    beliefs: Floats
    first: Ints
    successors: Ints
    actions: Ints
    """The level to apply, by age (0 … M), point and δ."""

    def moved(self, points: Ints | None, observations: Array) -> Ints:
        """The points after these observations. ``None`` is before a reset."""
        shown = self._looks[spaces.channel_states(self.problem, observations)]
        after = (
            self.first[shown] if points is None else self.successors[points, posterior.outcomes(observations), shown]
        )
        if (after < 0).any():
            raise posterior.impossible(observations[after < 0][0], points is None)
        return np.asarray(after)

    def trimmed(self) -> "Controller":
        """Without the points that it never comes to."""
        kept, number = np.unique(self.pairs[0]), np.full(len(self.beliefs) + 1, -1)
        number[kept] = np.arange(len(kept))
        tables = number[self.first], number[self.successors[kept]], self.actions[:, kept]
        return Controller(self.problem, self.beliefs[kept], *tables)

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        """The point and the true state of each pair that can occur."""
        return self._paired[:2]

    @cached_property
    def values(self) -> due_chain.Values:
        return self._silences(undiscounted=False).values()

    @cached_property
    def figures(self) -> renewal.Figures:
        floor = derived(self.problem).filter_error
        error, fees, rate = map(float, self._silences(undiscounted=True).long_run())
        cost = (floor + self.values.excess) / (1 - self.problem.discount)
        return renewal.Figures(cost, floor + error + fees, rate, floor + error)

    def onward(self) -> Floats:
        """What silence under each threshold adds to the controller's cost if a packet fell due, by age and pair."""
        chain, silent, due = self._chain(False), lattice_table(self.problem), self.values.due[:, None]
        beta, levels = (
            np.exp(chi2.log_ratio(silent.log_biased, silent.log_silent)),
            np.arange(self.problem.n_thresholds),
        )
        result, saving = np.zeros((len(self.actions), len(due), len(levels))), 0 * (due + levels)
        for age in range(len(result) - 2, -1, -1):
            later = due + chain.fresh[:, None] + np.outer(chain.carried[age + 1], beta[age + 1]) + saving
            own = np.outer(chain.growth[age] - chain.carried[age] - chain.fresh, beta[age + 1])
            result[age] = own - due - self.values.excess + chain.discount * (chain.idle @ later)
            applied = np.minimum(self.actions[age, self.pairs[0]], levels)
            stay = np.exp(chi2.log_ratio(silent.log_silent[age + 1][applied], silent.log_silent[age]))
            saving = stay * np.take_along_axis(result[age], applied, axis=1)
        return result

    @cached_property
    def _looks(self) -> Ints:
        return observation_classes(channel_terms(self.problem).channel)

    @cached_property
    def _paired(self) -> tuple[Ints, Ints, Floats, list[chains.Sparse]]:
        terms = channel_terms(self.problem)
        points, states = (self._looks[self.beliefs.argmax(axis=1), None] == self._looks).nonzero()
        count, number = len(points), np.full((len(self.beliefs) + 1, len(self._looks)), len(points))
        number[points, states] = np.arange(count)
        moves = []
        for kind, matrix in enumerate(posterior.outcome_moves(terms)):
            rows = chains.Sparse(matrix)[states]
            after = self.successors[np.repeat(points, np.diff(rows.indptr)), kind, self._looks[rows.indices]]
            layout = (rows.data, number[after, rows.indices], np.append(rows.indptr, rows.nnz))
            moves.append(chains.Sparse(layout, shape=(count + 1, count + 1)))  # the last stands for no pair
        start = np.asarray(
            np.bincount(number[self.first[self._looks], range(len(self._looks))], terms.start, count + 1)
        )
        graph = scipy.sparse.vstack([(moves[0] + moves[1] + moves[2])[:-1], chains.Sparse(start[None])], format="csr")
        kept = np.sort(breadth_first_order(graph, count, return_predecessors=False))[:-1]
        return points[kept], states[kept], start[kept].astype(float), [each[kept][:, kept] for each in moves]

    def _chain(self, undiscounted: bool) -> chains.Chain:
        _, states, start, moves = self._paired
        known = chains.Sparse(np.eye(len(self._looks)))[states]
        return chains.averaged(channel_terms(self.problem, undiscounted), known, start, moves)

    def _silences(self, undiscounted: bool) -> chains.Silences:
        def choose(age: int, pairs: Ints, ceilings: Ints) -> Ints:
            return np.asarray(self.actions[age, self.pairs[0][pairs], ceilings])

        return chains.Silences(self._chain(undiscounted), lattice_table(self.problem), choose)
