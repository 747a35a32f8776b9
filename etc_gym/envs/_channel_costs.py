"""The stage cost and its mean on a channel, as ``docs/maths.md`` derives them.

The tables have a column for each level and one for the level −1, whose threshold is 0. That is the waiting state.
"""

from collections.abc import Callable
from typing import Generic

import numpy as np

from etc_gym._base import Floats
from etc_gym._model import Problem, channel_terms, derived, lattice_tables, silent_table
from etc_gym.envs._arithmetic import Arithmetic, X


class ChannelCosts(Generic[X]):
    def __init__(self, problem: Problem, do: Arithmetic[X]) -> None:
        terms, floor, thresholds = channel_terms(problem), derived(problem).floor, np.append(0, problem.lattice)
        plain, biased = map(np.exp, silent_table(derived(problem).dof, problem.max_age, thresholds[None]))
        failure = np.where(terms.channel.delivery < 1, 1 - terms.channel.delivery, 1)

        def by_level(table: Floats) -> Callable[[X], X]:
            return do.lookup(np.roll(table, -1))  # the flat index −1 wraps round to the end

        self._width: X = do.constant(len(thresholds))
        self._states: X = do.constant(len(failure))
        self._floor: X = do.constant(floor)
        self.threshold: Callable[[X], X] = by_level(thresholds)
        self.fee: Callable[[X], X] = do.lookup(terms.fee)
        self._silent_reward: Callable[[X], X] = by_level(
            -floor - np.pad(lattice_tables(problem).error, ((0, 0), (1, 0)))
        )
        # A hair above S, so that S − S′ is never 0. That changes nothing that a float can hold.
        self._before: Callable[[X], X] = by_level(np.nextafter(plain, 2))
        self._biased_before: Callable[[X], X] = by_level(biased)
        self._after: Callable[[X], X] = by_level(plain[1:])
        self._biased_after: Callable[[X], X] = by_level(biased[1:])
        self._growth: Callable[[X], X] = do.lookup(terms.growth)
        self._failure: Callable[[X], X] = do.lookup(failure)
        self._carried: Callable[[X], X] = do.lookup(terms.carried / failure)
        self._fresh: Callable[[X], X] = do.lookup(terms.fresh / failure)

    def silent_reward(self, age: X, level: X) -> X:
        """Minus the error on arriving at this age under this threshold. At age 0 that is the sensor's own."""
        return self._silent_reward(age * self._width + level)

    def failure_cost(self, age: X, previous: X, level: X, state: X) -> X:
        """What a packet that falls due in this step, and does not arrive, pays in advance."""
        row = age * self._width
        before, after = row + previous, row + level
        plain, biased = self._before(before), self._biased_after(after)
        late: X = (self._biased_before(before) - biased) * self._carried(age * self._states + state)
        late += (plain - biased) * self._fresh(state)
        late /= plain - self._after(after)
        return late

    def expected_reward(self, age: X, previous: X, level: X, state: X) -> X:
        row = age * self._width
        plain, after = self._before(row + previous), row + level
        if_due = self.fee(state) + self._failure(state) * self.failure_cost(age, previous, level, state)
        cost: X = self._biased_after(after) * self._growth(age) + (plain - self._after(after)) * if_due
        cost /= plain
        return -self._floor - cost
