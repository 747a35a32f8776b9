"""The exact cost of any lattice policy, which may be random and may depend on δ at age 0.

A cycle runs from one transmission to the next. All that it inherits is its first threshold, so cycles form a Markov
chain on N states. Within a cycle the chances of silence telescope: a path of thresholds has the probability that the
policy gives it, times S_j(u_j).
"""

import numpy as np

from etc_gym._base import Array, Floats, Ints
from etc_gym._model import Problem, chi2, lattice_table, log_lattice_errors, saturating_exp
from etc_gym._oracle import renewal

_MAX_FIRST_THRESHOLDS = 10_000

Chain = tuple[renewal.Cycles, Floats, Floats, Floats]
"""Cycles by first threshold; the chances of the next first threshold, plain and discounted; those of the very first."""


def figures(problem: Problem, table: Array) -> renewal.Figures:
    """For a table of actions (M+1, N) or of probabilities (M+1, N, N)."""
    cycles, moves, discounted_moves, start = (
        of_probabilities(problem, table) if table.ndim == 3 else _from_start(problem, table)
    )
    length = cycles.reached.sum(axis=0)
    error, rate = long_run(moves, start, length, np.stack([cycles.error.sum(axis=0), np.ones_like(length)], axis=1))
    excess = error + problem.kappa * rate
    if problem.discount < 1:
        # Discounting is a chance 1−α, at each step, of going back to the start: (1−α)J is that chain's average cost.
        cost, length = cycles.totals(problem.kappa, problem.discount)
        (entries,) = start.nonzero()
        discounted_moves[:, entries] += (1 - problem.discount) * np.outer(length, start[entries])
        (excess,) = long_run(discounted_moves, start, length, cost[:, None])
    return renewal.figures(problem, float(excess), float(error), float(rate))


def _from_start(problem: Problem, actions: Ints) -> Chain:
    return of_actions(problem, problem.lattice, actions, [int(actions[0, -1])])


def of_actions(problem: Problem, grid: Floats, actions: Ints, firsts: list[int]) -> Chain:
    """``firsts`` begins with the start's first threshold, and gains any that can follow those in it."""
    paths = np.empty_like(actions)
    paths[0] = np.arange(len(grid))
    for age in range(1, len(paths)):
        np.minimum(actions[age].take(paths[age - 1]), paths[age - 1], out=paths[age])
    successors = actions[0][paths]

    positions = {first: position for position, first in enumerate(firsts)}
    for first in firsts:  # grows as it goes
        for successor in sorted(set(successors[:, first].tolist()) - positions.keys()):
            positions[successor] = len(firsts)
            firsts.append(successor)
    if len(firsts) > _MAX_FIRST_THRESHOLDS:
        raise ValueError(
            f"the policy starts silences at {len(firsts):,} different thresholds, and the limit is "
            f"{_MAX_FIRST_THRESHOLDS:,}; raise spacing"
        )

    cycles = renewal.cycles(problem, grid[paths[:-1, firsts]])
    sources = np.arange(len(firsts))
    position = np.zeros(len(grid), np.intp)
    position[firsts] = sources
    edges = (sources, position[successors[:, firsts]])
    moves, discounted = np.zeros((2, len(firsts), len(firsts)))
    np.add.at(moves, edges, cycles.sent)
    np.add.at(discounted, edges, cycles.sent * problem.discount ** np.arange(1, len(paths) + 1)[:, None])
    return cycles, moves, discounted, (sources == 0).astype(float)


def of_probabilities(problem: Problem, probabilities: Floats) -> Chain:
    tables, count = lattice_table(problem), problem.n_thresholds
    log_silent = tables.log_silent
    weighted_error = saturating_exp(log_silent + log_lattice_errors(problem))
    reached, sent, error = np.zeros((3, problem.max_age + 1, count))
    ends, discounted_ends = np.zeros((2, count, count))
    paths = np.eye(count)  # from the first threshold to the latest
    for age in range(problem.max_age + 1):
        applied = np.eye(count)
        if age:
            applied = np.tril(probabilities[age], -1) + np.diag(np.triu(probabilities[age]).sum(axis=1))
        silent = np.exp(log_silent[age])
        sending = silent[:, None] * -np.expm1(chi2.log_ratio(log_silent[age + 1], log_silent[age][:, None]))
        ending = paths @ (applied * sending)
        ends += ending
        discounted_ends += problem.discount ** (age + 1) * ending
        reached[age], sent[age] = paths @ silent, ending.sum(axis=1)
        paths = paths @ applied
        error[age] = paths @ weighted_error[age + 1]
    first = probabilities[0]
    return renewal.Cycles(reached, sent, error), ends @ first, discounted_ends @ first, first[-1]


def long_run(moves: Floats, start: Floats, length: Floats, totals: Floats) -> Floats:
    """Long-run means per step of each column of ``totals``, from the distribution ``start``. Overwrites ``moves``.

    States are folded into their predecessors one at a time, as in the method of Grassmann, Taksar and Heyman. That
    never subtracts, so it stays accurate when parts of the chain barely communicate, as under a sharp softmax, where
    a linear solve does not. A state left with no exit stands for one closed class.
    """
    start, means, log_length = start.copy(), totals / length[:, None], np.log(length)
    for state in range(len(moves) - 1, -1, -1):
        moves[state, state] = 0
        leaving = moves[state].sum()
        if leaving == 0:
            continue
        exits = moves[state] / leaving
        moves[state] = 0
        start += start[state] * exits
        start[state] = 0
        (sources,) = moves[:, state].nonzero()
        entering = moves[sources, state]
        moves[sources] += entering[:, None] * exits
        moves[sources, state] = 0
        own, added = log_length[sources], np.log(entering) - np.log(leaving) + log_length[state]
        log_length[sources] = both = np.logaddexp(own, added)
        means[sources] = np.exp(own - both)[:, None] * means[sources] + np.exp(added - both)[:, None] * means[state]
    return start @ means
