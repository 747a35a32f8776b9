"""Pictures of thresholds by age, on a link with one state."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etc_gym._base import Floats, Keywords, plotting
from etc_gym._model import Problem, derived
from etc_gym._oracle import renewal
from etc_gym._scoring import optimal_in_force


def optimum(problem: Problem) -> Figure:
    figure, (panel,) = plotting.panels(1, 1, 7, 3.6)
    _draw_optimal(panel, problem)
    panel.set_ylim(0, None)
    panel.legend()
    return figure


def learned_and_optimal(problem: Problem, learned: Floats, panel: Axes) -> None:
    optimal = _draw_optimal(panel, problem)
    panel.plot(learned, "o-", markersize=4, label="learned")
    panel.legend()
    panel.set(title="Thresholds", ylim=(0, 1.1 * max(learned.max(), optimal.max()) or 1.0))


def compare(panel: Axes, problem: Problem, learned: Mapping[str, Floats], styles: Mapping[str, Keywords]) -> None:
    """Several agents' schedules, each (M,), beside the optimal one."""
    optimal = _draw_optimal(panel, problem)
    for agent, thresholds in learned.items():
        panel.plot(thresholds, **styles[agent])
    panel.set_ylim(0, min(1.02 * derived(problem).top_threshold, 2 * optimal[0]))


def _draw_optimal(panel: Axes, problem: Problem) -> Floats:
    """Draw the optimal schedule, shade the ages that it rarely reaches, and return it."""
    optimal = optimal_in_force(problem).ravel()
    panel.plot(optimal, "k--", label="optimal", zorder=3)
    rare = np.flatnonzero(renewal.cycles(problem, optimal).reached[:-1] < 0.01)
    if len(rare):
        panel.axvspan(rare[0] - 0.5, len(optimal) - 0.5, color="0.92", label="reached in under 1% of silences")
    panel.set(xlabel="age", ylabel="threshold", xlim=(-0.5, len(optimal) - 0.5))
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return optimal
