"""The picture of ``etc-gym simulate``."""

import numpy as np
from matplotlib.figure import Figure

from etc_gym._console import plotting
from etc_gym._logs import number
from etc_gym._model import Channel
from etc_gym._scheme import Trace

_MOST_STATES = 4
_MOST_STEPS = 400


def draw(trace: Trace, times: list[str] | None, channel: Channel | None) -> Figure:
    """A row for each state. Where x is known its error gets a panel too, as x itself can dwarf the band."""
    shown = slice(0, _MOST_STEPS)
    sent, states = trace.delivered[shown], min(trace.estimate.shape[1], _MOST_STATES)
    stamps = [number(cell, ".") for cell in (times or [])[shown]]
    dated = bool(stamps) and None not in stamps
    time = np.array(stamps) if dated else np.arange(1, len(sent) + 1)
    columns = 1 if trace.error is None else 2
    figure, axes = plotting.panels(states + 1, columns, 11, 1.9 * states + 3, sharex=True)

    for state in range(states):
        panel = axes[state * columns]
        estimate, band = trace.estimate[shown, state], 2 * trace.deviation[shown, state]
        panel.fill_between(
            time, estimate - band, estimate + band, alpha=0.2, linewidth=0, label="± 2 standard deviations"
        )
        if trace.error is None:
            panel.plot(time, trace.local_estimate[shown, state], color="black", linewidth=1, label="sensor's estimate")
        else:
            error, beside = trace.error[shown, state], axes[state * columns + 1]
            panel.plot(time, estimate + error, color="black", linewidth=1, label="state")
            beside.fill_between(time, -band, band, alpha=0.2, linewidth=0)
            beside.plot(time, error, color="black", linewidth=1)
            beside.plot(time[sent], error[sent], "^", color="tab:red", markersize=4)
            beside.set_ylabel(f"error in x{state + 1}")
        panel.plot(time, estimate, color="tab:blue", label="remote estimate")
        panel.plot(
            time[sent],
            estimate[sent],
            "^",
            color="tab:red",
            markersize=4,
            label="transmission" if channel is None else "delivered",
        )
        panel.set_ylabel(f"x{state + 1}")

    trigger, statistic, threshold = axes[states * columns], trace.statistic[shown], trace.threshold[shown]
    # One outlier must not flatten the rest, so it is drawn at the top edge.
    top = max(2 * np.quantile(statistic, 0.9), 1.2 * threshold[np.isfinite(threshold)].max(initial=0)) or 1.0
    statistic, breaks = np.minimum(statistic, top), np.flatnonzero(trace.due[shown]) + 1
    climbs = (np.insert(values.astype(float), breaks, np.nan) for values in (time, statistic))
    trigger.plot(*climbs, ".-", color="tab:green", markersize=4, label="statistic")
    trigger.plot(time, threshold, "_", color="black", markersize=4, label="threshold")
    trigger.plot(time[sent], statistic[sent], "^", color="tab:red", markersize=4)
    for marks, style, name in (
        (trace.sent > trace.delivered, "kx", "lost"),
        (trace.due > trace.sent, "C1s", "blocked"),
    ):
        if (marks := marks[shown]).any():
            trigger.plot(time[marks], statistic[marks], style, markersize=4, label=name)
    trigger.set(ylabel="cumulative ‖ε‖²", ylim=(0, 1.04 * top))
    if channel is not None and channel.features.size:
        for index, values in enumerate(channel.features.T[:_MOST_STATES], 1):
            axes[-1].plot(time, values[trace.state[shown]], drawstyle="steps-mid", label=f"feature {index}")
        axes[-1].set_ylabel("channel")
        axes[-1].legend(fontsize="small")
    elif columns == 2:
        axes[-1].plot(time, np.cumsum(trace.sent[shown]) / np.arange(1, len(sent) + 1), color="tab:red")
        axes[-1].set(ylabel="rate so far", ylim=(0, 1.05))
    for panel in axes[-columns:]:
        panel.set_xlabel("time" if dated else "step")
    handles = [handle for panel in (axes[0], trigger) for handle in panel.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=8, frameon=False)
    steps = len(sent) if len(sent) == len(trace.sent) else f"the first {len(sent)} of {len(trace.sent):,}"
    others = "" if states == trace.estimate.shape[1] else f"; the first {states} of {trace.estimate.shape[1]} states"
    figure.suptitle(f"{trace.sent[shown].sum()} transmissions in {steps} steps{others}")
    return figure
