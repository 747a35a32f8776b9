"""Any policy's values and long-run state distribution, where the thresholds come from a finite grid.

A value is written as (tr ΓP̄ + g)/(1−γ) plus a relative value, which stays accurate as γ nears 1. The excess g and the
relative value of a due packet come from the embedded chain that ``evaluate`` uses. One backward pass then gives

    Q(t, h, δ, u) = error + P(due)·due(h, u) + P(silent)·continuation(t, h, u),
    continuation(t, h, u) = γ Σ_h′ idle(h, h′)·V(t+1, h′, u) − g.

Tables are (M+1, H, N), by age t, channel state h, and the level of δ or of the applied threshold u. A level is an
index into the grid. A problem with no channel has H = 1.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from etc_gym._base import Array, Floats, Ints
from etc_gym._model import (
    ChannelTerms,
    Problem,
    StepProbabilities,
    channel_terms,
    derived,
    lattice_table,
    saturating_exp,
    silence_table,
    step_probabilities,
)
from etc_gym._oracle import chain, due_chain, silences
from etc_gym._oracle.paths import Paths, table_policy

_INACCURATE = (
    "this policy's values cannot be computed accurately at this gamma, since parts of its chain barely communicate; "
    "lower gamma"
)


class LatticeValues:
    """One policy's relative values. A state in which a packet waits for delivery has the level −1.

    Args:
        problem: the problem, with the agent's discount γ in place of its own.
        original: the problem with its own discount, whose cached table of probabilities is reused.

    Attributes:
        grid: the lattice, with a schedule's own thresholds if it has others.
        table: the policy's levels (M+1, H, N), or their probabilities (M+1, H, N, N).
        excess: g.
    """

    def __init__(self, problem: Problem, original: Problem, grid: Floats, table: Array) -> None:
        self._problem = problem
        self.grid = grid
        self.table = table
        self._is_random = table.ndim == 4
        is_lattice = len(grid) == problem.n_thresholds
        self._silent = lattice_table(original) if is_lattice else silence_table(original, grid[None])
        self._top = int(grid.searchsorted(original.lattice[-1]))
        self._growth = np.append(saturating_exp(derived(problem).log_growth), 0)
        self._terms = None if problem.channel is None else channel_terms(problem)
        self._idle = np.ones((1, 1)) if self._terms is None else self._terms.idle
        self.excess, self._due = self._with_no_channel() if self._terms is None else self._on_channel(self._terms)
        self._values = np.zeros(table.shape[:3])
        self._continuation = np.zeros(table.shape[:3])
        self._backward_pass()

    def v(self, ages: Ints, states: Ints, levels: Ints) -> Floats:
        """The relative values of k states. Each argument and the result have the shape (k,)."""
        return self._or_waiting(self._values[ages, states, levels], states, levels)

    def q(self, ages: Ints, states: Ints, levels: Ints, asked: Ints) -> Floats:
        """The relative values of asking for the levels ``asked`` in k states, and following the policy afterwards."""
        applied = np.where(ages > 0, np.minimum(asked, levels), asked)
        return self._or_waiting(self._q(ages, states, levels, applied), states, levels)

    @cached_property
    def occupancy(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The ages, channel states and levels of the k states visited in the long run, and their shares: each (k,)."""
        mass = np.zeros(self.table.shape[:3])  # Each state's share of the steps, divided by its S.
        waiting = np.zeros(self.table.shape[1])
        if self._terms is None:
            mass[0, 0] = self._shares_at_age_zero()
        else:
            terms = replace(self._terms, discount=1.0)
            due = due_chain.frequencies(terms, self._silences(terms))
            mass[0, :, self._top] = due * terms.channel.delivery @ terms.due_moves
            waiting = due * (1 - terms.channel.delivery) @ terms.due_moves
        for age in range(len(mass) - 1):
            mass[age + 1] = self._idle.T @ self._by_applied_level(age, mass[age])
        shares = mass * np.exp(self._silent.log_silent[:-1, None])
        ages, states, levels = shares.nonzero()
        (waiting_states,) = waiting.nonzero()
        visited = np.append(shares[shares > 0], waiting[waiting_states])
        return (
            np.append(ages, np.zeros_like(waiting_states)),
            np.append(states, waiting_states),
            np.append(levels, np.full_like(waiting_states, -1)),
            visited / visited.sum(),
        )

    def _backward_pass(self) -> None:
        """Fill in the values and the continuation values, from age M down to 0."""
        states = np.arange(self.table.shape[1])[:, None]
        levels = np.arange(len(self.grid))
        idle = self._problem.discount * self._idle
        for age in range(len(self.table) - 1, -1, -1):
            self._continuation[age] = idle @ self._values[min(age + 1, len(self.table) - 1)] - self.excess
            if self._is_random:
                self._values[age] = self._mean_q(age, states)
            else:
                self._values[age] = self._q(age, states, levels, self._applied_levels(age))

    def _q(self, age: Ints | int, state: Ints, level: Ints, applied: Ints) -> Floats:
        """The module's formula for Q. The arguments broadcast together."""
        chances = step_probabilities(
            self._silent.at((age, level)), self._silent.at((age + 1, applied)), given_state=True
        )
        later = chances.silent * self._continuation[age, state, applied] + chances.due * self._due[state, applied]
        return np.asarray(self._error(chances, age, state) + later)

    def _mean_q(self, age: int, states: Ints) -> Floats:
        """The mean of Q over a random policy's actions at one age: (H, N)."""
        before = self._silent.at(np.s_[age, :, None])
        after = self._silent.at(np.s_[age + 1, :])
        chances = step_probabilities(before, after, given_state=True)
        policy = self._applied_probabilities(age)
        means = StepProbabilities(*(np.einsum("hdu,du->hd", policy, each) for each in chances))
        later = np.einsum("hdu,hu->hd", policy * chances.silent, self._continuation[age])
        if self._terms is None:
            return np.asarray(self._error(means, age, states) + later + (policy * chances.due) @ self._due[0])
        return np.asarray(self._error(means, age, states) + later + means.due * self._due[:, :1])

    def _error(self, chances: StepProbabilities, age: Ints | int, state: Ints) -> Floats:
        """A step's mean error beyond tr ΓP̄."""
        return chances.growth * self._growth[age] if self._terms is None else chances.error(self._terms, age, state)

    def _or_waiting(self, values: Floats, states: Ints, levels: Ints) -> Floats:
        """Replace ``values`` by K_1 + D wherever a packet is waiting, since no action has an effect there."""
        if self._terms is None:
            return values
        return np.where(levels < 0, self._terms.fresh[states] + self._due[states, 0], values)

    def _applied_levels(self, age: int) -> Ints:
        """A deterministic policy's applied level under each δ: (H, N). Only at age 0 may it exceed δ."""
        return np.asarray(np.minimum(self.table[age], np.arange(len(self.grid))) if age else self.table[age])

    def _applied_probabilities(self, age: int) -> Floats:
        """A random policy's probability of each applied level under each δ: (H, N, N)."""
        return silences.applied_probabilities(self.table[age]) if age else np.asarray(self.table[age])

    def _by_applied_level(self, age: int, mass: Floats) -> Floats:
        """Move ``mass`` (H, N) from each level of δ to the level that the policy applies there."""
        if self._is_random:
            return np.asarray((mass[:, None] @ self._applied_probabilities(age))[:, 0])
        cells = self._applied_levels(age) + mass.shape[1] * np.arange(len(mass))[:, None]
        return np.bincount(cells.ravel(), mass.ravel(), mass.size).reshape(mass.shape).astype(float)

    def _on_channel(self, terms: ChannelTerms) -> tuple[float, Floats]:
        """The excess, and the value of a due packet (H, N). On a channel it is the same at every level."""
        self._silences: Callable[[ChannelTerms], due_chain.Silences]
        if self._is_random:
            self._silences = partial(silences.of_probabilities, self._silent, self.table[:-1])
        else:
            self._silences = Paths(terms.idle, self._silent, table_policy(self.table)).silences
        totals = self._silences(terms)
        values = due_chain.values(terms, totals)
        self._check_accuracy(values.excess, float(due_chain.excess(terms, totals)))
        return values.excess, np.broadcast_to(values.due[:, None], self.table.shape[1:3])

    def _with_no_channel(self) -> tuple[float, Floats]:
        """The excess, and the value of a due packet at each applied level (1, N).

        A silence inherits only its first threshold from the past. So the values of the first thresholds solve
        value = cost − g·length + moves·value, with start·value = 0.
        """
        problem = self._problem
        table = self.table[:, 0]
        self._first_levels = list(range(len(self.grid)))
        if self._is_random:
            self._chain = chain.of_probabilities(problem, table)
        else:
            self._first_levels = list(dict.fromkeys([int(table[0, self._top]), *table[0].tolist()]))
            self._chain = chain.of_actions(problem, self.grid, table, self._first_levels)
        cycles, _, moves, start = self._chain
        cost, length = cycles.totals(problem.kappa, problem.discount)
        kept = np.flatnonzero(_ending_with_start(moves, start) if problem.discount == 1 else length)
        system = np.block([[np.eye(len(kept)) - moves[kept][:, kept], length[kept, None]], [start[kept], 0]])
        try:
            solution = np.linalg.solve(system, np.append(cost[kept], 0))
        except np.linalg.LinAlgError:
            raise ValueError(_INACCURATE) from None
        restarting = moves + (1 - problem.discount) * np.outer(length, start)
        self._check_accuracy(solution[-1], chain.long_run(restarting, start, length, cost[:, None])[0])
        by_first_level = np.full(len(self.grid), np.nan)
        by_first_level[np.array(self._first_levels)[kept]] = solution[:-1]
        after_sending = table[0] @ by_first_level if self._is_random else by_first_level[table[0]]
        return solution[-1], (problem.kappa - solution[-1] + problem.discount * after_sending)[None]

    def _shares_at_age_zero(self) -> Floats:
        """With no channel, the long-run share of steps spent in the state (0, δ), for each δ: (N,)."""
        cycles, moves, _, start = self._chain
        mass = np.zeros((1, len(self.grid)))
        mass[0, self._first_levels] = chain.long_run(
            moves.copy(), start, cycles.reached.sum(axis=0), np.eye(len(start))
        )
        silent = np.exp(self._silent.log_silent)
        # A transmission under the threshold u leads to (0, u). Its probability is the drop in S over that step.
        shares = mass[0] * -np.expm1(self._silent.log_silent[1])
        for age in range(1, len(self.table)):
            reached = self._by_applied_level(age, mass * silent[age])
            mass = self._by_applied_level(age, mass)
            shares += np.maximum(reached[0] - mass[0] * silent[age + 1], 0)
        return np.asarray(shares)

    def _check_accuracy(self, solved: float, exact: float) -> None:
        """Refuse if the excess from the linear solve differs from that by state elimination, which loses no digits."""
        if not abs(solved - exact) <= 1e-7 * (derived(self._problem).filter_error + exact):
            raise ValueError(_INACCURATE)


def _ending_with_start(moves: Floats, start: Floats) -> Array:
    """A mask of the states that are sure to end in the closed class that the start ends in.

    At γ = 1 no other state has a finite differential value.
    """
    _, classes = connected_components(moves > 0, connection="strong")
    transient_classes = np.unique(classes[((moves > 0) & (classes[:, None] != classes)).any(axis=1)])

    def closure(reached: Array, edges: Array) -> Array:
        """Extend the mask ``reached`` to every state that ``edges`` lead to."""
        while ((grown := reached | (reached @ edges)) != reached).any():
            reached = grown
        return reached

    closed = ~np.isin(classes, transient_classes)
    ends = np.unique(classes[closure(start > 0, moves > 0) & closed])
    if len(ends) > 1:
        raise ValueError("at gamma = 1 this policy has no differential values: it has several long runs; lower gamma")
    return ~closure(closed & (classes != ends[0]), moves.T > 0)
