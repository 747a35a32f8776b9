"""A policy's exact figures as they are stored, and the learning curve that is made of them."""

from typing import Final, TypedDict

from etc_gym import Evaluation

FIGURES: Final = ("score", "gap", "discounted_cost", "average_cost", "rate", "mean_squared_error")
"""In the order of the CSV files' columns."""


class Costs(TypedDict):
    """The figures of an ``Evaluation``, but for the score, which only some problems have."""

    discounted_cost: float | None
    average_cost: float
    rate: float
    mean_squared_error: float
    gap: float


class CriticFigures(TypedDict):
    """In reward units."""

    critic_bias: float | None
    critic_rmse: float | None


class CurvePoint(Costs, CriticFigures):
    steps: int
    score: float | None


Curve = list[CurvePoint]


def costs(result: Evaluation) -> Costs:
    return {
        "discounted_cost": result.discounted_cost,
        "average_cost": result.average_cost,
        "rate": result.rate,
        "mean_squared_error": result.mean_squared_error,
        "gap": result.gap,
    }


def curve_point(steps: int, result: Evaluation, critic: CriticFigures) -> CurvePoint:
    return {"steps": steps, **costs(result), "score": result.score, **critic}
