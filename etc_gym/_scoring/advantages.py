"""Q − V of the oracle, along observed paths.

For any V, with Q one exact step from it, any policy costs V(start) + E Σ αᵗ (Q(sₜ, aₜ) − V(sₜ)), and at α = 1 the mean
of that term is what it adds to the average cost (Kakade and Langford, 2002). Take from both the value of a packet that
falls due at once. What is left of Q is the chance of silence times what silence adds, and what is left of V is its
saving.
"""

from collections.abc import Callable
from functools import partial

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
"""From observations (T, k, 2+F) and actions (T, k) to terms (T, k). Each call goes on where the last one ended."""
_DECADES, _POINTS = 9, 4_000


def advantages(problem: Problem) -> Callable[[], Advantages]:
    """Makes the function for one batch of rollouts."""
    if is_hidden(problem):
        controller = bracket(problem).controller
        onward = controller.onward()
        return lambda: _Hidden(controller, onward)
    if problem.channel is not None:
        best = channel_optimum.optimum(problem, problem.lattice)
        tables = channel_optimum.backup(channel_terms(problem), best.silent, best.values)
        return lambda: partial(_on_channel, problem, best.silent.log_silent, tables)
    excess = float(renewal.cycles(problem, solve(problem).thresholds).excess(problem))
    if problem.continuous:
        function = _Continuous(problem, excess)
        return lambda: function
    solved = bellman.backup(problem, renewal.price(problem, excess))
    return lambda: partial(_on_lattice, problem, solved)


def _levels(problem: Problem, observations: Array, actions: Array) -> tuple[Array, Array, Array]:
    """The ages, the levels of δ, and those applied."""
    ages, levels = spaces.states(problem, observations)
    asked = spaces.levels(problem, actions.ravel(), actions.size).reshape(ages.shape)
    return ages, levels, np.where(ages > 0, np.minimum(asked, levels), asked)


def _on_lattice(problem: Problem, solved: bellman.Backup, observations: Array, actions: Array) -> Floats:
    (ages, levels, applied), log_silent = _levels(problem, observations, actions), lattice_table(problem).log_silent
    log_size = log_silent[ages + 1, applied] - log_silent[ages, levels] + solved.log_onward[ages, applied]
    return np.asarray(solved.sign[ages, applied] * saturating_exp(log_size) - solved.savings[ages, levels])


def _on_channel(
    problem: Problem, log_silent: Floats, tables: channel_optimum.Backup, observations: Array, actions: Array
) -> Floats:
    (ages, levels, applied), states = (
        _levels(problem, observations, actions),
        spaces.channel_states(problem, observations),
    )
    stay, now = np.exp(log_silent[ages + 1, applied] - log_silent[ages, levels]), (ages, states, levels)
    terms = stay * tables.onward[ages, states, applied] + (tables.if_due[now] - tables.values[now])
    return np.where(observations[..., 1] > 0, terms, 0)  # while a packet waits, no action has an effect


class _Hidden:
    """The controller runs alongside. Its values depend on the true state too, which the exact belief averages out."""

    def __init__(self, controller: Controller, onward: Floats) -> None:
        self._controller, self._onward, self._posterior = controller, onward, Posterior(controller.problem)
        self._pair = np.zeros(controller.beliefs.shape, np.intp)  # one that cannot occur has no weight
        self._pair[controller.pairs] = np.arange(onward.shape[1])
        self._points: Ints | None = None
        self._belief: Floats | None = None

    def __call__(self, observations: Array, actions: Array) -> Floats:
        controller, log_silent = self._controller, lattice_table(self._controller.problem).log_silent
        terms = np.empty(actions.shape)
        for step, (ages, levels, applied) in enumerate(
            zip(*_levels(controller.problem, observations, actions), strict=True)
        ):
            self._points = controller.moved(self._points, observations[step])
            self._belief = self._posterior.after(self._belief, observations[step])
            both = np.array([applied, np.minimum(controller.actions[ages, self._points, levels], levels)])
            onward = self._onward[ages[:, None], self._pair[self._points], both[..., None]]
            stay = np.exp(log_silent[ages + 1, both] - log_silent[ages, levels])
            terms[step] = np.subtract(*stay * np.einsum("akh,kh->ak", onward, self._belief))
        return np.where(observations[..., 1] > 0, terms, 0)


class _Continuous:
    """V is the optimum's on a geometric grid, and linear between its points."""

    def __init__(self, problem: Problem, excess: float) -> None:
        self._problem, self._price, self._top = problem, renewal.price(problem, excess), derived(problem).top_threshold
        grid = self._top * np.logspace(-_DECADES, 0, min(_POINTS, limits.MAX_CELLS // problem.max_age))
        log_silent, log_error = log_silence(problem, np.arange(1, problem.max_age + 1)[:, None], grid)
        self._savings = savings = np.zeros((problem.max_age + 2, len(grid)))
        for age in range(problem.max_age - 1, 0, -1):
            gain = self._price - saturating_exp(log_error[age]) - problem.discount * savings[age + 1]
            log_gain = log_silent[age] + np.log(np.maximum(gain, 1e-300))
            savings[age] = -np.exp(np.maximum.accumulate(log_gain) - log_silent[age - 1])
        savings[0] = excess - problem.kappa

    def __call__(self, observations: Array, actions: Array) -> Floats:
        problem, ages, shown = self._problem, observations[..., 0].astype(np.intp), observations[..., 1].astype(float)
        asked = spaces.continuous_thresholds(actions.ravel(), actions.size, self._top).reshape(ages.shape)
        applied = np.minimum(asked, shown)
        log_after, log_error = log_silence(problem, np.minimum(ages + 1, problem.max_age), applied)
        log_before = np.where(ages > 0, chi2.log_cdf(np.maximum(ages, 1) * derived(problem).dof, shown), 0)
        log_stay = np.where(ages < problem.max_age, chi2.log_ratio(log_after, log_before), -np.inf)
        later = np.exp(log_stay) * (problem.discount * self._saving(ages + 1, applied) - self._price)
        return np.asarray(saturating_exp(log_stay + log_error) + later - self._saving(ages, shown))

    def _saving(self, ages: Array, ceilings: Floats) -> Floats:
        last = self._savings.shape[1] - 1
        position = np.clip(last * (1 + np.log10(np.maximum(ceilings / self._top, 1e-99)) / _DECADES), 0, last - 1e-9)
        below, share = position.astype(np.intp), position % 1
        return np.asarray((1 - share) * self._savings[ages, below] + share * self._savings[ages, below + 1])
