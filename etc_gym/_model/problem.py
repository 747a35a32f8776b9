"""The decision problem: a plant, a price for each transmission, and the thresholds to choose from."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from etc_gym._base import Floats, Keywords, limits, validation
from etc_gym._model import growth
from etc_gym._model.tasks import load_plant
from etc_gym._plants import Plant, PlantLike, steady_filter

Given = TypeVar("Given")
Kept = TypeVar("Kept")


class _Keyword(Generic[Given, Kept]):
    """A field that takes any of its spellings and keeps one checked form. ``check`` may read the fields above it."""

    def __init__(self, default: Given, check: Callable[["Problem", Given], Kept]) -> None:
        self._default, self._check = default, check

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, problem: "Problem | None", owner: type) -> Kept:
        kept: Kept = self._default if problem is None else vars(problem)[self._name]  # type: ignore[assignment]
        return kept

    def __set__(self, problem: "Problem", value: Given) -> None:
        vars(problem)[self._name] = self._check(problem, value)


@dataclass(frozen=True, eq=False)
class Derived:
    """What the rest of the code needs of a problem, beyond its public fields."""

    top: float
    """Nζ."""
    dof: int
    """q."""
    floor: float
    """tr P̄, the sensor's own error, which every step pays."""
    log_growth: Floats
    """log T_1 … log T_M."""


@dataclass(frozen=True)
class Problem:
    """The paper's MDP. The defaults are its example.

    Args:
        plant: a ``Plant``, or anything that ``load_plant`` reads.
        kappa: κ, the price of one transmission.
        discount: α, from 0 to 1; 1 means average cost.
        max_age: M, the longest silence.
        spacing: ζ, the distance between the lattice's thresholds.
        max_threshold: δmax. There are N = ⌈δmax/ζ⌉ thresholds, ζ … Nζ.
        continuous: whether any threshold from 0 to Nζ may be chosen, rather than those of the lattice.
    """

    # A line here makes a keyword of every id, and a field of every run folder.
    plant: _Keyword[PlantLike, Plant] = _Keyword("double-integrator", lambda _, v: load_plant(v))
    kappa: _Keyword[float, float] = _Keyword(20.0, lambda _, v: validation.number("kappa", v, 0, 1e100))
    discount: _Keyword[float, float] = _Keyword(0.999, lambda _, v: validation.number("discount", v, 0, 1))
    max_age: _Keyword[int, int] = _Keyword(6, lambda _, v: validation.whole_number("max_age", v, 1, limits.MAX_AGE))
    spacing: _Keyword[float, float] = _Keyword(0.1, lambda _, v: validation.number("spacing", v, 1e-30, 1e30))
    max_threshold: _Keyword[float, float] = _Keyword(
        10.0, lambda _, v: validation.number("max_threshold", v, 0, 1e30, above=True)
    )
    continuous: _Keyword[bool, bool] = _Keyword(False, lambda _, v: validation.flag("continuous", v))

    def __post_init__(self) -> None:
        if self.max_age * self.n_thresholds > limits.MAX_CELLS:
            raise ValueError(
                f"the lattice would have max_age·N = {self.max_age:,}·{self.n_thresholds:,} cells, and the limit is "
                f"{limits.MAX_CELLS:,}; raise spacing, or lower max_age or max_threshold"
            )

    @property
    def n_thresholds(self) -> int:
        """N."""
        return math.ceil(self.max_threshold / self.spacing * (1 - 1e-12))  # 1.1 / 0.1 is a hair above 11

    @property
    def lattice(self) -> Floats:
        """The thresholds ζ … Nζ that the discrete actions 0 … N−1 name."""
        return np.arange(1, self.n_thresholds + 1, dtype=float) * self.spacing

    def to_dict(self) -> Keywords:
        """Plain data, with the plant's matrices: keywords for ``Problem`` or ``gym.make``."""
        return keywords(self) | {"plant": self.plant.to_dict()}

    @cached_property
    def _derived(self) -> Derived:
        steady = steady_filter(self.plant)
        log_growth = np.logaddexp.accumulate(growth.log_traces(self.plant, self.max_age))
        return Derived(self.n_thresholds * self.spacing, steady.dof, float(steady.posterior.trace()), log_growth)


def keywords(problem: Problem) -> Keywords:
    """The keywords that make this problem again, without solving its plant again."""
    return {item.name: getattr(problem, item.name) for item in fields(problem)}


def derived(problem: Problem) -> Derived:
    """Computed once for each problem. It is a function so that it stays out of ``Problem``'s public members."""
    return problem._derived  # noqa: SLF001 - this module's own


def with_growth(problem: Problem, log_growth: Floats) -> Problem:
    """A stand-in for the problem, in which silence costs these log T_j."""
    surrogate = copy.copy(problem)
    vars(surrogate)["_derived"] = replace(derived(problem), log_growth=log_growth)
    return surrogate
