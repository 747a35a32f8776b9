"""The picture of one run: its policy, its learning curve and its critic's error."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from etc_agents._report import score_axis
from etc_agents._training import Curve, column
from etc_gym._base import plotting
from etc_gym._interface import RunPictures


def draw(title: str, pictures: RunPictures, curve: Curve) -> Figure:
    """A panel for each of the three that the run has."""
    painters = [] if pictures.draw_policy is None else [pictures.draw_policy]
    painters.append(lambda panel: _curve_panel(panel, curve, pictures.best))
    if not np.isnan(column(curve, "critic_rmse")).all():
        painters.append(lambda panel: _critic_panel(panel, curve))
    figure, panels = plotting.panels(1, len(painters), (6.5, 11, 13)[len(painters) - 1], 4.2)
    for paint, panel in zip(painters, panels, strict=True):
        paint(panel)
    figure.suptitle(plotting.literal(title))
    return figure


def _curve_panel(panel: Axes, curve: Curve, best: str) -> None:
    scores = column(curve, "score")
    if np.isnan(scores).all():  # a fixed threshold is optimal, so there is only a gap
        panel.plot(curve["steps"], 100 * column(curve, "gap"), ".-")
        panel.set_yscale("symlog", linthresh=0.01)
        panel.set_ylim(bottom=0)
        panel.set_ylabel("gap to the optimum, %")
    else:
        panel.errorbar(curve["steps"], scores, 2 * np.nan_to_num(column(curve, "score_error")), fmt=".-")
        score_axis.fit(panel, [0, *scores], best)
        panel.set_ylabel("score" + score_axis.note(panel))
        panel.legend()
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    title = "Exact learning curve" if curve["exact"][-1] else "Learning curve, ± 2 standard errors"
    panel.set(xlabel="steps", title=title)


def _critic_panel(panel: Axes, curve: Curve) -> None:
    is_known = ~np.isnan(column(curve, "critic_rmse"))
    steps, bias, rmse = (column(curve, name)[is_known] for name in ("steps", "critic_bias", "critic_rmse"))
    panel.plot(steps, rmse, ".-", label="RMSE")
    panel.plot(steps, bias, ".-", label="bias")
    panel.axhline(0, color="black", linewidth=0.8)
    # Just past a power of ten, or round-off puts a tick a decade lower, on top of the 0.
    panel.set_yscale("symlog", linthresh=1.001 * 10 ** np.ceil(np.log10(rmse.min() or 1.0)))
    panel.set(xlabel="steps", ylabel="critic less truth, in reward units", title="Exact error of the critic")
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.legend()
