"""Theorems 2 and 3: bounds that need only the last threshold of a silence."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import validation
from etc_gym._base.types import Floats
from etc_gym._model import chi2, growth
from etc_gym._model.problem import Problem
from etc_gym._oracle.solution import solve
from etc_gym._plants.loading import PlantLike, load_plant
from etc_gym._plants.plant import Plant


def statistic_bound(thresholds: ArrayLike, dof: int) -> float:
    """Theorem 2: τ·q·β(τ, δ_τ), which bounds the statistic's mean given a silence under these τ thresholds.

    It is attained exactly when no threshold is below the last.
    """
    values = validation.schedule(thresholds)
    total = len(values) * validation.whole_number("dof", dof, 1)
    return total * math.exp(chi2.log_beta(total, values[-1]))


def error_bound(plant: PlantLike, thresholds: ArrayLike) -> float:
    """Theorem 3: tr P̄ + τ·q·β(τ, δ_τ)·max_{i<τ} λmax(AⁱWAⁱ′), which bounds tr P after that silence.

    The filter is taken to be in its steady state.
    """
    plant, values = load_plant(plant), validation.schedule(thresholds)
    log_beta = chi2.log_beta(len(values) * plant._steady.dof, values[-1])
    excess = growth.saturating_exp(log_beta + _log_bounding_growth(plant, len(values))[-1])
    return float(plant._steady.posterior.trace() + excess)


def minimize_bound(problem: Problem) -> Floats:
    """The schedule that is optimal with Theorem 3's bound in place of tr P. ``evaluate`` tells what it loses."""
    surrogate = copy.copy(problem)
    vars(surrogate)["_log_growth"] = _log_bounding_growth(problem.plant, problem.max_age)
    return solve(surrogate).thresholds


def _log_bounding_growth(plant: Plant, count: int) -> Floats:
    """log of j·q·max_{i<j} λmax(AⁱWAⁱ′), which stands where T_j does in the exact error."""
    log_largest = [
        log_trace + 2 * math.log(np.linalg.norm(factor, 2) or 1.0)
        for log_trace, factor in growth.aged_innovations(plant, count)
    ]
    return np.log(np.arange(1, count + 1) * plant._steady.dof) + np.maximum.accumulate(log_largest)
