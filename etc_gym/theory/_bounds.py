"""Theorems 2 and 3: bounds that need only the last threshold of a silence."""

import math

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Floats, limits, validation
from etc_gym._model import Problem, aged_innovations, chi2, load_plant, saturating_exp, with_growth
from etc_gym._plants import Plant, PlantLike, square_root, steady_filter
from etc_gym._scoring import solve
from etc_gym.theory._free import refuse_channel


def statistic_bound(thresholds: ArrayLike, dof: int) -> float:
    """Theorem 2: τ·q·β(τ, δ_τ), which bounds the statistic's mean given a silence under these τ thresholds.

    It is attained exactly when no threshold is below the last.
    """
    values = validation.schedule(thresholds)
    total_dof = len(values) * validation.whole_number("dof", dof, 1, limits.MAX_DOF)
    return total_dof * math.exp(chi2.log_beta(total_dof, values[-1]))


def error_bound(plant: PlantLike, thresholds: ArrayLike) -> float:
    """Theorem 3: tr P̄ + τ·q·β(τ, δ_τ)·max_{i<τ} λmax(AⁱWAⁱ′), which bounds tr P after that silence.

    The filter is taken to be in its steady state.
    """
    plant = load_plant(plant)
    values = validation.schedule(thresholds)
    log_beta = chi2.log_beta(len(values) * steady_filter(plant).dof, values[-1])
    added_error = saturating_exp(log_beta + _log_bounding_growth(plant, len(values))[-1])
    return float(steady_filter(plant).posterior.trace() + added_error)


def minimize_bound(problem: Problem) -> Floats:
    """The schedule, (M,), that is optimal when Theorem 3's bound stands in for the error tr P.

    Pass it to ``evaluate`` to see how much more it costs than the true optimum.
    """
    refuse_channel(problem, "theory.minimize_bound")
    return solve(with_growth(problem, _log_bounding_growth(problem.plant, problem.max_age, problem.weight))).thresholds


def _log_bounding_growth(plant: Plant, count: int, weight: Floats | None = None) -> Floats:
    """log of j·q·max_{i<j} λmax(ΓAⁱWAⁱ′), which stands where T_j does in the exact error."""
    root = np.eye(len(plant.A)) if weight is None else square_root(weight).T
    log_largest = [
        log_trace + 2 * math.log(np.linalg.norm(root @ factor, 2) or 1e-150)
        for log_trace, factor in aged_innovations(plant, count)
    ]
    return np.log(np.arange(1, count + 1) * steady_filter(plant).dof) + np.maximum.accumulate(log_largest)
