"""The MDP's probabilities and stage costs at every age and lattice threshold."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from etc_gym._base import Array, Floats
from etc_gym._model import chi2
from etc_gym._model.growth import saturating_exp
from etc_gym._model.problem import Derived, Problem, derived


@dataclass(frozen=True, eq=False)
class Tables:
    """Row j, for j = 0 … M+1, is about j silent steps; a column is the threshold u of the last of them."""

    log_silent: Floats
    """log S_j = log F_{jq}(u). S_0 = 1 and S_{M+1} = 0."""
    log_error: Floats
    """log β(j, u)·T_j, the remote estimator's error beyond tr P̄."""

    @property
    def error(self) -> Floats:
        return saturating_exp(self.log_error)


def log_silence(problem: Problem, steps: Array, thresholds: Array | float) -> tuple[Floats, Floats]:
    """log S_j and log β·T_j for 1 ≤ j ≤ M silent steps, at any thresholds."""
    dof = steps * derived(problem).dof
    log_silent = chi2.log_cdf(dof, thresholds)
    log_beta = chi2.log_ratio(chi2.log_cdf(dof + 2, thresholds), log_silent)
    return log_silent, log_beta + derived(problem).log_growth[steps - 1]


def lattice_tables(problem: Problem) -> Tables:
    return _tables(problem, derived(problem))


@lru_cache(maxsize=2)
def _tables(problem: Problem, _: Derived) -> Tables:
    """``Derived`` is in the key because a stand-in from ``with_growth`` equals its problem, but has other costs."""
    log_silent, log_error = np.full((2, problem.max_age + 2, problem.n_thresholds), -np.inf)
    log_silent[0] = 0
    log_silent[1:-1], log_error[1:-1] = log_silence(
        problem, np.arange(1, problem.max_age + 1)[:, None], problem.lattice
    )
    log_silent.flags.writeable = log_error.flags.writeable = False
    return Tables(log_silent, log_error)


def applied_levels(age: int, n_thresholds: int) -> Array:
    """The index of the threshold in force, for each δ (rows) and action (columns): it may rise only at age 0."""
    levels = np.arange(n_thresholds)
    return np.minimum(levels, levels[:, None]) if age else np.tile(levels, (n_thresholds, 1))
