"""A policy's values with continuous actions and no channel, where each is the cost of one schedule.

As in ``lattice_values``, they are relative to the state just after a transmission.
"""

from collections.abc import Callable

import numpy as np

from etc_gym._base import Array, Floats, Ints
from etc_gym._model import Problem, chi2, derived, log_silence, saturating_exp, spaces
from etc_gym._oracle import renewal


class ContinuousValues:
    """``problem`` has the agent's discount, and ``policy`` is ``None`` where the schedule is all there is.

    Attributes:
        schedule: the thresholds in force after a transmission.
        excess: g.
    """

    def __init__(self, problem: Problem, schedule: Floats, policy: Callable[[Array], Array] | None) -> None:
        self._problem, self.schedule, self._policy = problem, schedule, policy
        self._cycle = renewal.cycles(problem, self.schedule)
        self.excess = float(self._cycle.excess(problem))
        self._ceilings = np.append(derived(problem).top_threshold, self.schedule)

    def occupancy(self) -> tuple[Ints, Floats, Floats]:
        """The ages and δ that are visited in the long run, and their shares."""
        (ages,) = self._cycle.reached.nonzero()
        return ages, self._ceilings[ages], self._cycle.reached[ages] / self._cycle.reached.sum()

    def relative(self, ages: Ints, ceilings: Floats, first: Floats | None = None) -> Floats:
        """From these states, under the thresholds ``first`` and then the policy's. It is called at most M times."""
        problem = self._problem
        values, rows, weights = np.zeros(len(ages)), np.arange(len(ages)), np.ones(len(ages))
        log_silent = np.where(ages > 0, chi2.log_cdf(np.maximum(ages, 1) * derived(problem).dof, ceilings), 0.0)
        checked = False
        while True:
            last = ages == problem.max_age
            values[rows[last]] += weights[last] * (problem.kappa - self.excess)
            if not (going := ~last & (weights > 0)).any():
                return values
            rows, ages, ceilings, weights, log_silent = (
                each[going] for each in (rows, ages, ceilings, weights, log_silent)
            )
            asked = self._asked(ages, ceilings, check=not checked) if first is None else first[going]
            checked, first = checked or first is None, None
            ceilings, ages = np.where(ages > 0, np.minimum(asked, ceilings), asked), ages + 1
            log_after, log_error = log_silence(problem, ages, ceilings)
            log_stay, log_silent = chi2.log_ratio(log_after, log_silent), log_after
            cost = saturating_exp(log_stay + log_error) - np.expm1(log_stay) * problem.kappa
            values[rows] += weights * (cost - self.excess)
            weights = weights * problem.discount * np.exp(log_stay)

    def _asked(self, ages: Ints, ceilings: Floats, check: bool) -> Floats:
        """With ``check``, the same call makes sure that the policy is still the one that g came from."""
        problem, count, top = self._problem, len(ages), derived(self._problem).top_threshold
        if self._policy is None:
            return self.schedule[ages]
        if check:
            ages, ceilings = np.append(ages, np.arange(problem.max_age)), np.append(ceilings, self._ceilings[:-1])
        answer = self._policy(spaces.observations(problem, ages, ceilings))
        asked = spaces.continuous_thresholds(answer, len(ages), top)
        if check and np.abs(np.minimum(asked, ceilings)[count:] - self.schedule).max() > 1e-4 * top:
            raise ValueError("the policy has changed since true_values was called; call it again")
        return asked[:count]
