"""The picture of one run: its thresholds beside the optimal ones, and its learning curve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from etc_agents._training import Curve
from etc_gym import Problem, solve
from etc_gym._base import Floats, plotting
from etc_gym._console import belief_pictures, channel_pictures
from etc_gym._oracle import renewal
from etc_gym._scoring import Policy, optimal_in_force


def draw(title: str, problem: Problem, learned: Floats | None, curve: Curve) -> Figure:
    """A policy with memory has no table of thresholds."""
    figure, panels = plotting.panels(1, 1, 6.5, 4.2) if learned is None else plotting.panels(1, 3, 13, 4.2)
    _curve_panel(panels[len(panels) // 2], curve)
    if learned is not None:
        _threshold_panel(panels[0], problem, learned, optimal_in_force(problem))
        _critic_panel(panels[2], curve)
    figure.suptitle(plotting.literal(title))
    return figure


def draw_hidden(title: str, problem: Problem, policy: Policy, curve: Curve) -> tuple[Figure, Figure]:
    """The summary, and a stretch of an episode."""
    figure, (thresholds, learning) = plotting.panels(1, 2, 11, 4.2)
    trace = belief_pictures.simulated(problem, policy, steps=2_000)
    belief_pictures.learned(thresholds, problem, trace)
    belief_pictures.optimal(thresholds, problem, 0, "black", "optimal")
    thresholds.set_title("Thresholds against the belief")
    thresholds.legend()
    _curve_panel(learning, curve)
    figure.suptitle(plotting.literal(title))
    return figure, belief_pictures.episode(problem, trace, title)


def _threshold_panel(thresholds: Axes, problem: Problem, learned: Floats, optimal: Floats) -> None:
    if (channel := problem.channel) is not None and len(channel.idle) > 1:
        for index, age in enumerate(sorted({0, typical_age(problem)})):
            style = {"color": f"C{index}", "marker": "o", "markersize": 3}
            channel_pictures.over_states(thresholds, channel, learned[age], label=f"learned, age {age}", **style)
            channel_pictures.over_states(thresholds, channel, optimal[age], color=f"C{index}", ls="--", label="optimal")
        channel_pictures.state_axis(thresholds, channel)
        handles = [*thresholds.get_legend_handles_labels()[0], *channel_pictures.blocked_key(channel)]
        thresholds.legend(handles=handles, fontsize="small", ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.17))
    else:
        optimal_thresholds(thresholds, problem, optimal.ravel())
        thresholds.plot(learned, "o-", markersize=4, label="learned")
        thresholds.legend()
    thresholds.set(title="Thresholds", ylabel="threshold", ylim=(0, 1.1 * max(learned.max(), optimal.max()) or 1.0))


def _curve_panel(learning: Axes, curve: Curve) -> None:
    steps = [point["steps"] for point in curve]
    scores = [point["score"] for point in curve if point["score"] is not None]
    if not scores:
        learning.plot(steps, [100 * point["gap"] for point in curve], ".-")
        learning.set_yscale("symlog", linthresh=0.01)
        learning.set_ylim(bottom=0)
        learning.set_ylabel("gap to the optimum, %")
        learning.xaxis.set_major_formatter(EngFormatter(sep=""))
    else:
        learning.errorbar(steps, scores, [2 * (point["score_error"] or 0) for point in curve], fmt=".-")
        score_axis(learning, lowest=min(-0.1, 1.5 * min(scores)))
        learning.legend()
    title = "Exact learning curve" if curve[-1]["exact"] else "Learning curve, ± 2 standard errors"
    learning.set(xlabel="steps", title=title)


def _critic_panel(panel: Axes, curve: Curve) -> None:
    known = [point for point in curve if point["critic_rmse"] is not None]
    if not known:
        panel.remove()
        return
    steps, bias, rmse = np.array([(p["steps"], p["critic_bias"], p["critic_rmse"]) for p in known]).T
    panel.plot(steps, rmse, ".-", label="RMSE")
    panel.plot(steps, bias, ".-", label="bias")
    panel.axhline(0, color="black", linewidth=0.8)
    # Just past a power of ten, or round-off puts a tick a decade lower, on top of the 0.
    panel.set_yscale("symlog", linthresh=1.001 * 10 ** np.ceil(np.log10(rmse.min() or 1.0)))
    panel.set(xlabel="steps", ylabel="critic less truth, in reward units", title="Exact error of the critic")
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.legend()


def typical_age(problem: Problem) -> int:
    """The age at which the optimal policy sends, on average, and so at which its threshold matters most."""
    return min(round(1 / solve(problem).rate) - 1, problem.max_age - 1)


def optimal_thresholds(panel: Axes, problem: Problem, optimal: Floats) -> None:
    panel.plot(optimal, "k--", label="optimal", zorder=3)
    rare = np.flatnonzero(renewal.cycles(problem, optimal).reached[:-1] < 0.01)
    if len(rare):
        panel.axvspan(rare[0] - 0.5, len(optimal) - 0.5, color="0.92", label="reached in under 1% of silences")
    panel.set(xlabel="age", ylabel="threshold", xlim=(-0.5, len(optimal) - 0.5))
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def score_axis(panel: Axes, lowest: float = -300.0) -> None:
    """Linear from −1 to 1, where the comparison is, and logarithmic below, where an untrained policy starts."""
    panel.axhline(1, color="black", linestyle="--", linewidth=0.8, label="optimum")
    panel.axhline(0, color="grey", linestyle=":", linewidth=1, label="best fixed threshold")
    panel.set_yscale("symlog", linthresh=1, linscale=2)
    ticks = [1, 0.5, 0, *(-(10.0**power) for power in range(0, 12, 1 if lowest > -1e4 else 3))]
    if lowest > -50:
        ticks += [-2, -5, -20]
    panel.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    panel.set(ylabel="score (logarithmic below −1)" if lowest < -1.5 else "score", ylim=(lowest, 1.15))
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
