"""The stage cost and its mean on a channel, as ``docs/maths.md`` derives them.

The tables go by age, channel state and level, with a column for the level −1, whose threshold is 0: the waiting state.

A failure pays late / ((1 − ρ)(S − S′)), where late = (B·(K_{t+1} − K_1) + S·K_1) − B′·K_{t+1}. Both parts of that
fraction are a term in δ less a term in u. So they are stored as one complex number, which halves the look-ups.
"""

from collections.abc import Callable
from typing import Generic

import numpy as np

from etc_gym._base import Array
from etc_gym._model import Problem, channel_terms, derived, lattice_errors, silence_table
from etc_gym.envs._arithmetic import Arithmetic, X


class ChannelCosts(Generic[X]):
    def __init__(self, problem: Problem, reward: str, do: Arithmetic[X]) -> None:
        terms, floor, thresholds = channel_terms(problem), derived(problem).filter_error, np.append(0, problem.lattice)
        plain, biased = (np.exp(each)[:, None] for each in silence_table(problem, thresholds[None]))
        failure = np.where(terms.channel.delivery < 1, 1 - terms.channel.delivery, 1)
        carried, fresh = (terms.carried / failure)[..., None], (terms.fresh / failure)[:, None]

        def by_level(table: Array) -> Callable[[X], X]:
            return do.lookup(np.roll(table, -1))  # the flat index −1 wraps round to the end

        self._width: X = do.constant(len(thresholds))
        self._states: X = do.constant(len(failure))
        self._half: X = do.constant(carried.size * len(thresholds))
        self._floor: X = do.constant(floor)
        self._is_batch = isinstance(self._floor, np.ndarray)
        self.threshold: Callable[[X], X] = by_level(thresholds)
        self.fee: Callable[[X], X] = do.lookup(terms.fee)
        self._failure: Callable[[X], X] = do.lookup(failure)
        if reward == "realized":
            return
        # S is raised by its last digit, so that S − S′ is never 0.
        self._before: Callable[[X], X] = by_level(
            biased[:-1] * carried + plain[:-1] * fresh + 1j * np.nextafter(plain[:-1], 2)
        )
        self._after: Callable[[X], X] = by_level(biased[1:] * (carried + fresh) + 1j * plain[1:])
        if reward == "stage":
            error = np.pad(lattice_errors(problem)[1:], ((0, 0), (1, 0)))[:, None]
            self._outcome: Callable[[X], X] = by_level(
                -floor - np.array(np.broadcast_arrays(error, terms.fee[:, None]))
            )
        else:
            self._growth: Callable[[X], X] = by_level(biased[1:] * terms.growth[:, None, None])

    def reward(self, age: X, previous: X, level: X, state: X, due: X, failed: X) -> X:
        """Minus the stage cost. ``due`` is 0 or 1, and ``failed``, which is overwritten, 0.0 or 1.0."""
        row = age * self._states
        row += state
        row *= self._width
        after = row + level
        reward: X = self._outcome(after + due * self._half)
        if self._is_batch or failed:
            parts = self._before(row + previous)
            parts -= self._after(after)
            failed *= parts.real
            failed /= parts.imag
            reward -= failed
        return reward

    def expected_reward(self, age: X, previous: X, level: X, state: X) -> X:
        row = (age * self._states + state) * self._width
        before = self._before(row + previous)
        parts = before - self._after(row + level)
        cost = (
            self._growth(age * self._width + level) + parts.imag * self.fee(state) + parts.real * self._failure(state)
        )
        reward: X = -self._floor - cost / before.imag
        return reward
