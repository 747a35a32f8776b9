"""The vertical axis of every picture of scores.

Agents are compared between 0 and 1, but an untrained policy can score −200. So the axis is linear above 0, and the
part below 0 never takes more than about a quarter of the height.
"""

import matplotlib
import numpy as np
import scipy.optimize
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from etc_gym._base import Floats

_DEPTH = 0.35
"""The most height below 0, where the height from 0 to 1 is 1."""


def fit(panel: Axes, scores: ArrayLike, best: str = "optimum") -> None:
    """Make the axis span these scores and 1, ignoring NaN. Lines mark 0 and 1, and ``best`` labels the second."""
    known = np.asarray(scores, float)
    known = np.append(known[np.isfinite(known)], 1.0)
    lowest, highest = float(known.min()), float(known.max())
    margin = 0.05 * max(highest - max(lowest, 0.0), 0.02)
    panel.axhline(1, color="black", linestyle="--", linewidth=0.8, label=best)
    panel.axhline(0, color="grey", linestyle=":", linewidth=1, label="best fixed threshold")
    if lowest - margin >= -_DEPTH:
        panel.set_ylim(lowest - margin, highest + margin)
    else:
        _compress_below_zero(panel, min(1.5 * lowest, -0.6), highest + margin)


def note(*panels: Axes) -> str:
    """What the label of these panels' axes must add about their scale."""
    return "" if all(panel.get_yscale() == "linear" for panel in panels) else "\n(logarithmic below 0)"


def _compress_below_zero(panel: Axes, bottom: float, top: float) -> None:
    """Draw a score s < 0 at the height −w·log(1 − s/w), which has slope 1 at 0. w puts ``bottom`` at −_DEPTH."""
    w = scipy.optimize.brentq(lambda w: w * np.log1p(-bottom / w) - _DEPTH, 1e-6, 1e3)

    def height(score: Floats) -> Floats:
        return np.asarray(np.maximum(score, 0) - w * np.log1p(-np.minimum(score, 0) / w))

    def score_at(height: Floats) -> Floats:
        return np.asarray(np.maximum(height, 0) - w * np.expm1(-np.clip(height, -700 * w, 0) / w))

    panel.set_yscale("function", functions=(height, score_at))
    ticks = [1.0, 0.5, 0.0]
    points_per_unit = 72 * panel.bbox.height / panel.figure.dpi / (top + _DEPTH)
    least_gap = 1.3 * matplotlib.rcParams["font.size"] / points_per_unit
    powers = -(10.0 ** np.arange(np.floor(np.log10(-bottom)), -2, -1))
    lowest_tick = min(tick for tick in powers[0] * np.array([1, 2, 5]) if tick >= bottom or tick == powers[0])
    for tick in (lowest_tick, *powers):
        if np.abs(height(np.array(ticks)) - height(np.array(tick))).min() >= least_gap:
            ticks.append(tick)
    panel.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    panel.set_ylim(bottom, top)
