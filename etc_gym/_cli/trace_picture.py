"""The picture of ``etc-gym simulate``."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from etc_gym._base import Array, Floats, plotting
from etc_gym._deploy.logs import number
from etc_gym._deploy.scheme import Trace
from etc_gym._model import Channel, described

_MOST_STATES = 4
_MOST_STEPS = 400
_BINS = 200


def draw(trace: Trace, times: Array | None, channel: Channel | None, is_error_trigger: bool = False) -> Figure:
    """A row for each state. Where x is known its error gets a panel too, as x itself can dwarf the band.

    Of a long run these show the start, and a last column shows the whole.
    """
    is_long = len(trace.sent) > _MOST_STEPS
    shown = slice(0, _MOST_STEPS // 2 if is_long else None)
    sent, states = trace.delivered[shown], min(trace.estimate.shape[1], _MOST_STATES)
    stamps = [number(cell, ".") for cell in ([] if times is None else times[shown].tolist())]
    dated = bool(stamps) and None not in stamps
    time = np.array(stamps) if dated else np.arange(1, len(sent) + 1)
    columns = 1 if trace.error is None else 2
    figure, every = plotting.panels(states + 1, columns + is_long, 11 + 3 * is_long, 1.9 * states + 3, sharex=True)
    axes = [panel for index, panel in enumerate(every) if index % (columns + is_long) < columns]
    if is_long:
        _draw_whole(every[columns :: columns + 1], trace)
        axes[0].set_title(f"The first {len(sent)} steps", fontsize="medium")

    band_name = "± 2 RMS errors, by the sensor" if is_error_trigger else "± 2 standard deviations"
    for state in range(states):
        panel = axes[state * columns]
        estimate, band = trace.estimate[shown, state], 2 * trace.deviation[shown, state]
        panel.fill_between(time, estimate - band, estimate + band, alpha=0.2, linewidth=0, label=band_name)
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
    statistic = np.minimum(statistic, top)
    # The running sum starts again when a packet falls due, and e only when one arrives.
    breaks = np.flatnonzero(sent if is_error_trigger else trace.due[shown]) + 1
    climbs = (np.insert(values.astype(float), breaks, np.nan) for values in (time, statistic))
    trigger.plot(*climbs, ".-", color="tab:green", markersize=4, label="statistic")
    trigger.plot(time, threshold, "_", color="black", markersize=4, label="level" if is_error_trigger else "threshold")
    trigger.plot(time[sent], statistic[sent], "^", color="tab:red", markersize=4)
    for marks, style, name in (
        (trace.sent > trace.delivered, "kx", "lost"),
        (trace.due > trace.sent, "C1s", "blocked"),
    ):
        if (marks := marks[shown]).any():
            trigger.plot(time[marks], statistic[marks], style, markersize=4, label=name)
    if (gaps := trace.missing[shown] > 0).any():
        trigger.plot(time[gaps], 0 * time[gaps], "|", color="tab:purple", markersize=12, label="missing")
    trigger.set(ylabel="e′Γe" if is_error_trigger else "cumulative ‖ε‖²", ylim=(0, 1.04 * top))
    if channel is not None and described(channel):
        for name, values in list(described(channel).items())[-_MOST_STATES:]:
            axes[-1].plot(time, values[trace.state[shown]], drawstyle="steps-mid", label=plotting.literal(name))
        axes[-1].set_ylabel("channel")
        axes[-1].legend(fontsize="small")
    elif columns == 2:
        axes[-1].plot(time, np.cumsum(trace.sent[shown]) / np.arange(1, len(sent) + 1), color="tab:red")
        axes[-1].set(ylabel="rate so far", ylim=(0, 1.05))
    for panel in axes[-columns:]:
        panel.set_xlabel("time" if dated else "step")
    handles = [handle for panel in (axes[0], trigger) for handle in panel.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=8, frameon=False)
    others = "" if states == trace.estimate.shape[1] else f"; the first {states} of {trace.estimate.shape[1]} states"
    figure.suptitle(f"{trace.sent.sum():,} transmissions in {len(trace.sent):,} steps{others}")
    return figure


def _draw_whole(panels: list[Axes], trace: Trace) -> None:
    """Stretches of steps: for each state its range, or its error's size, and below them the shares of steps."""
    starts = np.unique(np.linspace(0, len(trace.sent), min(_BINS, len(trace.sent) // 20), endpoint=False).astype(int))
    lengths = np.diff(starts, append=len(trace.sent))
    middles = starts + lengths / 2

    def means(values: Array) -> Floats:
        return np.asarray(np.add.reduceat(values.astype(float), starts) / lengths)

    for state, panel in enumerate(panels[:-1]):
        if trace.error is None:
            values = trace.estimate[:, state]
            panel.fill_between(
                middles, np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts), alpha=0.4
            )
            panel.plot(middles, means(values), linewidth=1)
            panel.set_ylabel(f"x{state + 1}, mean and range")
        else:
            panel.plot(
                middles, np.sqrt(means(trace.error[:, state] ** 2)), color="black", linewidth=1, label="observed"
            )
            panel.plot(middles, np.sqrt(means(trace.deviation[:, state] ** 2)), linewidth=1, label="predicted")
            panel.set(ylabel=f"RMS error in x{state + 1}", ylim=(0, None))
            panel.legend(fontsize="small", loc="lower right", ncols=2)
    panels[-1].plot(middles, means(trace.sent), color="tab:red", linewidth=1, label="sent")
    if trace.missing.any():
        panels[-1].plot(middles, means(trace.missing > 0), color="tab:purple", linewidth=1, label="missing")
    panels[-1].set(xlabel="step", ylabel="share of steps", ylim=(0, 1.3 * panels[-1].get_ylim()[1]))
    panels[-1].xaxis.set_major_formatter(EngFormatter(sep=""))
    panels[-1].legend(fontsize="small", loc="upper right", ncols=2)
    panels[0].set_title("The whole run", fontsize="medium")
