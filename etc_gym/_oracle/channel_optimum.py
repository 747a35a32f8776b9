"""The optimal policy on a channel whose state the agent sees, by policy iteration.

``due_chain`` evaluates a policy, which gives its excess g and the relative value D_h of a packet due in state h. This
module improves the policy. At age t, write S and B for S_t(δ) and B_t(δ), and S′ and B′ for S_{t+1}(u) and B_{t+1}(u)
(``_model/silence.py``). T is the error of a silence, and K the error that a failure charges (``_model/lateness.py``).

Let U be a state's relative value times its S. Then the ratio S′/S drops out of the Bellman equation:

    U_t(δ, h) = S·(D_h + K_1) + B·(K_{t+1} − K_1)
                + min over u ≤ δ of [B′·(T_{t+1} − K_{t+1}) − S′·(g + D_h) + α Σ_h′ idle(h, h′)·U_{t+1}(u, h′)].

The term in square brackets does not depend on δ. So one running minimum over u gives the best action for every δ.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.sparse

from etc_gym._base import Floats, Ints
from etc_gym._model import Problem, SilenceTable, applied_levels, channel_terms, chi2, derived, silence_table
from etc_gym._oracle import bellman, due_chain, renewal, ties
from etc_gym._oracle.due_chain import Values
from etc_gym._oracle.paths import Paths, StageTerms, table_policy

_MAX_ITERATIONS = 500
_ROUND_OFF = 1e-12
_MAX_DENSE_STATES = 64
"""Up to this many states, ``idle`` is fastest as a dense matrix."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The optimal policy's figures and values, with the table of S and B (M+2, N) for the thresholds it may use."""

    figures: renewal.Figures
    values: Values
    silent: SilenceTable


@dataclass(frozen=True, eq=False)
class Backup:
    """The greedy actions and relative values in every state. Each table is (M+1, H, N), by age, state and level.

    The action value of the threshold u is Q(δ, u) = if_due(δ) + S′(u)/S(δ)·continuation(u).

    Attributes:
        actions: the best level under each δ.
        values: the relative value under each δ.
        if_due: the relative value under each δ, if a packet were sure to fall due on this step.
        continuation: the continuation value of each u, which is what staying silent adds to ``if_due``.
    """

    actions: Ints
    values: Floats
    if_due: Floats
    continuation: Floats


def optimum(problem: Problem, grid: Floats, surcharge: float = 0.0, guess: Values | None = None) -> Optimum:
    """The best policy whose thresholds are among the increasing, positive ``grid`` (N,).

    At the average cost, ``surcharge`` adds to the price of each transmission. The values include it, and the figures
    do not. A ``guess`` of the values, from a similar problem, saves iterations.
    """
    terms = channel_terms(problem)
    if surcharge:
        terms = replace(terms, fee=terms.fee + surcharge * ~terms.channel.blocked)
    silent = silence_table(problem, grid[None])
    improve = Improvement(terms, silent)
    filter_error = derived(problem).filter_error
    if guess is None:
        actions, _ = improve(excess=terms.growth[0], due=terms.fee + terms.fresh)  # Any rough g and D will do.
    else:
        actions, _ = improve(guess.excess, guess.due)
    converged = False
    for _ in range(_MAX_ITERATIONS):
        paths = Paths(terms.idle, silent, table_policy(actions))
        silences = cache(paths.silences)  # The figures below need the same totals again.
        values = due_chain.values(terms, silences(terms))
        if not np.isfinite(values.due).all():
            break
        actions, improved_delivered = improve(values.excess, values.due)
        if converged or paths.agree_with(actions):
            figures = due_chain.figures(problem, silences)
            # The figures stay accurate on an ill-conditioned chain, so they show whether the values can be trusted.
            cost_per_step = renewal.criterion(figures) * (1 - problem.discount if problem.discount < 1 else 1)
            cost_per_step += surcharge * figures.rate
            if abs(filter_error + values.excess - cost_per_step) > 1e-7 * cost_per_step:
                break
            return Optimum(figures, values, silent)
        # Tied actions can swap for ever, so an iteration that gains only round-off is the last.
        scale = np.abs(values.delivered) + abs(values.excess) + filter_error + terms.growth[0]
        converged = bool((values.delivered - improved_delivered <= _ROUND_OFF * scale).all())
    raise ValueError(
        "the optimum on this channel cannot be computed accurately, since its states barely communicate or their costs "
        "are too far apart; raise its smallest chances, or lower max_age or spacing"
    )


class Improvement:
    """The step of policy improvement: one backward pass of the module's equation for U.

    The parts of the equation that depend on neither g nor D are computed once, on construction.
    """

    def __init__(self, terms: StageTerms, silent: SilenceTable) -> None:
        self._silent = np.exp(silent.log_silent)[:, None]
        biased = np.exp(silent.log_biased)[:, None]
        carried = terms.carried[..., None]
        fresh = terms.fresh[:, None]
        self._error_if_due = self._silent[:-1] * fresh + biased[:-1] * carried
        self._error_of_silence = (biased[1:] * (terms.growth[:, None, None] - carried - fresh))[:-1]
        moves = terms.discount * terms.idle
        if (
            isinstance(moves, np.ndarray)
            and len(moves) > _MAX_DENSE_STATES
            and np.count_nonzero(moves) < moves.size / 8
        ):
            moves = scipy.sparse.csr_array(moves)
        self._moves = moves

    def __call__(self, excess: float, due: Floats) -> tuple[Ints, Floats]:
        """Given g and D (H,), return the greedy levels (M, H, N) and the values just after a delivery (H,)."""
        scaled_values = self._error_if_due + self._silent[:-1] * due[:, None]
        candidates = self._error_of_silence - self._silent[1:-1] * (due + excess)[:, None]  # the square brackets
        running_min = np.empty_like(candidates)
        for age in range(len(candidates) - 1, -1, -1):
            candidates[age] += self._moves @ scaled_values[age + 1]
            scaled_values[age] += np.minimum.accumulate(candidates[age], axis=1, out=running_min[age])
        return ties.last_flagged_index(candidates == running_min), scaled_values[0, :, -1]


def backup(terms: StageTerms, silent: SilenceTable, solved: Values) -> Backup:
    """The backward pass for the values themselves, given g and D.

    It is slower than ``Improvement``, which scales them by S, but it also holds in states where S underflows.
    """
    log_silent = silent.log_silent
    beta = np.exp(silent.log_beta)[:, None]
    due = solved.due[:, None]
    carried = terms.carried[..., None]
    fresh = terms.fresh[:, None]
    if_due = due + fresh + beta[:-1] * carried
    continuation = beta[1:] * (terms.growth[:, None, None] - carried - fresh) - due - solved.excess
    tie_tolerance = ties.CHANNEL_TIE * (np.abs(due) + abs(solved.excess) + fresh)
    actions = np.zeros(if_due.shape, np.intp)
    values = if_due.copy()
    for age in range(len(values) - 2, -1, -1):
        continuation[age] += terms.discount * terms.idle @ values[age + 1]
        with np.errstate(divide="ignore"):
            log_magnitude = log_silent[age + 1] + np.log(np.abs(continuation[age]))
        best = bellman.running_argmin(np.sign(continuation[age]), log_magnitude)
        chosen = ties.best_level_under_each(log_silent[age + 1], continuation[age], best, tie_tolerance)
        if age == 0:  # Here δ does not limit the threshold, so every δ takes the choice of the highest.
            best, chosen = best[:, -1:], chosen[:, -1:]
        actions[age] = chosen
        stays_silent = np.exp(chi2.log_ratio(log_silent[age + 1][best], log_silent[age]))
        values[age] += stays_silent * np.take_along_axis(continuation[age], best, axis=1)
    return Backup(actions, values, if_due, continuation)


def action_values(problem: Problem, best: Optimum, solved: Backup) -> Floats:
    """The relative action values Q: (M+1, H, N, N), by age, channel state, level of δ and action."""
    log_silent = best.silent.log_silent
    result = np.empty((*solved.values.shape, problem.n_thresholds))
    for age in range(problem.max_age + 1):
        applied = applied_levels(age, problem.n_thresholds)
        stays_silent = np.exp(chi2.log_ratio(log_silent[age + 1][applied], log_silent[age][:, None]))
        result[age] = solved.if_due[age, ..., None] + stays_silent * solved.continuation[age][:, applied]
    return result
