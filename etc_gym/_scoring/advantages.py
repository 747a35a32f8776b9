"""The oracle's advantages Q − V along observed rollouts, from which ``estimate`` gets a policy's cost.

Let V be any value function, and Q one exact Bellman step from it. Then any policy costs

    J = V(start) + E Σ αᵗ (Q(sₜ, aₜ) − V(sₜ)),

and at α = 1 the mean advantage is what the policy adds to the average cost (Kakade and Langford, 2002).

Subtract D, the value of a packet falling due at once, from Q and V. Then Q − D = P(silent)·(continuation value), and
V − D is the same product under the oracle's action. V − D is called the state's *saving*, and is negative if it saves.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from etc_gym._base import Array, Floats, Ints, limits
from etc_gym._beliefs import Controller, bracket
from etc_gym._model import (
    Posterior,
    Problem,
    channel_terms,
    chi2,
    derived,
    is_hidden,
    lattice_table,
    log_silence,
    saturating_exp,
    spaces,
)
from etc_gym._oracle import bellman, channel_optimum, renewal
from etc_gym._scoring.solution import solve

Advantages = Callable[[Array, Array], Floats]
"""Maps observations (T, k, 2+F) and actions (T, k) to advantages (T, k). Each call continues the same k rollouts."""
StateAdvantages = Callable[[Array, Array, Ints], Floats]
"""Maps observations (k, 2+F), actions (k,) and the true channel states (k,) to advantages (k,)."""

DECADES = 9
"""With continuous actions, V is tabulated from the top threshold down through this many powers of ten."""
_POINTS = 4_000


def advantages(problem: Problem) -> Callable[[], Advantages]:
    """Solve the problem, and return a factory of ``Advantages``. Each batch of rollouts needs a new one."""
    if is_hidden(problem):
        controller = bracket(problem).controller
        continuation = controller.continuation_values()
        return lambda: _HiddenAdvantages(controller, continuation)
    in_state = state_advantages(problem)

    def observed(observations: Array, actions: Array) -> Floats:
        return in_state(observations, actions, spaces.channel_states(problem, observations))

    return lambda: observed


@lru_cache(maxsize=1)
def state_advantages(problem: Problem) -> StateAdvantages:
    """The advantages relative to an oracle that sees the channel's state, even if the policy does not."""
    if problem.channel is not None:
        best = channel_optimum.optimum(problem, problem.lattice)
        tables = channel_optimum.backup(channel_terms(problem), best.silent, best.values)
        return partial(_on_channel, problem, best.silent.log_silent, tables)
    excess = float(renewal.cycles(problem, solve(problem).thresholds).excess(problem))
    function: Advantages
    if problem.continuous:
        function = _ContinuousAdvantages(problem, excess)
    else:
        function = partial(_on_lattice, problem, bellman.backup(problem, renewal.price(problem, excess)))
    return lambda observations, actions, states: function(observations, actions)


def _levels(problem: Problem, observations: Array, actions: Array) -> tuple[Array, Array, Array]:
    """The ages, the levels of δ, and the levels that the actions apply: each (T, k)."""
    ages, levels = spaces.states(problem, observations)
    asked = spaces.levels(problem, actions.ravel(), actions.size).reshape(ages.shape)
    return ages, levels, np.where(ages > 0, np.minimum(asked, levels), asked)


def _on_lattice(problem: Problem, solved: bellman.Backup, observations: Array, actions: Array) -> Floats:
    """The advantages with no channel. The product is taken in logarithms, since its factors may not fit a float."""
    ages, levels, applied = _levels(problem, observations, actions)
    log_silent = lattice_table(problem).log_silent
    log_size = log_silent[ages + 1, applied] - log_silent[ages, levels] + solved.log_continuation[ages, applied]
    return np.asarray(solved.sign[ages, applied] * saturating_exp(log_size) - solved.savings[ages, levels])


def _on_channel(
    problem: Problem,
    log_silent: Floats,
    tables: channel_optimum.Backup,
    observations: Array,
    actions: Array,
    states: Ints,
) -> Floats:
    """The advantages on a channel whose state the agent sees."""
    ages, levels, applied = _levels(problem, observations, actions)
    stays_silent = np.exp(log_silent[ages + 1, applied] - log_silent[ages, levels])
    saving = tables.values[ages, states, levels] - tables.if_due[ages, states, levels]
    return _zero_while_waiting(stays_silent * tables.continuation[ages, states, applied] - saving, observations)


def _zero_while_waiting(advantages: Floats, observations: Array) -> Floats:
    """While a packet waits for delivery, δ is shown as 0 and no action has an effect."""
    return np.where(observations[..., 1] > 0, advantages, 0)


class _HiddenAdvantages:
    """The advantages on a hidden channel, relative to the best controller, which is run on the same observations.

    The controller's values depend on its point and on the true state. The exact posterior averages the latter out.
    """

    def __init__(self, controller: Controller, continuation: Floats) -> None:
        self._controller = controller
        self._continuation = continuation
        self._posterior = Posterior(controller.problem)
        # By point and true state. A pair that cannot occur keeps the index 0, and the posterior gives it no weight.
        self._pair_index = np.zeros(controller.beliefs.shape, np.intp)
        self._pair_index[controller.pairs] = np.arange(continuation.shape[1])
        self._points: Ints | None = None
        self._belief: Floats | None = None

    def __call__(self, observations: Array, actions: Array) -> Floats:
        controller = self._controller
        log_silent = lattice_table(controller.problem).log_silent
        steps = zip(*_levels(controller.problem, observations, actions), strict=True)
        result = np.empty(actions.shape)
        for step, (ages, levels, applied) in enumerate(steps):
            self._points = controller.moved(self._points, observations[step])
            self._belief = self._posterior.after(self._belief, observations[step])
            controller_applied = np.minimum(controller.actions[ages, self._points, levels], levels)
            both = np.array([applied, controller_applied])  # (2, k): the policy's level gives Q, and the other V.
            continuation = self._continuation[ages[:, None], self._pair_index[self._points], both[..., None]]
            stays_silent = np.exp(log_silent[ages + 1, both] - log_silent[ages, levels])
            q, v = stays_silent * np.einsum("akh,kh->ak", continuation, self._belief)
            result[step] = q - v
        return _zero_while_waiting(result, observations)


class _ContinuousAdvantages:
    """The advantages with continuous actions and no channel.

    V comes from the recursion of ``_oracle/bellman.py`` on a geometric grid of thresholds, and is interpolated between
    them. Q is exact for that V, so the interpolation adds no bias.
    """

    def __init__(self, problem: Problem, excess: float) -> None:
        self._problem = problem
        self._price = renewal.price(problem, excess)
        self._top = derived(problem).top_threshold
        grid = self._top * np.logspace(-DECADES, 0, min(_POINTS, limits.MAX_CELLS // problem.max_age))
        log_silent, log_error = log_silence(problem, np.arange(1, problem.max_age + 1)[:, None], grid)
        savings = np.zeros((problem.max_age + 2, len(grid)))
        for age in range(problem.max_age - 1, 0, -1):
            gain = self._price - saturating_exp(log_error[age]) - problem.discount * savings[age + 1]
            log_gain = log_silent[age] + np.log(np.maximum(gain, 1e-300))
            savings[age] = -np.exp(np.maximum.accumulate(log_gain) - log_silent[age - 1])
        savings[0] = excess - problem.kappa
        self._savings = savings

    def __call__(self, observations: Array, actions: Array) -> Floats:
        problem = self._problem
        ages = observations[..., 0].astype(np.intp)
        ceilings = observations[..., 1].astype(float)  # δ
        asked = spaces.continuous_thresholds(actions.ravel(), actions.size, self._top).reshape(ages.shape)
        applied = np.minimum(asked, ceilings)
        log_after, log_error = log_silence(problem, np.minimum(ages + 1, problem.max_age), applied)
        log_before = np.where(ages > 0, chi2.log_cdf(np.maximum(ages, 1) * derived(problem).dof, ceilings), 0)
        log_stay = np.where(ages < problem.max_age, chi2.log_ratio(log_after, log_before), -np.inf)
        later = np.exp(log_stay) * (problem.discount * self._saving(ages + 1, applied) - self._price)
        return np.asarray(saturating_exp(log_stay + log_error) + later - self._saving(ages, ceilings))

    def _saving(self, ages: Array, ceilings: Floats) -> Floats:
        """V − D in the states (age, δ), interpolated linearly in log δ."""
        last = self._savings.shape[1] - 1
        position = np.clip(last * (1 + np.log10(np.maximum(ceilings / self._top, 1e-99)) / DECADES), 0, last - 1e-9)
        below = position.astype(np.intp)
        share = position % 1
        return np.asarray((1 - share) * self._savings[ages, below] + share * self._savings[ages, below + 1])
