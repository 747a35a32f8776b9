"""The pictures of ``etc-gym reproduce``, each from the rows of its CSV file."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from etc_gym._base import Floats, Keywords, plotting
from etc_gym._interface import text
from etc_gym._paper.data import KAPPAS, Row, Rows


def table_cells(row: Row) -> list[str]:
    digits = ".1f" if str(row["quantity"]).startswith("threshold") else ".4f"
    difference = text.percent(float(row["difference"])) if row["difference"] else ""
    return [
        str(row["quantity"]),
        str(row["kappa"]),
        f"{row['printed']:{digits}}",
        f"{row['computed']:{digits}}",
        difference,
    ]


def table(rows: Rows) -> Figure:
    figure, (axes,) = plotting.panels(1, 1, 8, 6.5)
    header = ["quantity", "κ", "printed", "computed", "difference"]
    cells = [table_cells(row) for row in rows]
    axes.table(cells, colLabels=header, colWidths=[0.34, 0.08, 0.19, 0.19, 0.17], bbox=Bbox.unit())
    axes.set_axis_off()
    axes.set_title("Table I, as printed and as computed")
    return figure


def rate_by_kappa(rows: Rows) -> Figure:
    figure, (axes,) = plotting.panels(1, 1, 6.5, 4)
    axes.plot(*_series(rows, "kappa", "rate"), ".-")
    axes.set(xlabel="κ", ylabel="transmissions per step", title="Figure 1: the optimal rate")
    return figure


def convergence(rows: Rows) -> Figure:
    figure, (axes,) = plotting.panels(1, 1, 6.5, 4)
    for kappa in KAPPAS:
        axes.plot(*_series(rows, "step", "sample_mean_cost", kappa=kappa), label=f"κ = {kappa}")
        label = "(1−α)J*" if kappa == KAPPAS[-1] else None
        axes.plot(*_series(rows, "step", "lambda_hat", kappa=kappa), "k--", linewidth=1, label=label)
    axes.set(xlabel="steps", ylabel="time-averaged cost, 500 runs", title="Figure 2: the simulated cost converges")
    axes.legend(loc="center right", bbox_to_anchor=(1, 0.3), ncols=2)
    return figure


def cost_by_max_age(rows: Rows) -> Figure:
    return _settling(rows, "max_age", "M", "linear", "Figure 3: J* settles as M grows")


def cost_by_spacing(rows: Rows) -> Figure:
    return _settling(rows, "spacing", "ζ", "log", "Figure 4: J* settles as ζ shrinks")


def against_fixed(rows: Rows) -> Figure:
    figure, axes = plotting.panels(1, 2, 11, 4.4)
    labels = {
        "discounted_cost": "(a) discounted cost, exact",
        "sample_mean_cost": "(b) mean cost, 500 runs of 400 steps",
    }
    for panel, (key, label) in zip(axes, labels.items(), strict=True):
        for policy in dict.fromkeys(row["policy"] for row in rows):
            style: Keywords = (
                {"color": "black", "marker": "o", "markersize": 4} if policy == "optimal" else {"linewidth": 1}
            )
            panel.plot(*_series(rows, "kappa", key, policy=policy), label=policy, **style)
        panel.set(xlabel="κ", ylabel="cost", title=label)
    axes[0].legend()
    figure.suptitle("Figure 5: the optimum against six fixed thresholds")
    return figure


def bound_tightness(rows: Rows) -> Figure:
    figure, axes = plotting.panels(1, 2, 11, 4.2)
    contents = (
        ("mean_statistic", "statistic_bound", "mean of the statistic", "Theorem 2 (equal unless thresholds rise)"),
        ("error", "error_bound", "tr P", "Theorem 3"),
    )
    for panel, (exact, bound, label, title) in zip(axes, contents, strict=True):
        for name in dict.fromkeys(row["schedule"] for row in rows):
            (line,) = panel.plot(*_series(rows, "silent_steps", exact, schedule=name), "o-", label=f"{name}: exact")
            panel.plot(
                *_series(rows, "silent_steps", bound, schedule=name), "x--", color=line.get_color(), label="bound"
            )
        panel.set(xlabel="silent steps", ylabel=label, title=title)
    axes[1].set_yscale("log")
    axes[1].legend(title="thresholds")
    return figure


def _settling(rows: Rows, setting: str, symbol: str, scale: str, title: str) -> Figure:
    figure, axes = plotting.panels(1, len(KAPPAS), 11, 3.4)
    for panel, kappa in zip(axes, KAPPAS, strict=True):
        panel.plot(*_series(rows, setting, "discounted_cost", kappa=kappa), "o-")
        panel.set(xlabel=symbol, xscale=scale, title=f"κ = {kappa}")
    axes[0].set_ylabel("J*, including tr P̄")
    figure.suptitle(title)
    return figure


def _series(rows: Rows, x: str, y: str, **where: object) -> tuple[Floats, Floats]:
    chosen = [row for row in rows if where.items() <= row.items()]
    return np.array([row[x] for row in chosen]), np.array([row[y] for row in chosen])
