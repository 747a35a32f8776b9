"""The optimum on a channel, by policy iteration on the values of its H due states.

Multiply each relative value by its S, and call that U. Then S′/S drops out of the Bellman equation,

    U_t(δ, h) = S·(D_h + K_1) + B·(K_{t+1} − K_1)
                + min over u ≤ δ of [B′·(T_{t+1} − K_{t+1}) − S′·(g + D_h) + α Σ_h′ idle(h, h′)·U_{t+1}(u, h′)],

and the bracket does not depend on δ. So given g and D, the best action for every δ is one running minimum.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse

from etc_gym._base import Floats, Ints
from etc_gym._model import Problem, SilenceTable, applied_levels, channel_terms, chi2, derived, silence_table
from etc_gym._oracle import bellman, due_chain, renewal, ties
from etc_gym._oracle.due_chain import Values
from etc_gym._oracle.silences import Neighbours, Paths, looked_up

_MOST_PASSES = 500
_ROUND_OFF = 1e-12
_DENSE = 64
"""Up to this many states, ``idle`` is fastest as a dense matrix."""


class Stages(Protocol):
    """What the backward pass reads of a channel, or of a chain of beliefs about one."""

    @property
    def discount(self) -> float: ...
    @property
    def idle(self) -> Floats | scipy.sparse.csr_array: ...
    @property
    def growth(self) -> Floats: ...
    @property
    def fresh(self) -> Floats: ...
    @property
    def carried(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Optimum:
    figures: renewal.Figures
    values: Values
    silent: SilenceTable


@dataclass(frozen=True, eq=False)
class Backup:
    """Tables by age (0 … M), channel state, and δ or u."""

    actions: Ints
    values: Floats
    """Relative ones."""
    if_due: Floats
    """The relative value if the packet were sure to fall due."""
    onward: Floats
    """What silence under u adds to that."""


def optimum(problem: Problem, grid: Floats) -> Optimum:
    """The best policy whose thresholds are among the increasing, positive ``grid``."""
    terms = channel_terms(problem)
    silent = silence_table(problem, grid[None])
    improve, neighbours = Improvement(terms, silent), Neighbours(terms.channel.idle)
    scale = derived(problem).filter_error + terms.growth[0]
    actions, settled = improve(terms.growth[0], terms.fee + terms.fresh)[0], False
    for _ in range(_MOST_PASSES):
        paths = Paths(neighbours, silent, looked_up(actions))
        silences = paths.silences(terms)
        values = due_chain.values(terms, silences)
        if not np.isfinite(values.due).all():
            break
        better, delivered = improve(values.excess, values.due)
        if settled or paths.agree_with(better):
            figures = due_chain.figures(problem, lambda each: silences if each is terms else paths.silences(each))  # noqa: B023
            # The figures never subtract, so they show whether the linear solves could be trusted.
            per_step = renewal.criterion(figures) * ((1 - problem.discount) or 1)
            if abs(derived(problem).filter_error + values.excess - per_step) > 1e-7 * per_step:
                break
            return Optimum(figures, values, silent)
        # Ties can swap for ever, so a pass that gains only round-off is the last.
        tolerance = _ROUND_OFF * (np.abs(values.delivered) + abs(values.excess) + scale)
        actions, settled = better, bool((values.delivered - delivered <= tolerance).all())
    raise ValueError(
        "the optimum on this channel cannot be computed accurately, since its states barely communicate or their costs "
        "are too far apart; raise its smallest chances, or lower max_age or spacing"
    )


class Improvement:
    def __init__(self, terms: Stages, silent: SilenceTable) -> None:
        self._plain, biased = np.exp(silent.log_silent)[:, None], np.exp(silent.log_biased)[:, None]
        carried, fresh = terms.carried[..., None], terms.fresh[:, None]
        self._if_due = self._plain[:-1] * fresh + biased[:-1] * carried
        self._onward = (biased[1:] * (terms.growth[:, None, None] - carried - fresh))[:-1]
        moves = terms.discount * terms.idle
        is_sparse = isinstance(moves, np.ndarray) and len(moves) > _DENSE and 8 * np.count_nonzero(moves) < moves.size
        self._moves = scipy.sparse.csr_array(moves) if is_sparse else moves

    def __call__(self, excess: float, due: Floats) -> tuple[Ints, Floats]:
        """The greedy actions, and the values just after a delivery."""
        values = self._if_due + self._plain[:-1] * due[:, None]
        brackets = self._onward - self._plain[1:-1] * (due + excess)[:, None]
        least = np.empty_like(brackets)
        for age in range(len(brackets) - 1, -1, -1):
            brackets[age] += self._moves @ values[age + 1]
            values[age] += np.minimum.accumulate(brackets[age], axis=1, out=least[age])
        return ties.last_so_far(brackets == least), values[0, :, -1]


def backup(terms: Stages, silent: SilenceTable, solved: Values) -> Backup:
    """The same pass without the factor S. It is slower, but holds in states too rare for a float."""
    due = solved.due[:, None]
    beta = np.exp(chi2.log_ratio(silent.log_biased, silent.log_silent))[:, None]
    carried, fresh = terms.carried[..., None], terms.fresh[:, None]
    if_due = due + fresh + beta[:-1] * carried
    onward = beta[1:] * (terms.growth[:, None, None] - carried - fresh) - due - solved.excess
    actions, values = np.zeros(if_due.shape, np.intp), if_due.copy()
    slack = ties.CHANNEL_TIE * (np.abs(due) + abs(solved.excess) + fresh)
    for age in range(len(values) - 2, -1, -1):
        onward[age] += terms.discount * terms.idle @ values[age + 1]
        with np.errstate(divide="ignore"):
            least = bellman.running_argmin(
                np.sign(onward[age]), silent.log_silent[age + 1] + np.log(np.abs(onward[age]))
            )
        chosen = ties.best_under_each(silent.log_silent[age + 1], onward[age], least, slack)
        actions[age], least = (chosen, least) if age else (chosen[:, -1:], least[:, -1:])
        stay = np.exp(chi2.log_ratio(silent.log_silent[age + 1][least], silent.log_silent[age]))
        values[age] += stay * np.take_along_axis(onward[age], least, axis=1)
    return Backup(actions, values, if_due, onward)


def action_values(problem: Problem, best: Optimum, solved: Backup) -> Floats:
    """Relative values by age, channel state, δ and action."""
    result, plain = np.empty((*solved.values.shape, problem.n_thresholds)), best.silent.log_silent
    for age in range(problem.max_age + 1):
        applied = applied_levels(age, problem.n_thresholds)
        stay = np.exp(chi2.log_ratio(plain[age + 1][applied], plain[age][:, None]))
        result[age] = solved.if_due[age, ..., None] + stay * solved.onward[age][:, applied]
    return result
