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
threshold is 0. In a network, the kinds' tables are laid end to end.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import numpy as np

from etc_gym._base import Array, Floats
from etc_gym._model import Problem, channel_terms, derived, lattice_errors, silence_table
from etc_gym.envs._arithmetic import X
from etc_gym.envs._kinds import Kinds, end_to_end, starts


class ChannelCosts(Generic[X]):
    """The rewards of problems with a channel. Only the tables that ``reward`` needs are built.

    Attributes:
        threshold: maps a level to its threshold.
        fee: maps a channel state to what a due packet costs there: κ times the price, or 0 where it is blocked.
    """

    def __init__(self, kinds: Kinds[X], reward: str) -> None:
        problems = kinds.problems
        arithmetic = kinds.arithmetic
        terms = [channel_terms(problem) for problem in problems]
        n_levels = problems[0].n_thresholds + 1
        table_sizes = [each.carried.size * n_levels for each in terms]

        def by_level(tables: Sequence[Array]) -> Callable[[X], X]:
            """Shift the table by one entry, so that level l of a row is at the row's start plus l, even for l = −1."""
            return arithmetic.lookup(np.roll(end_to_end(tables), -1))

        # The row of the age t and the channel state h starts at t·age_stride + first_row(h).
        self._age_stride: X = kinds.constant([len(each.fee) * n_levels for each in terms])
        self._first_row: Callable[[X], X] = kinds.lookup(
            [
                start + n_levels * np.arange(len(each.fee))
                for start, each in zip(starts(table_sizes), terms, strict=True)
            ]
        )
        self._table_size: X = arithmetic.constant(sum(table_sizes))
        self._filter_error: X = kinds.constant([derived(problem).filter_error for problem in problems])
        self._is_batch = isinstance(self._filter_error, np.ndarray)
        self._lattices: Callable[[X], X] = by_level([np.append(0, problem.lattice) for problem in problems])
        self._lattice_start: X = kinds.index * n_levels
        self.threshold: Callable[[X], X] = self._lattices if len(problems) == 1 else self._own_threshold
        self.fee: Callable[[X], X] = kinds.lookup([each.fee for each in terms])
        self._failure: Callable[[X], X] = kinds.lookup([_failure(problem) for problem in problems])
        self._can_send: Callable[[X], X] = kinds.lookup([~each.channel.blocked for each in terms])
        if reward == "realized":
            return
        tables = [_tables(problem) for problem in problems]
        self._ceiling_terms: Callable[[X], X] = by_level([each.ceiling_terms for each in tables])
        self._level_terms: Callable[[X], X] = by_level([each.level_terms for each in tables])
        if reward == "stage":
            # Two tables, one after the other: for a silent step, and for a step with a due packet.
            self._base_reward: Callable[[X], X] = by_level(
                [each.silent_reward for each in tables] + [each.due_reward for each in tables]
            )
        else:
            self._silent_cost: Callable[[X], X] = by_level([each.silent_cost for each in tables])

    def reward(self, age: X, ceiling: X, level: X, state: X, due: X, failed: X) -> X:
        """Minus the stage cost.

        Args:
            age, ceiling, state: t, the level of δ, and h, all from before the step.
            level: the level of u.
            due: 1 where a packet was due, and 0 elsewhere.
            failed: 1.0 where a due packet was blocked or lost, and 0.0 elsewhere. It is overwritten.
        """
        row = age * self._age_stride
        row += self._first_row(state)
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
        row = age * self._age_stride + self._first_row(state)
        ceiling_terms = self._ceiling_terms(row + ceiling)
        fraction = ceiling_terms - self._level_terms(row + level)
        cost = self._silent_cost(row + level) + fraction.imag * self.fee(state)
        cost += fraction.real * self._failure(state)
        reward: X = -self._filter_error - cost / ceiling_terms.imag
        return reward

    def chance_of_sending(self, age: X, ceiling: X, level: X, state: X) -> X:
        """(S − S′)/S, or 0 where the channel is blocked. Arguments are as in ``reward``."""
        row = age * self._age_stride + self._first_row(state)
        chance: X = 1 - self._level_terms(row + level).imag / self._ceiling_terms(row + ceiling).imag
        return chance * self._can_send(state)

    def _own_threshold(self, level: X) -> X:
        return self._lattices(self._lattice_start + level)


class _Tables(NamedTuple):
    """One problem's tables, each of shape (M+1, H, N+1).

    Attributes:
        ceiling_terms, level_terms: the terms in δ and in u of what a failure pays.
        silent_reward, due_reward: minus the stage cost of a silent step, and of one whose packet does not fail.
        silent_cost: B′·T_{t+1}.
    """

    ceiling_terms: Array
    level_terms: Array
    silent_reward: Floats
    due_reward: Floats
    silent_cost: Floats


def _tables(problem: Problem) -> _Tables:
    terms = channel_terms(problem)
    filter_error = derived(problem).filter_error
    # S and B, each of shape (M+2, 1, N+1).
    silent, biased = (np.exp(each)[:, None] for each in silence_table(problem, np.append(0, problem.lattice)[None]))
    carried = (terms.carried / _failure(problem))[..., None]  # (K_{t+1} − K_1) / (1 − ρ)
    fresh = (terms.fresh / _failure(problem))[:, None]  # K_1 / (1 − ρ)
    tables = _Tables(
        # S is raised by its last digit, so that S − S′ is never 0.
        ceiling_terms=biased[:-1] * carried + silent[:-1] * fresh + 1j * np.nextafter(silent[:-1], 2),
        level_terms=biased[1:] * (carried + fresh) + 1j * silent[1:],
        silent_reward=-filter_error - np.pad(lattice_errors(problem)[1:], ((0, 0), (1, 0)))[:, None],
        due_reward=-filter_error - terms.fee[:, None],
        silent_cost=biased[1:] * terms.growth[:, None, None],
    )
    return _Tables(*np.broadcast_arrays(*tables))


def _failure(problem: Problem) -> Floats:
    """(H,): 1 − ρ. Where no packet can fail the K are 0, and 1 stands in to avoid 0/0."""
    delivery = channel_terms(problem).channel.delivery
    return np.where(delivery < 1, 1 - delivery, 1)
