"""A policy's values with continuous actions and no channel.

From any state a deterministic policy follows one sequence of thresholds until it sends. The state's relative cost is
the expected sum of α^t·(stage cost − tr ΓP̄ − g) over those steps, where g is the policy's excess. As in
``lattice_values``, that is the state's cost less the cost of the state just after a transmission.
"""

from collections.abc import Callable

import numpy as np

from etc_gym._base import Array, Floats, Ints
from etc_gym._model import Problem, chi2, derived, log_silence, saturating_exp, spaces
from etc_gym._oracle import renewal


class ContinuousValues:
    """The relative costs and the occupancy of one policy.

    ``problem`` has the agent's discount. ``policy`` maps observations to actions, or is ``None`` if the user gave only
    a schedule.

    Attributes:
        schedule: (M,), the thresholds that the policy applies after a transmission.
        excess: g, the policy's cost per step beyond tr ΓP̄.
    """

    def __init__(self, problem: Problem, schedule: Floats, policy: Callable[[Array], Array] | None) -> None:
        self._problem = problem
        self._policy = policy
        self.schedule = schedule
        self._cycle = renewal.cycles(problem, self.schedule)
        self.excess = float(self._cycle.excess(problem))
        self._ceilings = np.append(derived(problem).top_threshold, self.schedule)

    def occupancy(self) -> tuple[Ints, Floats, Floats]:
        """The age, δ and long-run share of the steps of each state that the policy visits: three arrays (s,)."""
        (ages,) = self._cycle.reached.nonzero()
        return ages, self._ceilings[ages], self._cycle.reached[ages] / self._cycle.reached.sum()

    def relative(self, ages: Ints, ceilings: Floats, first: Floats | None = None) -> Floats:
        """The relative costs, (k,), of the states with these ``ages`` and δ (``ceilings``), each (k,).

        With ``first``, (k,), the first step asks for those thresholds and not the policy's, which gives Q in place of
        V. All states advance together, so the policy is called at most M times.
        """
        problem = self._problem
        values = np.zeros(len(ages))
        rows = np.arange(len(ages))  # the entries of ``values`` whose silence may still go on
        weights = np.ones(len(ages))  # α^t times the probability that it has lasted t more steps
        log_silent = np.where(ages > 0, chi2.log_cdf(np.maximum(ages, 1) * derived(problem).dof, ceilings), 0.0)
        checked = False
        while True:
            must_send = ages == problem.max_age
            values[rows[must_send]] += weights[must_send] * (problem.kappa - self.excess)
            if not (going := ~must_send & (weights > 0)).any():
                return values
            rows, ages, ceilings, weights, log_silent = (
                each[going] for each in (rows, ages, ceilings, weights, log_silent)
            )
            if first is None:
                asked = self._requested_thresholds(ages, ceilings, check=not checked)
                checked = True
            else:
                asked = first[going]
                first = None
            ceilings = np.where(ages > 0, np.minimum(asked, ceilings), asked)
            ages = ages + 1
            log_after, log_error = log_silence(problem, ages, ceilings)
            log_stay = chi2.log_ratio(log_after, log_silent)
            log_silent = log_after
            cost = saturating_exp(log_stay + log_error) - np.expm1(log_stay) * problem.kappa
            values[rows] += weights * (cost - self.excess)
            weights = weights * problem.discount * np.exp(log_stay)

    def _requested_thresholds(self, ages: Ints, ceilings: Floats, check: bool) -> Floats:
        """The thresholds, (k,), that the policy asks for in these states.

        With ``check``, the schedule's own states join the batch. A policy that has trained on since g was computed then
        gives another schedule, and is refused.
        """
        problem = self._problem
        count = len(ages)
        top = derived(problem).top_threshold
        if self._policy is None:
            return self.schedule[ages]
        if check:
            ages = np.append(ages, np.arange(problem.max_age))
            ceilings = np.append(ceilings, self._ceilings[:-1])
        answer = self._policy(spaces.observations(problem, ages, ceilings))
        asked = spaces.continuous_thresholds(answer, len(ages), top)
        if check and np.abs(np.minimum(asked, ceilings)[count:] - self.schedule).max() > 1e-4 * top:
            raise ValueError("the policy has changed since true_values was called; call it again")
        return asked[:count]
