"""Thresholds over a channel's states."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from etc_gym._base import Floats, Keywords, plotting
from etc_gym._interface.channel_states import lineup
from etc_gym._model import Channel, Problem, channel_terms, derived
from etc_gym._scoring import optimal_in_force, solve

_MOST_GROUPS = 8
_BLOCKED: Keywords = {"facecolor": "none", "edgecolor": "0.6", "hatch": "////", "linewidth": 0}


def policy(channel: Channel, thresholds: Floats, title: str) -> Figure:
    """A map by age and state, and beside it a few ages as lines."""
    figure, (lines, table) = plotting.panels(1, 2, 11, 4.4)
    for age in np.unique(np.geomspace(1, len(thresholds), 4).round().astype(int) - 1):
        over_states(lines, channel, thresholds[age], marker="o", markersize=3, label=f"age {age}")
    lines.set(ylabel="threshold", ylim=(0, 1.05 * thresholds.max()))
    image = table.imshow(thresholds[:, lineup(channel).order], aspect="auto", origin="lower", norm="log")
    figure.colorbar(image, label="threshold", format="%g").ax.yaxis.set_minor_formatter("")
    table.set_ylabel("age")
    table.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    table.grid(False)
    for panel in (lines, table):
        state_axis(panel, channel)
    handles = [*lines.get_legend_handles_labels()[0], *blocked_key(channel)]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(plotting.literal(title))
    return figure


def learned_and_optimal(problem: Problem, learned: Floats, panel: Axes) -> None:
    """A table of thresholds (M, H) beside the optimal one, at age 0 and at the age at which most packets fall due."""
    channel = channel_terms(problem).channel
    optimal = optimal_in_force(problem)
    for index, age in enumerate(sorted({0, _typical_age(problem)})):
        colour = f"C{index}"
        over_states(panel, channel, learned[age], label=f"learned, age {age}", color=colour, marker="o", markersize=3)
        over_states(panel, channel, optimal[age], label="optimal", color=colour, ls="--")
    state_axis(panel, channel)
    handles = [*panel.get_legend_handles_labels()[0], *blocked_key(channel)]
    panel.legend(handles=handles, fontsize="small", ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.17))
    panel.set(title="Thresholds", ylabel="threshold", ylim=(0, 1.1 * max(learned.max(), optimal.max()) or 1.0))


def compare(
    panel: Axes, problem: Problem, learned: Mapping[str, Floats], styles: Mapping[str, Keywords]
) -> list[Artist]:
    """Several agents' tables (ages, H) beside the optimal one, at one age. Returns the key for blocked states."""
    channel = channel_terms(problem).channel
    age = min([_typical_age(problem), *(len(table) - 1 for table in learned.values())])
    optimal = optimal_in_force(problem)[age]
    over_states(panel, channel, optimal, color="black", ls="--", label="optimal", zorder=3)
    for agent, table in learned.items():
        over_states(panel, channel, table[age], **styles[agent])
    state_axis(panel, channel)
    highest = min(1.02 * derived(problem).top_threshold, 2 * optimal[~channel.blocked].max())
    panel.set(ylabel=f"threshold, age {age}", ylim=(0, highest))
    return [*blocked_key(channel)]


def _typical_age(problem: Problem) -> int:
    """The age at which the optimal policy sends, on average, and so at which its threshold matters most."""
    return min(round(1 / solve(problem).rate) - 1, problem.max_age - 1)


def over_states(panel: Axes, channel: Channel, values: Floats, **style: object) -> None:
    """One line, broken between the groups of states."""
    line = lineup(channel)
    breaks = [group.start for group, _ in line.groups[1:]]
    x, y = (np.insert(each, breaks, np.nan) for each in (np.arange(float(len(values))), values[line.order]))
    panel.plot(x, y, **style)  # type: ignore[arg-type]


def state_axis(panel: Axes, channel: Channel) -> None:
    line = lineup(channel)
    ticks = np.unique(np.linspace(0, len(line.order) - 1, 6).round().astype(int))
    if 1 < len(line.groups) <= _MOST_GROUPS:
        ticks = np.array(
            [group.start + (group.stop - group.start) * k // 3 for group, _ in line.groups for k in (0, 1, 2)]
        )
        ticks = np.unique(ticks)
        top = panel.secondary_xaxis("top")
        top.set_xticks(
            [(group.start + group.stop - 1) / 2 for group, _ in line.groups],
            [plotting.literal(n) for _, n in line.groups],
        )
        top.tick_params(length=0, labelsize="x-small")
        for group, _ in line.groups[1:]:
            panel.axvline(group.start - 0.5, color="0.3", linewidth=0.8)
    panel.set_xticks(ticks, [f"{value:g}" for value in line.values[ticks]] if len(line.order) > 1 else [""])
    panel.set(xlabel=plotting.literal(line.name), xlim=(-0.5, len(line.order) - 0.5))
    for position in np.flatnonzero(channel.blocked[line.order]):
        panel.axvspan(position - 0.5, position + 0.5, **_BLOCKED)


def blocked_key(channel: Channel) -> list[Patch]:
    return [Patch(label="blocked", **_BLOCKED)] if channel.blocked.any() else []
