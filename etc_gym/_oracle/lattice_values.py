"""Any policy's values and long-run state distribution, where the thresholds come from a finite grid.

A cost is written as (tr ΓP̄ + g)/(1−γ) plus a relative part, which stays accurate as γ nears 1. First come g and the
relative value of a packet being due, from the chain that ``evaluate`` uses. One backward pass then gives every state's.
Tables go by age, channel state and δ; with no channel there is one channel state.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from etc_gym._base import Array, Floats, Ints
from etc_gym._model import (
    Chances,
    ChannelTerms,
    Problem,
    channel_terms,
    derived,
    lattice_table,
    saturating_exp,
    silence_table,
    step_chances,
)
from etc_gym._oracle import chain, due_chain, silences

_INACCURATE = (
    "this policy's values cannot be computed accurately at this gamma, since parts of its chain barely communicate; "
    "lower gamma"
)


class LatticeValues:
    """``problem`` has the agent's discount. A level indexes ``grid``, and is −1 in a waiting state.

    Attributes:
        grid: the lattice, with a schedule's own thresholds if it has others.
        table: the policy's levels (M+1, H, N), or their probabilities (M+1, H, N, N).
        excess: g.
    """

    def __init__(self, problem: Problem, own: Problem, grid: Floats, table: Array) -> None:
        self._problem, self.grid, self.table = problem, grid, table
        on_own_lattice = len(self.grid) == problem.n_thresholds
        self._silent = lattice_table(own) if on_own_lattice else silence_table(own, self.grid[None])
        self._top = int(self.grid.searchsorted(own.lattice[-1]))
        self._growth = np.append(saturating_exp(derived(problem).log_growth), 0)
        self._terms = None if problem.channel is None else channel_terms(problem)
        self.excess, self._due = self._with_no_channel() if self._terms is None else self._on_channel(self._terms)
        self._values, self._onward = np.zeros((2, *self.table.shape[:3]))
        self._backward_pass()

    def v(self, ages: Ints, states: Ints, levels: Ints) -> Floats:
        return self._or_waiting(self._values[ages, states, levels], states, levels)

    def q(self, ages: Ints, states: Ints, levels: Ints, asked: Ints) -> Floats:
        applied = np.where(ages > 0, np.minimum(asked, levels), asked)
        return self._or_waiting(self._q(ages, states, levels, applied), states, levels)

    @cached_property
    def occupancy(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The ages, channel states and levels that are visited in the long run, and their shares."""
        paths, waiting = np.zeros(self.table.shape[:3]), np.zeros(self.table.shape[1])
        idle = np.ones((1, 1)) if self._terms is None else self._terms.channel.idle
        if self._terms is None:
            paths[0, 0] = self._silences_begun()
        else:
            plain = replace(self._terms, discount=1.0)
            due = due_chain.frequencies(plain, self._silences(plain))
            paths[0, :, self._top] = due * plain.channel.delivery @ plain.due_moves
            waiting = due * (1 - plain.channel.delivery) @ plain.due_moves
        for age in range(len(paths) - 1):
            paths[age + 1] = idle.T @ self._pushed(age, paths[age])
        shares = paths * np.exp(self._silent.log_silent[:-1, None])
        (ages, states, levels), (waits,) = shares.nonzero(), waiting.nonzero()
        found = np.append(shares[shares > 0], waiting[waits])
        return (
            np.append(ages, 0 * waits),
            np.append(states, waits),
            np.append(levels, 0 * waits - 1),
            found / found.sum(),
        )

    def _backward_pass(self) -> None:
        states, levels = np.arange(self.table.shape[1])[:, None], np.arange(len(self.grid))
        idle = self._problem.discount * (np.ones((1, 1)) if self._terms is None else self._terms.channel.idle)
        for age in range(len(self.table) - 1, -1, -1):
            self._onward[age] = idle @ self._values[min(age + 1, len(self.table) - 1)] - self.excess
            if self.table.ndim == 3:
                applied = np.minimum(self.table[age], levels) if age else self.table[age]
                self._values[age] = self._q(age, states, levels, applied)
            else:
                self._values[age] = self._mean_q(age, states)

    def _q(self, age: Ints | int, state: Ints, level: Ints, applied: Ints) -> Floats:
        chances = step_chances(self._silent.at((age, level)), self._silent.at((age + 1, applied)), given_state=True)
        later = chances.silent * self._onward[age, state, applied] + chances.due * self._due[state, applied]
        return np.asarray(self._error(chances, age, state) + later)

    def _mean_q(self, age: int, states: Ints) -> Floats:
        before, after = self._silent.at(np.s_[age, :, None]), self._silent.at(np.s_[age + 1, :])
        chances, policy = step_chances(before, after, given_state=True), self._applied(age)
        means = Chances(*(np.einsum("hdu,du->hd", policy, each) for each in chances))
        later = np.einsum("hdu,hu->hd", policy * chances.silent, self._onward[age])
        if self._terms is None:
            return np.asarray(self._error(means, age, states) + later + (policy * chances.due) @ self._due[0])
        return np.asarray(self._error(means, age, states) + later + means.due * self._due[:, :1])

    def _error(self, chances: Chances, age: Ints | int, state: Ints) -> Floats:
        return chances.growth * self._growth[age] if self._terms is None else chances.error(self._terms, age, state)

    def _or_waiting(self, values: Floats, states: Ints, levels: Ints) -> Floats:
        if self._terms is None:
            return values
        return np.where(levels < 0, self._terms.fresh[states] + self._due[states, 0], values)

    def _applied(self, age: int) -> Floats:
        return silences.applied(self.table[age]) if age else np.asarray(self.table[age])

    def _pushed(self, age: int, mass: Floats) -> Floats:
        """From δ to the threshold that the policy applies."""
        if self.table.ndim == 4:
            return np.asarray((mass[:, None] @ self._applied(age))[:, 0])
        applied = np.minimum(self.table[age], np.arange(mass.shape[1])) if age else self.table[age]
        cells = applied + mass.shape[1] * np.arange(len(mass))[:, None]
        return np.bincount(cells.ravel(), mass.ravel(), mass.size).reshape(mass.shape).astype(float)

    def _on_channel(self, terms: ChannelTerms) -> tuple[float, Floats]:
        self._silences: Callable[[ChannelTerms], due_chain.Silences]
        if self.table.ndim == 4:
            self._silences = partial(silences.of_probabilities, self._silent, self.table[:-1])
        else:
            neighbours = silences.Neighbours(terms.channel.idle)
            self._silences = silences.Paths(neighbours, self._silent, silences.looked_up(self.table)).silences
        found = self._silences(terms)
        values = due_chain.values(terms, found)
        self._check(values.excess, float(due_chain.excess(terms, found)))
        return values.excess, np.broadcast_to(values.due[:, None], self.table.shape[1:3])

    def _with_no_channel(self) -> tuple[float, Floats]:
        """A silence inherits only its first threshold, so those thresholds' values solve a small linear system."""
        problem, table = self._problem, self.table[:, 0]
        self._firsts = list(range(len(self.grid)))
        if table.ndim == 3:
            self._chain = chain.of_probabilities(problem, table)
        else:
            self._firsts = list(dict.fromkeys([int(table[0, self._top]), *table[0].tolist()]))
            self._chain = chain.of_actions(problem, self.grid, table, self._firsts)
        cycles, _, moves, start = self._chain
        cost, length = cycles.totals(problem.kappa, problem.discount)
        kept = np.flatnonzero(_with_the_starts_long_run(moves, start) if problem.discount == 1 else length)
        system = np.block([[np.eye(len(kept)) - moves[kept][:, kept], length[kept, None]], [start[kept], 0]])
        try:
            solution = np.linalg.solve(system, np.append(cost[kept], 0))
        except np.linalg.LinAlgError:
            raise ValueError(_INACCURATE) from None
        restarting = moves + (1 - problem.discount) * np.outer(length, start)
        self._check(solution[-1], chain.long_run(restarting, start, length, cost[:, None])[0])
        by_first = np.full(len(self.grid), np.nan)
        by_first[np.array(self._firsts)[kept]] = solution[:-1]
        by_ceiling = table[0] @ by_first if table.ndim == 3 else by_first[table[0]]
        return solution[-1], (problem.kappa - solution[-1] + problem.discount * by_ceiling)[None]

    def _silences_begun(self) -> Floats:
        """For each δ, the long-run share of steps at (0, δ)."""
        cycles, moves, _, start = self._chain
        begun = chain.long_run(moves.copy(), start, cycles.reached.sum(axis=0), np.eye(len(start)))
        mass, result = np.zeros((1, len(self.grid))), np.zeros(len(self.grid))
        mass[0, self._firsts] = begun
        plain = np.exp(self._silent.log_silent)
        # Along a path the chance of silence is S of its last threshold, so what a step loses is what it sends.
        result += mass[0] * -np.expm1(self._silent.log_silent[1])
        for age in range(1, len(self.table)):
            reached, mass = self._pushed(age, mass * plain[age]), self._pushed(age, mass)
            result += np.maximum(reached[0] - mass[0] * plain[age + 1], 0)
        return result

    def _check(self, solved: float, exact: float) -> None:
        """The second never subtracts, so it shows whether the linear solve can be trusted."""
        if not abs(solved - exact) <= 1e-7 * (derived(self._problem).filter_error + exact):
            raise ValueError(_INACCURATE)


def _with_the_starts_long_run(moves: Floats, start: Floats) -> Array:
    """The states that are sure to end in the start's closed class. No other has a finite differential value."""
    _, classes = connected_components(moves > 0, connection="strong")
    leaky = np.unique(classes[((moves > 0) & (classes[:, None] != classes)).any(axis=1)])

    def closure(reached: Array, edges: Array) -> Array:
        while ((grown := reached | (reached @ edges)) != reached).any():
            reached = grown
        return reached

    closed = ~np.isin(classes, leaky)
    ends = np.unique(classes[closure(start > 0, moves > 0) & closed])
    if len(ends) > 1:
        raise ValueError("at gamma = 1 this policy has no differential values: it has several long runs; lower gamma")
    return ~closure(closed & (classes != ends[0]), moves.T > 0)
