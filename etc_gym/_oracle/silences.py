"""What a policy's silences do on a channel: for schedules, for tables of actions, and for tables of probabilities.

The chances of silence telescope. A path of thresholds and channel states has the probability that the policy and
``idle`` give it, times S_t of its last threshold. Tables are laid out by age (0 … M−1), channel state and δ.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from etc_gym._base import Floats, Ints
from etc_gym._model import (
    Chances,
    ChannelTerms,
    Problem,
    SilenceTable,
    channel_terms,
    silence_table,
    step_chances,
)
from etc_gym._oracle import due_chain, renewal
from etc_gym._oracle.due_chain import Silences

Choice = Callable[[int, Ints, Ints], Ints]
"""From an age, channel states and the levels of δ to the levels that a policy asks for."""

_BATCH_ENTRIES = 2_000_000
_SMALL = 50_000
"""Below this many products, making a sparse matrix takes longer than they do."""


def schedule_figures(problem: Problem, thresholds: Floats) -> renewal.Figures:
    """For one schedule that does not rise, or one threshold, on any problem."""
    if problem.channel is None:
        return renewal.cycles(problem, thresholds).figures(problem)

    def silences(terms: ChannelTerms) -> Silences:
        batch = _of_schedules(problem, terms, _powers(terms), thresholds[:, None])
        return Silences(batch.ends[0], batch.error[0], batch.length[0])

    return due_chain.figures(problem, silences)


def schedule_excesses(problem: Problem, thresholds: Floats) -> Floats:
    """(1−α)J − tr ΓP̄ for many schedules (columns) at once, on any problem."""
    if problem.channel is None:
        return renewal.cycles(problem, thresholds).excess(problem)
    terms = channel_terms(problem)
    powers, size = _powers(terms), max(1, _BATCH_ENTRIES // max(terms.due_moves.size, problem.max_age))
    batches = np.split(thresholds, range(size, thresholds.shape[1], size), axis=1)
    return np.concatenate([due_chain.excess(terms, _of_schedules(problem, terms, powers, each)) for each in batches])


def looked_up(actions: Ints) -> Choice:
    return lambda age, states, ceilings: actions[age, states, ceilings]


def _powers(terms: ChannelTerms) -> Floats:
    """(α·idle)^t for t = 0 … M."""
    powers = np.empty((len(terms.growth), *terms.due_moves.shape))
    powers[0], step = np.eye(len(terms.fee)), terms.discount * terms.channel.idle
    for age in range(1, len(powers)):
        np.matmul(powers[age - 1], step, out=powers[age])
    return powers


def _of_schedules(problem: Problem, terms: ChannelTerms, powers: Floats, thresholds: Floats) -> Silences:
    silent = silence_table(problem, thresholds)
    chances = step_chances(silent.at(np.s_[:-1]), silent.at(np.s_[1:]), given_state=False)
    weights, ones = terms.discount ** np.arange(len(powers)), np.ones(len(terms.fee))
    error = np.outer((weights * terms.growth) @ chances.growth, ones) + chances.fresh.T @ (powers @ terms.fresh)
    error += chances.carried.T @ (powers @ terms.carried[..., None])[..., 0]
    return Silences(np.tensordot(chances.due.T, powers, 1), error, np.outer(weights @ chances.silent, ones))


class Neighbours:
    """``idle`` by rows, each padded with chances of 0 to the length of the fullest."""

    def __init__(self, idle: Floats) -> None:
        order = np.argsort(-idle, axis=1, kind="stable")[:, : np.count_nonzero(idle, axis=1).max()]
        self.chances: Floats = np.take_along_axis(idle, order, axis=1)
        self.states: Ints = np.where(self.chances > 0, order, order[:, :1])


class Paths:
    """The states that a deterministic policy can reach within a silence, which are few: a layer for each age."""

    def __init__(self, neighbours: Neighbours, silent: SilenceTable, choose: Choice) -> None:
        ages, count, width = len(silent.log_silent) - 2, len(neighbours.states), silent.log_silent.shape[1]
        states, ceilings = np.arange(count), np.full(count, width - 1)
        layers, position, targets = [], np.empty(count * width, np.intp), neighbours.states * width
        self._successors: list[Ints] = []
        for age in range(ages):
            levels = np.minimum(choose(age, states, ceilings), ceilings)
            layers.append((states, ceilings, levels))
            cells = targets[states] + levels[:, None]
            reached = np.bincount(cells.ravel()).nonzero()[0]
            position[reached] = np.arange(len(reached))
            self._successors.append(position[cells])
            states, ceilings = np.divmod(reached, width)
        layers.append((states, ceilings, ceilings))
        self._neighbours, sizes = neighbours, [len(layer[0]) for layer in layers]
        self._edges: list[int] = np.cumsum([0, *sizes]).tolist()
        self._ages = np.repeat(np.arange(ages + 1), sizes)
        self._states, self._ceilings, self._levels = map(np.concatenate, zip(*layers, strict=True))
        before, after = silent.at((self._ages, self._ceilings)), silent.at((self._ages + 1, self._levels))
        self._chances = step_chances(before, after, given_state=False)

    def agree_with(self, actions: Ints) -> bool:
        """Whether this other table does the same in every state that is reached."""
        acting = slice(self._edges[-2])
        chosen = actions[self._ages[acting], self._states[acting], self._ceilings[acting]]
        return bool((chosen == self._levels[acting]).all())

    def silences(self, terms: ChannelTerms) -> Silences:
        count, moves = len(terms.fee), terms.discount * self._neighbours.chances
        own = np.column_stack([self._chances.error(terms, self._ages, self._states), self._chances.silent])
        totals = np.zeros((self._edges[-1] - self._edges[-2], count + 2))
        for age in range(len(self._successors), -1, -1):
            layer = slice(self._edges[age], self._edges[age + 1])
            states = self._states[layer]
            if age < len(self._successors):
                totals = _mixed(moves[states], self._successors[age], totals)
            totals[np.arange(len(states)), states] += self._chances.due[layer]
            totals[:, count:] += own[layer]
        return Silences(totals[:, :count], totals[:, count], totals[:, count + 1])


def _mixed(chances: Floats, successors: Ints, rows: Floats) -> Floats:
    """For each row of ``successors``, the mean of the rows that it names."""
    if successors.size * rows.shape[1] < _SMALL:
        return np.asarray((chances[:, None] @ rows.take(successors, axis=0))[:, 0])
    layout = (chances.ravel(), successors.ravel(), np.arange(0, chances.size + 1, chances.shape[1]))
    return np.asarray(scipy.sparse.csr_array(layout, shape=(len(chances), len(rows))) @ rows)


def applied(probabilities: Floats) -> Floats:
    """From the chances of each action under each δ (the last two axes) to those of the threshold in force."""
    result = np.tril(probabilities, -1)
    np.einsum("...ii->...i", result)[:] = np.triu(probabilities).sum(axis=-1)
    return result


def of_probabilities(silent: SilenceTable, probabilities: Floats, terms: ChannelTerms) -> Silences:
    ages, count, width, _ = probabilities.shape
    states = np.arange(count)
    totals = np.zeros((count, width, count + 2))
    for age in range(ages, -1, -1):
        chances = step_chances(silent.at(np.s_[age, :, None]), silent.at(np.s_[age + 1, :]), given_state=False)
        policy = applied(probabilities[min(age, ages - 1)])  # at age M any will do
        means = Chances(*(np.einsum("hdu,du->hd", policy, each) for each in chances))
        totals = policy @ np.tensordot(terms.discount * terms.channel.idle, totals, 1)
        totals[states, :, states] += means.due
        totals[..., count] += means.error(terms, age, states[:, None])
        totals[..., count + 1] += means.silent
    return Silences(totals[:, -1, :count], totals[:, -1, count], totals[:, -1, count + 1])
