"""The report's pictures."""

import math
import textwrap

import numpy as np
import scipy.stats
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from etc_agents._benchmark import Results
from etc_agents._report import run_picture, statistics
from etc_agents._report.tables import complete_agents
from etc_gym import Problem, solve
from etc_gym._base import Floats, Ints
from etc_gym._console import plotting
from etc_gym._model import TASKS, derived


def overview(results: Results) -> Figure:
    """Performance profiles, and the interquartile mean of the learning curves."""
    figure, (profiles, close, curves) = plotting.panels(1, 3, 11, 4)
    for agent in complete_agents(results):
        colour = _colour(results, agent)
        for panel, levels in ((profiles, np.linspace(-1, 1, 201)), (close, np.linspace(0.9, 1, 101))):
            share, low, high = statistics.profile(results.scores(agent), levels)
            panel.plot(levels, share, color=colour)
            panel.fill_between(levels, low, high, color=colour, alpha=0.15, linewidth=0)
        steps, scores = _curves(results, agent, None)
        middle = np.where(np.isnan(scores).any(axis=0), np.nan, scipy.stats.trim_mean(np.nan_to_num(scores), 0.25))
        _draw_curve(curves, steps, middle, colour)
    profiles.set(xlabel="score", ylabel="share of runs above it", title="Performance profile", ylim=(-0.02, 1.02))
    close.set(xlabel="score", title="The same, near the optimum", ylim=(-0.02, 1.02))
    curves.set(xlabel="steps", title="Exact learning curve (IQM)")
    run_picture.score_axis(curves)
    _legend(figure, results)
    return figure


def curves_by_task(results: Results) -> Figure:
    figure, axes = _by_task(results)
    for panel, task in zip(axes, results.tasks, strict=True):
        for agent in results.agents:
            if results.of(agent, task):
                steps, scores = _curves(results, agent, task)
                _draw_curve(panel, steps, np.median(scores, axis=0), _colour(results, agent))
        panel.set_xlabel("steps")
        run_picture.score_axis(panel)
    _legend(figure, results)
    return figure


def thresholds_by_task(results: Results) -> Figure:
    """Each agent's median run."""
    figure, axes = _by_task(results)
    for panel, task in zip(axes, results.tasks, strict=True):
        problem = Problem(**TASKS[task].settings)
        best = solve(problem).thresholds
        run_picture.optimal_thresholds(panel, problem, best)
        for agent in results.agents:
            if runs := sorted(results.of(agent, task), key=lambda run: run["score"]):
                panel.plot(runs[len(runs) // 2]["thresholds"], color=_colour(results, agent), linewidth=1.2)
        panel.set_ylim(0, min(1.02 * derived(problem).top, 2 * best[0]))
    _legend(figure, results, *axes[0].get_legend_handles_labels()[0])
    return figure


def _curves(results: Results, agent: str, task: str | None) -> tuple[Ints, Floats]:
    runs = results.of(agent, task)
    steps = np.unique([point[0] for run in runs for point in run["curve"]])
    steps = steps[np.unique(np.linspace(0, len(steps) - 1, 200).round().astype(int))]
    return steps, np.array([statistics.curve_at(run["curve"], steps) for run in runs])


def _draw_curve(panel: Axes, steps: Ints, scores: Floats, colour: str) -> None:
    panel.plot(steps, scores, color=colour, marker="o", markersize=4, markevery=[-1])


def _by_task(results: Results) -> tuple[Figure, list[Axes]]:
    columns = min(4, len(results.tasks))
    rows = math.ceil(len(results.tasks) / columns)
    figure, axes = plotting.panels(rows, columns, 11, 2.9 * rows + 0.8)
    for panel in axes[len(results.tasks) :]:
        panel.remove()
    for panel, task in zip(axes, results.tasks, strict=False):
        panel.set_title(task, fontsize="medium")
    return figure, axes[: len(results.tasks)]


def _colour(results: Results, agent: str) -> str:
    return f"C{list(results.agents).index(agent)}"


def _legend(figure: Figure, results: Results, *more: Artist) -> None:
    handles = [
        Line2D([], [], color=_colour(results, agent), label=plotting.literal(textwrap.fill(agent, 42)))
        for agent in results.agents
    ]
    figure.legend(handles=[*handles, *more], loc="outside lower center", ncols=3, frameon=False)
