"""The decision problem: a plant, a price for each transmission, and the thresholds to choose from."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from etc_gym._base import validation
from etc_gym._base.limits import MAX_AGE, MAX_CELLS
from etc_gym._base.types import Floats
from etc_gym._model import growth
from etc_gym._plants.loading import PlantLike, load_plant
from etc_gym._plants.plant import Plant


@dataclass(frozen=True, init=False)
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

    plant: Plant
    kappa: float
    discount: float
    max_age: int
    spacing: float
    max_threshold: float
    continuous: bool

    def __init__(
        self,
        plant: PlantLike = "double-integrator",
        kappa: float = 20.0,
        discount: float = 0.999,
        max_age: int = 6,
        spacing: float = 0.1,
        max_threshold: float = 10.0,
        continuous: bool = False,
    ) -> None:
        if not isinstance(continuous, bool | np.bool_):
            raise ValueError(f"continuous must be True or False, got {continuous!r}")
        vars(self).update(
            kappa=validation.number("kappa", kappa, 0, 1e100),
            discount=validation.number("discount", discount, 0, 1),
            max_age=validation.whole_number("max_age", max_age, 1, MAX_AGE),
            spacing=validation.number("spacing", spacing, 1e-30, 1e30),
            max_threshold=validation.number("max_threshold", max_threshold, 0, 1e30, above=True),
            continuous=bool(continuous),
        )
        if self.max_age * self.n_thresholds > MAX_CELLS:
            raise ValueError(
                f"the lattice would have max_age·N = {self.max_age:,}·{self.n_thresholds:,} cells, and the limit is "
                f"{MAX_CELLS:,}; raise spacing, or lower max_age or max_threshold"
            )
        vars(self).update(plant=load_plant(plant))

    @property
    def n_thresholds(self) -> int:
        """N."""
        return math.ceil(self.max_threshold / self.spacing * (1 - 1e-12))  # 1.1 / 0.1 is a hair above 11

    @property
    def lattice(self) -> Floats:
        """The thresholds ζ … Nζ that the discrete actions 0 … N−1 name."""
        return np.arange(1, self.n_thresholds + 1, dtype=float) * self.spacing

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with the plant's matrices: keywords for ``Problem`` or ``gym.make``."""
        return {item.name: getattr(self, item.name) for item in fields(self)} | {"plant": self.plant.to_dict()}

    @property
    def _top(self) -> float:
        """Nζ."""
        return self.n_thresholds * self.spacing

    @property
    def _dof(self) -> int:
        """q."""
        return self.plant._steady.dof

    @cached_property
    def _floor(self) -> float:
        """tr P̄, the sensor's own error, which every step pays."""
        return float(self.plant._steady.posterior.trace())

    @cached_property
    def _log_growth(self) -> Floats:
        """log T_1 … log T_M."""
        return np.logaddexp.accumulate(growth.log_traces(self.plant, self.max_age))
