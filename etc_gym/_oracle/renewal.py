"""The exact cost of a schedule u_1 ≥ … ≥ u_M, the thresholds for ages 0 … M−1.

Each transmission renews the process, so the cost follows from one cycle, the steps from one transmission to the next.
Write F_d for the χ² distribution function, q for the rank of the innovation's covariance W, and T_j = tr Γ Σ_{i<j}
AⁱWAⁱ′ for the error that j steps add in open loop. Then

    S_j = F_{jq}(u_j)          is the probability of j silent steps, with S_0 = 1 and S_{M+1} = 0;
    E_j = T_j·F_{jq+2}(u_j)    is S_j times the error beyond tr ΓP̄ after those steps, with E_{M+1} = 0.

With the discount α and the price κ of a transmission, the discounted cost J satisfies

    (1−α)J = tr ΓP̄ + Σ_{j=1}^{M+1} α^{j−1} (E_j + κ(S_{j−1} − S_j)) / Σ_{j=0}^{M} α^j S_j.

At α = 1 the right side is the average cost. The fraction is the *excess*: the cost per step beyond tr ΓP̄, the error of
the sensor's own filter.
"""

from dataclasses import dataclass

import numpy as np

from etc_gym._base import Floats
from etc_gym._model import Problem, chi2, derived, saturating_exp, silence_at


@dataclass(frozen=True, eq=False)
class Figures:
    """A policy's exact performance from the start state.

    Attributes:
        discounted_cost: J, including tr P̄; ``None`` at α = 1.
        average_cost: long-run cost per step.
        rate: long-run transmissions per step.
        mean_squared_error: long-run mean of ‖x − x̂‖².
    """

    discounted_cost: float | None
    average_cost: float
    rate: float
    mean_squared_error: float


def criterion(figures: Figures) -> float:
    """The cost on the problem's own criterion: J, or at α = 1 the average cost."""
    return figures.average_cost if figures.discounted_cost is None else figures.discounted_cost


@dataclass(frozen=True, eq=False)
class Cycles:
    """The course of one cycle. Each array is (M+1,) for one schedule or (M+1, K) for K, with rows j = 1 … M+1.

    Attributes:
        reached: S_{j−1}, the probability that the cycle has a j-th step.
        sent: S_{j−1} − S_j, the probability that it ends with a transmission at that step.
        error: E_j, the expected error beyond tr ΓP̄ at that step.
    """

    reached: Floats
    sent: Floats
    error: Floats

    def totals(self, kappa: float, discount: float) -> tuple[Floats, Floats]:
        """A cycle's discounted cost beyond tr ΓP̄ and discounted length: the excess's numerator and denominator."""
        weights = discount ** np.arange(len(self.reached))
        return weights @ (self.error + kappa * self.sent), weights @ self.reached

    def excess(self, problem: Problem) -> Floats:
        """The excess of each schedule, (1−α)J − tr ΓP̄."""
        cost, length = self.totals(problem.kappa, problem.discount)
        return cost / length

    def figures(self, problem: Problem) -> Figures:
        """The figures of a single schedule."""
        length = float(self.reached.sum())
        return figures(problem, float(self.excess(problem)), float(self.error.sum()) / length, 1 / length)


def figures(problem: Problem, excess: float, error: float, rate: float) -> Figures:
    """A policy's figures, from its excess, its long-run error beyond tr ΓP̄, and its transmission rate."""
    filter_error = derived(problem).filter_error
    discount = problem.discount
    discounted = (filter_error + excess) / (1 - discount) if discount < 1 else None
    return Figures(discounted, filter_error + error + problem.kappa * rate, rate, filter_error + error)


def from_logs(log_silent: Floats, log_weighted_error: Floats) -> Cycles:
    """The cycles with the given log S_j and log E_j, each (M,) or (M, K), for j = 1 … M."""
    zero_row = np.zeros((1, *log_silent.shape[1:]))
    before = np.concatenate([zero_row, log_silent])  # log S_{j−1}
    after = np.concatenate([log_silent, zero_row - np.inf])  # log S_j
    reached = np.exp(before)
    sent = reached * -np.expm1(chi2.log_ratio(after, before))
    return Cycles(reached, sent, np.concatenate([saturating_exp(log_weighted_error), zero_row]))


def log_terms(problem: Problem, thresholds: Floats) -> tuple[Floats, Floats]:
    """log S_j and log E_j for j = 1 … M, each (M,) or (M, K).

    ``thresholds`` is (M,) or (M, K), with u_j in row j−1. A single row stands for the same thresholds at every age.
    """
    shape = (-1,) + (1,) * (thresholds.ndim - 1)
    steps = np.arange(1, problem.max_age + 1).reshape(shape)
    log_silent, log_biased = silence_at(derived(problem).dof, steps, thresholds)
    return log_silent, log_biased + derived(problem).log_growth.reshape(shape)


def cycles(problem: Problem, thresholds: Floats) -> Cycles:
    """The cycles of schedules that do not rise with age. ``thresholds`` is shaped as for ``log_terms``."""
    return from_logs(*log_terms(problem, thresholds))


def price(problem: Problem, excess: float) -> float:
    """The price p = (1−α)κ + α·excess: what one more silent step saves by putting off the transmission."""
    return (1 - problem.discount) * problem.kappa + problem.discount * excess


def price_of(problem: Problem, thresholds: Floats) -> float:
    """The price p under the schedule ``thresholds``, (M,)."""
    return price(problem, float(cycles(problem, thresholds).excess(problem)))
