"""The cost of a deterministic policy on a large, sparse chain of K states, such as a grid of beliefs.

The equations are those of ``_oracle/due_chain.py``. Here their matrix ``ends`` would be dense and K×K, so it is never
formed. ``Paths`` applies it to a vector, one age at a time, and GMRES solves the equations from those products.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, gmres

from etc_gym._base import Floats
from etc_gym._model import ChannelTerms, SilenceTable
from etc_gym._oracle import due_chain, paths

Sparse = scipy.sparse.csr_array
_TARGET_RESIDUAL = 1e-13
"""The relative residual that GMRES is asked for."""
_MAX_RESIDUAL = 1e-9
"""A solution with a larger relative residual is refused."""
_KRYLOV_ENTRIES = 10**7
"""GMRES restarts when its basis holds about this many numbers."""


class InaccurateError(ValueError):
    """GMRES did not converge."""


@dataclass(frozen=True, eq=False)
class Chain:
    """The counterpart of ``ChannelTerms`` for K states, each of which stands for a belief about the channel's state.

    Attributes:
        start: (K,), the distribution of the first state.
        idle: (K, K), the transition matrix of a silent step.
        delivered: (K, K), the probability that a due packet arrives and the chain moves to the column's state.
        failed: (K, K), the same for a packet that does not arrive.
        growth: (M+1,), as in ``ChannelTerms``.
        fee: (K,), the mean under each belief of the field of ``ChannelTerms``. So are ``fresh`` and ``carried``.
        sending: (K,), the probability that a due packet is transmitted, and not blocked.
    """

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


def averaged(terms: ChannelTerms, beliefs: Floats | Sparse, start: Floats, moves: list[Sparse]) -> Chain:
    """The chain on ``beliefs`` (K, H). The mean cost of a step is linear in the belief, so the terms are averaged.

    Args:
        start: (K,).
        moves: a (K, K) matrix for each outcome of a step: silent, delivered and failed.
    """
    idle, delivered, failed = moves
    return Chain(
        discount=terms.discount,
        start=start,
        idle=idle,
        delivered=delivered,
        failed=failed,
        growth=terms.growth,
        fee=beliefs @ terms.fee,
        fresh=beliefs @ terms.fresh,
        carried=(beliefs @ terms.carried.T).T,
        sending=beliefs @ (~terms.channel.blocked).astype(float),
    )


class PolicyChain:
    """The embedded chain of due steps under one policy. A *cycle* runs from one due step to the next."""

    def __init__(self, chain: Chain, silent: SilenceTable, policy: paths.LevelPolicy) -> None:
        self._chain = chain
        self._paths = paths.Paths(chain.idle, silent, policy)
        self._due_weights = self._paths.due_weights(chain.discount)
        self._error, self._length = self._paths.expected_sum(self._paths.error_and_length(chain)).T
        self._cycle_error = chain.discount * (chain.delivered @ self._error + chain.failed @ chain.fresh)
        self._cycle_length = 1 + chain.discount * (chain.delivered @ self._length)

    def values(self, guess: due_chain.Values | None = None) -> due_chain.Values:
        """The excess g and the relative values D (K,). GMRES starts from ``guess``, such as an earlier policy's."""
        chain = self._chain

        def left_side(unknowns: Floats) -> Floats:
            """The terms of the K+1 equations that hold the unknowns, which are D and then g."""
            due, excess = unknowns[:-1], unknowns[-1]
            at_end = self._value_at_end(due)
            next_due = chain.discount * (chain.delivered @ at_end + chain.failed @ due)
            at_start = chain.start @ (excess * self._length - at_end)
            return np.append(due - next_due + excess * self._cycle_length, at_start)

        right_side = np.append(chain.fee + self._cycle_error, chain.start @ self._error)
        solution = _solve(left_side, right_side, None if guess is None else np.append(guess.due, guess.excess))
        due = solution[:-1]
        excess = float(solution[-1])
        return due_chain.Values(excess, due, self._error - excess * self._length + self._value_at_end(due))

    def long_run(self) -> Floats:
        """The error, the fees and the transmissions per step: (3,). The chain must have α = 1.

        The unknowns are the shares of time spent in cycles from each state, under which no state has a net outflow.
        A Krylov method keeps the mass that the start gives each closed class, so the chain may have several.
        """
        chain = self._chain
        delivered, failed = chain.delivered.T, chain.failed.T

        def net_outflow(shares: Floats) -> Floats:
            cycles = shares / self._cycle_length
            return np.asarray(cycles - self._mass_at_end(delivered @ cycles) - failed @ cycles)

        first = self._mass_at_end(chain.start)
        shares = first - _solve(net_outflow, net_outflow(first), None, scale=float(np.linalg.norm(first)))
        return np.asarray(shares / self._cycle_length @ np.column_stack([self._cycle_error, chain.fee, chain.sending]))

    def _value_at_end(self, due: Floats) -> Floats:
        """ends·D: for a silence from each state, the discounted value of the packet that ends it."""
        return self._paths.expected_sum(self._due_weights * due[self._paths.states])

    def _mass_at_end(self, mass: Floats) -> Floats:
        """mass·ends: the distribution of the state in which a silence ends, given that in which it begins."""
        ending = self._due_weights * self._paths.visits(mass)
        return np.asarray(np.bincount(self._paths.states, ending, len(mass)), float)


def _solve(apply: Callable[[Floats], Floats], right: Floats, guess: Floats | None, scale: float = 0.0) -> Floats:
    """Solve apply(x) = right by GMRES. Residuals are relative to ``scale``, by default a bound on ‖right‖."""
    size = len(right)
    scale = scale or float(np.abs(right).max()) * size**0.5 or 1.0
    operator = LinearOperator((size, size), apply, dtype=float)
    restart = min(max(_KRYLOV_ENTRIES // size, 60), 600)
    first = None if guess is None else guess / scale
    scaled, _ = gmres(operator, right / scale, first, rtol=0, atol=_TARGET_RESIDUAL, restart=restart, maxiter=4)
    solution = scale * scaled
    if not np.linalg.norm((apply(solution) - right) / scale) <= _MAX_RESIDUAL:
        raise InaccurateError(
            "the optimum on this hidden channel cannot be computed accurately, since its states barely communicate or "
            "their costs are too far apart; raise its smallest chances, or lower max_age or the discount"
        )
    return np.asarray(solution)
