"""The report's pictures of one suite, for the page or for one column of a paper."""

import math
import textwrap
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from etc_agents._benchmark import Results
from etc_agents._report import run_picture, statistics
from etc_agents._report.tables import complete_agents
from etc_gym._base import Ints, Keywords, plotting
from etc_gym._interface import SUITES, named_task

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#777777")
_OWN_COLOURS = ("#D55E00", "#000000")
"""Both from Okabe and Ito's palette for the colour-blind. Dashes and markers tell lines apart without it."""
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)))
_MARKERS = "os^vDPX<>hp"
_MOST_STEPS = 100


class Size(NamedTuple):
    """In inches."""

    width: float
    panel_height: float
    columns: int
    """Of panels, and of the legend."""
    settings: Keywords
    """For Matplotlib, while a figure is made and saved."""


PAGE = Size(11, 2.9, 4, {"svg.fonttype": "none", "svg.hashsalt": "etc-gym"})
COLUMN = Size(3.4, 1.3, 2, {"font.size": 7, "lines.linewidth": 1, "lines.markersize": 4, "pdf.fonttype": 42})


class Pictures:
    """Each statistic is computed once, however often it is drawn. An agent's look follows its place among
    ``agents``, which are the whole report's, so it is the same in every suite.
    """

    def __init__(self, results: Results, suite: str, agents: list[str]) -> None:
        self._agents = agents
        self._results, self._suite, self._complete = results, suite, complete_agents(results)
        self._curves: dict[tuple[str, str | None], tuple[Ints, statistics.Estimate]] = {}

    def overview(self, figure: Figure | SubFigure) -> None:
        profiles, close, curves = plotting.tidy(figure.subplots(1, 3))
        self._profile(profiles, -1)
        self._profile(close, SUITES[self._suite].near_optimum)
        self._typical(curves)
        profiles.set_title(f"Performance profile, {self._suite}")
        close.set(title="The same, near the optimum", ylabel="")
        curves.set_title("Learning curve (IQM)")
        self._legend(figure, PAGE)

    def profile(self, size: Size) -> Figure:
        return self._single(size, lambda panel: self._profile(panel, 0))

    def curves(self, size: Size) -> Figure:
        return self._single(size, self._typical)

    def intervals(self, size: Size) -> Figure:
        figure, (panel,) = plotting.panels(1, 1, size.width, 0.5 + 0.2 * len(self._complete))
        for row, agent in enumerate(self._complete):
            (value, low, high), style = statistics.interquartile_mean(self._results.scores(agent)), self._style(agent)
            panel.plot([low, high], [-row, -row], color=style["color"], linewidth=3, alpha=0.5, solid_capstyle="butt")
            panel.plot(value, -row, **style)
        panel.set_yticks(-np.arange(len(self._complete)), [_label(each, 32) for each in self._complete])
        for label, agent in zip(panel.get_yticklabels(), self._complete, strict=True):
            label.set_fontweight("bold" if agent in self._results.own_agents else "normal")
        panel.set(xlabel="IQM, with its 95% interval", ylim=(0.4 - len(self._complete), 0.6))
        return figure

    def curves_by_task(self, size: Size) -> Figure:
        figure, axes = self._by_task(size)
        lines: dict[str, Artist] = {}
        for panel, task in zip(axes, self._results.tasks, strict=True):
            for agent in self._results.agents:
                if self._results.of(agent, task):
                    self._curve(panel, agent, task)
            for name, score in named_task(task).reference_scores.items():
                lines[name] = panel.axhline(score, color="black", linestyle="-.", linewidth=0.8, label=name)
            run_picture.score_axis(panel, lowest=-1)
            panel.set_ylabel("")
        figure.supylabel("median score, against steps", fontsize="medium")
        self._legend(figure, size, *lines.values())
        return figure

    @property
    def has_thresholds(self) -> bool:
        return all(named_task(task).has_threshold_tables for task in self._results.tasks)

    def thresholds_by_task(self, size: Size) -> Figure:
        """Each agent's median run."""
        figure, axes = self._by_task(size)
        results = self._results
        styles = {agent: self._style(agent) for agent in results.agents}
        keys: dict[str, Artist] = {}
        for panel, task in zip(axes, results.tasks, strict=True):
            learned = {}
            for agent in results.agents:
                runs = sorted(
                    (run for run in results.of(agent, task) if run["exact"]), key=lambda run: run["score"] or 0
                )
                if runs:
                    learned[agent] = np.array(runs[len(runs) // 2]["thresholds"])
            keys |= {str(key.get_label()): key for key in named_task(task).compare_thresholds(panel, learned, styles)}
            keys |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
        self._legend(figure, size, *keys.values())
        return figure

    def _profile(self, panel: Axes, lowest: float) -> None:
        shown = lowest <= _LEVELS
        for agent, (share, low, high) in self._profiles.items():
            style = self._style(agent, markevery=(0.03 * self._complete.index(agent), 0.4))
            panel.plot(_LEVELS[shown], share[shown], **style)
            panel.fill_between(_LEVELS[shown], low[shown], high[shown], color=style["color"], alpha=0.12, linewidth=0)
        panel.set(xlabel="score", ylabel="share of runs above it", ylim=(-0.02, 1.02))

    @cached_property
    def _profiles(self) -> dict[str, statistics.Estimate]:
        return {agent: statistics.profile(self._results.scores(agent), _LEVELS) for agent in self._complete}

    def _typical(self, panel: Axes) -> None:
        for agent in self._complete:
            self._curve(panel, agent, None)
        run_picture.score_axis(panel, lowest=-1)
        panel.set(xlabel="steps", ylabel="IQM, with its 95% interval")

    def _curve(self, panel: Axes, agent: str, task: str | None) -> None:
        results, style = self._results, self._style(agent)
        if (agent, task) not in self._curves:
            steps = np.unique([steps for run in results.of(agent, task) for steps in run["curve"]["steps"]])
            steps = steps[np.unique(np.linspace(0, len(steps) - 1, _MOST_STEPS).round().astype(int))]
            runs = [results.of(agent, each) for each in ([task] if task else results.tasks)]
            by_task = [np.array([statistics.curve_at(run["curve"], steps) for run in each]).T for each in runs]
            self._curves[agent, task] = steps, statistics.typical_curve(by_task, median=task is not None)
        steps, (value, low, high) = self._curves[agent, task]
        panel.plot(steps, value, **style)
        panel.fill_between(steps, low, high, color=style["color"], alpha=0.15, linewidth=0, zorder=style["zorder"] - 1)
        if np.nanmax(value, initial=-np.inf) < -1:  # it never enters the picture
            panel.plot(steps[-1], -1, **self._style(agent, marker="v", clip_on=False))

    def _style(self, agent: str, **changes: object) -> Keywords:
        index = self._agents.index(agent)
        look: tuple[object, ...] = (_COLOURS[index % 6], _DASHES[(index + index // 12) % 4], 1, 2)
        if agent in self._results.own_agents:
            look = (_OWN_COLOURS[index % 2], _DASHES[index // 2 % 4], 2.4, 6)
        style: Keywords = dict(zip(("color", "linestyle", "linewidth", "zorder"), look, strict=True))
        return style | {"marker": _MARKERS[index % len(_MARKERS)], "markevery": [-1]} | changes

    def _single(self, size: Size, draw: Callable[[Axes], None]) -> Figure:
        figure, (panel,) = plotting.panels(1, 1, size.width, 1.6 * size.panel_height + self._legend_height(size))
        draw(panel)
        self._legend(figure, size)
        return figure

    def _by_task(self, size: Size) -> tuple[Figure, list[Axes]]:
        tasks = self._results.tasks
        rows = math.ceil(len(tasks) / size.columns)
        height = size.panel_height * max(rows, 1.6 if size is COLUMN else 1) + self._legend_height(size)
        figure, axes = plotting.panels(rows, math.ceil(len(tasks) / rows), size.width, height)
        for panel in axes[len(tasks) :]:
            panel.remove()
        for panel, task in zip(axes, tasks, strict=False):
            panel.set_title(task, fontsize="medium")
        return figure, axes[: len(tasks)]

    def _legend_height(self, size: Size) -> float:
        return 0.1 * size.panel_height * (2 + len(self._results.agents) / size.columns)

    def _legend(self, figure: Figure | SubFigure, size: Size, *more: Artist) -> None:
        agents, length = self._results.agents, 42 if size is PAGE else 24
        handles = [Line2D([], [], label=_label(each, length), **self._style(each, markevery=None)) for each in agents]
        for handle in more:
            handle.set_label(_label(str(handle.get_label()), length))
        options: Keywords = {"loc": "outside lower center", "frameon": False, "columnspacing": 1, "handlelength": 2.6}
        legend = figure.legend(handles=[*handles, *more], ncols=size.columns, labelspacing=0.3, **options)
        for text in legend.get_texts()[: len(self._results.own_agents)]:
            text.set_fontweight("bold")


_LEVELS = np.append(np.linspace(-1, 0.9, 96)[:-1], np.linspace(0.9, 1, 51))


def overview(suites: list[Pictures]) -> Figure:
    figure = Figure(figsize=(PAGE.width, 4.1 * len(suites)), dpi=120, layout="constrained")
    for part, suite in zip(figure.subfigures(len(suites), squeeze=False).flat, suites, strict=True):
        suite.overview(part)
    return figure


def _label(name: str, length: int) -> str:
    return plotting.literal(textwrap.fill(name, length))
