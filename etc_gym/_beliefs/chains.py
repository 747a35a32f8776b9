"""The cost of a table of actions on a large, sparse chain, whose move depends on whether a packet arrives.

The equations are those of ``due_chain``. Here the matrix of what a silence leads to would be dense and vast, so it is
only ever applied, an age at a time, and GMRES solves them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, gmres

from etc_gym._base import Floats, Ints
from etc_gym._model import ChannelTerms, SilenceTable, step_chances
from etc_gym._oracle import due_chain, silences

Sparse = scipy.sparse.csr_array
_TOLERANCE, _ENOUGH = 1e-13, 1e-9
"""Relative residuals: the one that is asked for, and the one that must be reached."""
_BASIS_NUMBERS = 10**7


class InaccurateError(ValueError): ...


@dataclass(frozen=True, eq=False)
class Chain:
    """``ChannelTerms`` for states that each stand for a distribution of the channel's."""

    discount: float
    start: Floats
    idle: Sparse
    delivered: Sparse
    failed: Sparse
    growth: Floats
    fee: Floats
    fresh: Floats
    carried: Floats
    sending: Floats
    """The chance that a packet which is due is transmitted."""


def averaged(terms: ChannelTerms, beliefs: Floats | Sparse, start: Floats, moves: list[Sparse]) -> Chain:
    """The mean cost of a step is linear in the belief."""
    fee, fresh, carried, sending = (
        np.asarray(beliefs @ each) for each in (terms.fee, terms.fresh, terms.carried.T, 1.0 * ~terms.channel.blocked)
    )
    return Chain(terms.discount, start, moves[0], moves[1], moves[2], terms.growth, fee, fresh, carried.T, sending)


class Silences:
    """The states that a policy reaches within a silence, in a layer for each age."""

    def __init__(self, chain: Chain, silent: SilenceTable, choose: silences.Choice) -> None:
        count, (ages, width) = len(chain.start), silent.log_silent[2:].shape
        self._chain, self._layers = chain, list[tuple[Ints, Floats]]()
        self._moves: list[Sparse] = []
        states, ceilings, own = np.arange(count), np.full(count, width - 1), []
        for age in range(ages + 1):
            levels = np.minimum(choose(age, states, ceilings), ceilings) if age < ages else ceilings
            chances = step_chances(silent.at((age, ceilings)), silent.at((age + 1, levels)), given_state=False)
            late = chances.carried * chain.carried[age, states] + chances.fresh * chain.fresh[states]
            own.append(np.column_stack([chances.growth * chain.growth[age] + late, chances.silent]))
            self._layers.append((states, chances.due))
            if age < ages:
                rows = chain.idle[states]
                cells = rows.indices * np.intp(width) + np.repeat(levels, np.diff(rows.indptr))
                (reached,), position = np.bincount(cells).nonzero(), np.empty(count * width, np.intp)
                position[reached] = np.arange(len(reached))
                layout = (chain.discount * rows.data, position[cells], rows.indptr)
                self._moves.append(Sparse(layout, shape=(len(states), len(reached))))
                states, ceilings = np.divmod(reached, width)
        self._error, self._length = self._summed(own).T
        self._cycle_error = chain.discount * (chain.delivered @ self._error + chain.failed @ chain.fresh)
        self._cycle_length = 1 + chain.discount * (chain.delivered @ self._length)

    def values(self, guess: due_chain.Values | None = None) -> due_chain.Values:
        chain = self._chain

        def residual(unknowns: Floats) -> Floats:
            due, excess, ends = unknowns[:-1], unknowns[-1], self._ends(unknowns[:-1])
            later = chain.discount * (chain.delivered @ ends + chain.failed @ due)
            return np.append(due - later + excess * self._cycle_length, chain.start @ (excess * self._length - ends))

        totals = np.append(chain.fee + self._cycle_error, chain.start @ self._error)
        solution = _solved(residual, totals, None if guess is None else np.append(guess.due, guess.excess))
        due, excess = solution[:-1], float(solution[-1])
        return due_chain.Values(excess, due, self._error - excess * self._length + self._ends(due))

    def long_run(self) -> Floats:
        """The error, the fees and the packets per step, for a chain with no discount.

        A Krylov method keeps the mass that the start gives each closed class, so the chain need not have just one.
        """
        chain, turned = self._chain, [each.T for each in self._moves]
        delivered, failed = chain.delivered.T, chain.failed.T

        def next_due(mass: Floats) -> Floats:
            result = np.zeros(len(mass))
            for (states, due), moves in zip(self._layers, [*turned, None], strict=True):
                result += np.bincount(states, mass * due, len(result))
                mass = mass if moves is None else moves @ mass
            return result

        def outflow(shares: Floats) -> Floats:
            visits = shares / self._cycle_length
            return np.asarray(visits - next_due(delivered @ visits) - failed @ visits)

        first = next_due(chain.start)
        shares = first - _solved(outflow, outflow(first), None, float(np.linalg.norm(first)))
        return np.asarray(shares / self._cycle_length @ np.column_stack([self._cycle_error, chain.fee, chain.sending]))

    def _ends(self, due: Floats) -> Floats:
        return self._summed([chances * due[states] for states, chances in self._layers])

    def _summed(self, own: list[Floats]) -> Floats:
        total = own[-1]
        for moves, layer in zip(self._moves[::-1], own[-2::-1], strict=True):
            total = layer + moves @ total
        return total


def _solved(apply: Callable[[Floats], Floats], right: Floats, guess: Floats | None, scale: float = 0.0) -> Floats:
    size, scale = len(right), scale or float(np.abs(right).max()) * len(right) ** 0.5 or 1.0
    operator, restart = LinearOperator((size, size), apply, dtype=float), min(max(_BASIS_NUMBERS // size, 60), 600)
    first = None if guess is None else guess / scale
    solution = scale * gmres(operator, right / scale, first, rtol=0, atol=_TOLERANCE, restart=restart, maxiter=4)[0]
    if not np.linalg.norm((apply(solution) - right) / scale) <= _ENOUGH:
        raise InaccurateError(
            "the optimum on this hidden channel cannot be computed accurately, since its states barely communicate or "
            "their costs are too far apart; raise its smallest chances, or lower max_age or the discount"
        )
    return np.asarray(solution)
