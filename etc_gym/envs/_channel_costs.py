"""The stage cost on a channel, and its mean given the state and the action. ``docs/maths.md`` derives both.

Take a step at age t, in the channel state h, that applies the threshold u after the threshold δ. Write

    S = F_{tq}(δ),   B = F_{tq+2}(δ),   S′ = F_{(t+1)q}(u),   B′ = F_{(t+1)q+2}(u).

A packet falls due with probability (S − S′)/S, and is then delivered with probability ρ(h). The mean cost of the error
that failed packets leave behind is late/S, where

    late = B·(K_{t+1} − K_1) + S·K_1 − B′·K_{t+1}.

The stage cost charges this only when a packet fails, so a failure pays (late / (1 − ρ)) / (S − S′). The numerator and
the denominator are each a term in δ minus a term in u. The tables hold the numerator's term as the real part of a
complex number and the denominator's as the imaginary part, which halves the look-ups.

The tables have shape (M+1, H, N+1), by age, channel state and level. The extra level is −1: a packet waits, and the
threshold is 0.
"""

from collections.abc import Callable
from typing import Generic

import numpy as np

from etc_gym._base import Array
from etc_gym._model import Problem, channel_terms, derived, lattice_errors, silence_table
from etc_gym.envs._arithmetic import Arithmetic, X


class ChannelCosts(Generic[X]):
    """The rewards of a problem with a channel. Only the tables that ``reward`` needs are built.

    Attributes:
        threshold: maps a level to its threshold.
        fee: maps a channel state to what a due packet costs there: κ times the price, or 0 where it is blocked.
    """

    def __init__(self, problem: Problem, reward: str, arithmetic: Arithmetic[X]) -> None:
        terms = channel_terms(problem)
        filter_error = derived(problem).filter_error
        thresholds = np.append(0, problem.lattice)
        # S and B, each of shape (M+2, 1, N+1).
        silent, biased = (np.exp(each)[:, None] for each in silence_table(problem, thresholds[None]))
        # 1 − ρ. Where no packet can fail the K are 0, and 1 stands in to avoid 0/0.
        failure = np.where(terms.channel.delivery < 1, 1 - terms.channel.delivery, 1)
        carried = (terms.carried / failure)[..., None]  # (K_{t+1} − K_1) / (1 − ρ)
        fresh = (terms.fresh / failure)[:, None]  # K_1 / (1 − ρ)

        def by_level(table: Array) -> Callable[[X], X]:
            """Shift the table by one entry, so that level l of a row is at the row's start plus l, even for l = −1."""
            return arithmetic.lookup(np.roll(table, -1))

        self._n_levels: X = arithmetic.constant(len(thresholds))
        self._n_states: X = arithmetic.constant(len(failure))
        self._table_size: X = arithmetic.constant(carried.size * len(thresholds))
        self._filter_error: X = arithmetic.constant(filter_error)
        self._is_batch = isinstance(self._filter_error, np.ndarray)
        self.threshold: Callable[[X], X] = by_level(thresholds)
        self.fee: Callable[[X], X] = arithmetic.lookup(terms.fee)
        self._failure: Callable[[X], X] = arithmetic.lookup(failure)
        if reward == "realized":
            return
        # S is raised by its last digit, so that S − S′ is never 0.
        self._ceiling_terms: Callable[[X], X] = by_level(
            biased[:-1] * carried + silent[:-1] * fresh + 1j * np.nextafter(silent[:-1], 2)
        )
        self._level_terms: Callable[[X], X] = by_level(biased[1:] * (carried + fresh) + 1j * silent[1:])
        if reward == "stage":
            silent_error = np.pad(lattice_errors(problem)[1:], ((0, 0), (1, 0)))[:, None]
            # Two tables, one after the other: for a silent step, and for a step with a due packet.
            costs = np.array(np.broadcast_arrays(silent_error, terms.fee[:, None]))
            self._base_reward: Callable[[X], X] = by_level(-filter_error - costs)
        else:
            # B′·T_{t+1}, by age and level alone.
            self._silent_cost: Callable[[X], X] = by_level(biased[1:] * terms.growth[:, None, None])

    def reward(self, age: X, ceiling: X, level: X, state: X, due: X, failed: X) -> X:
        """Minus the stage cost.

        Args:
            age, ceiling, state: t, the level of δ, and h, all from before the step.
            level: the level of u.
            due: 1 where a packet was due, and 0 elsewhere.
            failed: 1.0 where a due packet was blocked or lost, and 0.0 elsewhere. It is overwritten.
        """
        row = age * self._n_states
        row += state
        row *= self._n_levels
        cell = row + level
        reward: X = self._base_reward(cell + due * self._table_size)
        if self._is_batch or failed:
            fraction = self._ceiling_terms(row + ceiling)
            fraction -= self._level_terms(cell)
            failed *= fraction.real
            failed /= fraction.imag
            reward -= failed
        return reward

    def expected_reward(self, age: X, ceiling: X, level: X, state: X) -> X:
        """Minus the mean stage cost, tr ΓP̄ + (B′·T_{t+1} + (S − S′)·fee + late) / S. Arguments are as in ``reward``."""
        row = (age * self._n_states + state) * self._n_levels
        ceiling_terms = self._ceiling_terms(row + ceiling)
        fraction = ceiling_terms - self._level_terms(row + level)
        cost = self._silent_cost(age * self._n_levels + level) + fraction.imag * self.fee(state)
        cost += fraction.real * self._failure(state)
        reward: X = -self._filter_error - cost / ceiling_terms.imag
        return reward
