"""The exact cost of a schedule u_1 ≥ … ≥ u_M, the thresholds for ages 0 … M−1.

Each transmission renews the process. With S_0 = 1, S_j = F_{jq}(u_j), S_{M+1} = 0 and E_j = T_j·F_{jq+2}(u_j),

    (1−α)J = tr P̄ + Σ_{j=1}^{M+1} α^{j−1} (E_j + κ(S_{j−1} − S_j)) / Σ_{j=0}^{M} α^j S_j.

At α = 1 the right side is the average cost. Either way, what it adds to tr P̄ is called the excess here.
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
    """What happens between two transmissions, by step (rows, j = 1 … M+1), for one or more schedules (columns)."""

    reached: Floats
    """S_{j−1}."""
    sent: Floats
    """S_{j−1} − S_j."""
    error: Floats
    """E_j."""

    def totals(self, kappa: float, discount: float) -> tuple[Floats, Floats]:
        """A cycle's discounted cost beyond tr P̄, and its discounted length."""
        weights = discount ** np.arange(len(self.reached))
        return weights @ (self.error + kappa * self.sent), weights @ self.reached

    def excess(self, problem: Problem) -> Floats:
        """(1−α)J − tr P̄."""
        cost, length = self.totals(problem.kappa, problem.discount)
        return cost / length

    def figures(self, problem: Problem) -> Figures:
        """The figures of a single schedule."""
        length = float(self.reached.sum())
        return figures(problem, float(self.excess(problem)), float(self.error.sum()) / length, 1 / length)


def figures(problem: Problem, excess: float, error: float, rate: float) -> Figures:
    """From the excess, the long-run error less tr P̄, and the rate."""
    floor, discount = derived(problem).filter_error, problem.discount
    discounted = (floor + excess) / (1 - discount) if discount < 1 else None
    return Figures(discounted, floor + error + problem.kappa * rate, rate, floor + error)


def from_logs(log_silent: Floats, log_weighted_error: Floats) -> Cycles:
    """From log S_j and log E_j for j = 1 … M."""
    start = np.zeros((1, *log_silent.shape[1:]))
    before, after = np.concatenate([start, log_silent]), np.concatenate([log_silent, start - np.inf])
    reached = np.exp(before)
    sent = reached * -np.expm1(chi2.log_ratio(after, before))
    return Cycles(reached, sent, np.concatenate([saturating_exp(log_weighted_error), start]))


def log_terms(problem: Problem, thresholds: Floats) -> tuple[Floats, Floats]:
    """log S_j and log E_j, where ``thresholds`` has a row for each age, or one row that serves them all."""
    shape = (-1,) + (1,) * (thresholds.ndim - 1)
    steps = np.arange(1, problem.max_age + 1).reshape(shape)
    log_silent, log_biased = silence_at(derived(problem).dof, steps, thresholds)
    return log_silent, log_biased + derived(problem).log_growth.reshape(shape)


def cycles(problem: Problem, thresholds: Floats) -> Cycles:
    """For schedules that do not rise, laid out as for ``log_terms``."""
    return from_logs(*log_terms(problem, thresholds))


def price(problem: Problem, excess: float) -> float:
    """p = (1−α)κ + α((1−α)J − tr P̄): what one more silent step saves by putting off the transmission."""
    return (1 - problem.discount) * problem.kappa + problem.discount * excess


def price_of(problem: Problem, thresholds: Floats) -> float:
    """p under one schedule."""
    return price(problem, float(cycles(problem, thresholds).excess(problem)))
