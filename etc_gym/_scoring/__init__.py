"""``solve``, ``evaluate``, ``estimate`` and ``true_values``, which join the maths to a user's policy."""

from etc_gym._scoring.estimation import Estimate, estimate, evaluate_or_estimate
from etc_gym._scoring.evaluation import Evaluation, evaluate, optimal_in_force, reference_costs, scored, share
from etc_gym._scoring.rollouts import BURN_IN_STEPS, estimate_by_rollouts, following, vector_env
from etc_gym._scoring.solution import Solution, solve
from etc_gym._scoring.tables import Policy, adapted, ask, first_silence, tabulated
from etc_gym._scoring.truth import TrueValues, true_values

__all__ = [
    "BURN_IN_STEPS",
    "Estimate",
    "Evaluation",
    "Policy",
    "Solution",
    "TrueValues",
    "adapted",
    "ask",
    "estimate",
    "estimate_by_rollouts",
    "evaluate",
    "evaluate_or_estimate",
    "first_silence",
    "following",
    "optimal_in_force",
    "reference_costs",
    "scored",
    "share",
    "solve",
    "tabulated",
    "true_values",
    "vector_env",
]
