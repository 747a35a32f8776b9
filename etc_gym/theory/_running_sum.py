"""The density of the trigger's running sum, carried from step to step under any thresholds.

One step convolves the density with that of χ²_q, and cuts it off above the threshold. Each cut leaves singularities
like (s − δ)^{k/2} in later densities, and q = 1 starts with s^{−1/2}. So the axis is split into panels at the
thresholds, and a panel [a, a+w] has its Gauss nodes in t, where s = a + w·t², in which all of those are smooth.
A density is held as the probability mass at each node, which makes a step one matrix product.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from etc_gym._base import Array, Floats
from etc_gym._model import chi2

_MAX_NODES = 8_000
_MAX_WIDTH_RATIO = 6.0
"""A panel is at most this many times as wide as its distance from the last singularity below it."""


class Grid:
    """Panels between increasing ``edges`` that start at 0, with ``order`` nodes in each."""

    def __init__(self, edges: Floats, order: int) -> None:
        if (len(edges) - 1) * order > _MAX_NODES:
            raise ValueError(
                f"these thresholds need {(len(edges) - 1) * order:,} quadrature nodes, and the limit is "
                f"{_MAX_NODES:,}; use a shorter silence, or fewer distinct thresholds"
            )
        self.edges = edges
        self.order = order
        self._widths = np.diff(edges)
        self._t, weights = _gauss(order)
        # A node lies at its panel's start plus its offset. These three arrays have an entry for each node.
        self._offsets = (self._widths[:, None] * self._t**2).ravel()
        self._starts = np.repeat(edges[:-1], order)
        self._quadrature_weights = (self._widths[:, None] * 2 * self._t * weights).ravel()
        # This matrix maps a panel's node masses to the Legendre coefficients of its mass per unit of t.
        self._to_series = np.linalg.inv(legendre.legvander(2 * self._t - 1, order - 1)) / weights
        self._steps: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self._offsets)

    def below(self, threshold: float) -> Array:
        """A mask, (nodes,), of the nodes below a threshold, which must be an edge or lie beyond the last."""
        return self._starts < threshold

    def first(self, dof: int) -> Floats:
        """The sum's distribution after one step: the mass of χ²_dof at each node, (nodes,)."""
        return chi2.density(dof, self._starts + self._offsets) * self._quadrature_weights

    def step(self, dof: int) -> Floats:
        """The matrix, (nodes, nodes), that maps the masses of a sum s to those of s + χ²_dof. It is cached."""
        if dof not in self._steps:
            self._steps[dof] = self._convolution(dof)
        return self._steps[dof]

    def _convolution(self, dof: int) -> Floats:
        """Build ``step``'s matrix, one panel's columns at a time.

        For nodes far above the panel the χ² kernel is smooth, and the panel's own Gauss rule serves. For nodes in or
        near it, the panel's density is expanded in Legendre polynomials and integrated against the kernel.
        """
        matrix = np.zeros((len(self), len(self)))
        angles, weights = _gauss(2 * self.order)
        for panel, (start, width) in enumerate(zip(self.edges, self._widths, strict=False)):
            low = panel * self.order
            columns = slice(low, low + self.order)
            heights = (self._starts[low:] - start) + self._offsets[low:]
            near = int(heights.searchsorted(2.5 * width))
            matrix[low + near :, columns] = chi2.density(dof, heights[near:, None] - self._offsets[columns])
            # Near the panel the kernel is singular too. With t = √(height/width)·sin φ, it becomes cos^{q−1} φ.
            reach = np.sqrt(heights[:near, None] / width)
            span = np.arcsin(np.minimum(1, 1 / reach))
            sine, cosine = np.sin(span * angles), np.cos(span * angles)
            kernel = chi2.density(dof, heights[:near, None] * cosine**2) * reach * cosine * span * weights
            series = np.einsum("ij,ijk->ik", kernel, legendre.legvander(2 * reach * sine - 1, self.order - 1))
            matrix[low : low + near, columns] = series @ self._to_series
        matrix *= self._quadrature_weights[:, None]
        return matrix


def grid_for(thresholds: Floats, dofs: Sequence[int], rare: bool = False) -> Grid:
    """A grid with an edge at each threshold, of which at least one must be positive.

    With ``rare`` the thresholds must not fall, and the grid also resolves the paths of a silence that is very
    unlikely, whose steps are much smaller than usual.
    """
    required_edges = np.unique(np.append(0, np.minimum(thresholds, chi2.ceiling(sum(dofs)))))
    usual_width = 3 * math.sqrt(max(dofs) + 2)
    edges = [0.0]
    last_gap = math.inf
    for low, high in itertools.pairwise(required_edges):
        widest = usual_width * (_step_scale(thresholds, dofs, low) if rare else 1.0)
        # The substitution removes the singularity at ``low`` from the first panel, whose width is thus limited by the
        # singularity before. The later panels' widths are limited by their distance from ``low``.
        edge = low
        width = min(widest, _MAX_WIDTH_RATIO * last_gap)
        while high - edge > 1.2 * width:
            edge += width
            edges.append(edge)
            width = min(widest, _MAX_WIDTH_RATIO * (edge - low))
        edges.append(high)
        last_gap = max(high - low, 1e-10 * high)
    return Grid(np.array(edges), 12 if len(edges) <= 250 else 8)


def _step_scale(thresholds: Floats, dofs: Sequence[int], sum_value: float) -> float:
    """How much smaller than usual the steps are while the sum passes ``sum_value``, given that the silence lasts.

    The likeliest path is the greatest convex function below the thresholds, so this is that function's slope.
    """
    total_dofs = np.cumsum(dofs)
    height = 0.0
    scale = 1.0
    while height <= sum_value and len(total_dofs):
        slopes = (thresholds - height) / total_dofs
        corner = len(slopes) - 1 - int(slopes[::-1].argmin())
        height = thresholds[corner]
        scale = slopes[corner]
        thresholds = thresholds[corner + 1 :]
        total_dofs = total_dofs[corner + 1 :] - total_dofs[corner]
    return min(1.0, float(scale))


def _gauss(order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
