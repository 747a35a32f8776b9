"""Write the report: a self-contained page, tables for papers, and the scores as data."""

import base64
import io
import json
import warnings
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from etc_agents._benchmark import Results
from etc_agents._report import pictures, tables
from etc_agents._training import FIGURES, folders
from etc_gym._base import files
from etc_gym._console import plotting

PAGE = "report.html"


def write(results: Results, folder: Path) -> list[tables.Table]:
    """Returns the summary and the table by task."""
    _export(results, folder)
    made = [tables.summary(results), tables.by_task(results), tables.improvement(results)]
    files.write_text(folder / "tables.md", "\n".join(f"## {each.title}\n\n{tables.markdown(each)}" for each in made))
    files.write_text(folder / "tables.tex", "\n".join(map(tables.latex, made)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # on the page, the browser's fonts draw the names
        overview = pictures.overview(results)
        plotting.save(overview, folder / "overview.png")
        drawn = (overview, pictures.curves_by_task(results), pictures.thresholds_by_task(results))
        images = [_inline(figure) for figure in drawn]
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        results=results,
        tables=made,
        images=images,
        settings={agent: json.dumps(entry) for agent, entry in results.agents.items()},
        versions=sorted({", ".join(map(" ".join, run["versions"].items())) for run in results.runs}),
    )
    files.write_text(folder / PAGE, page)
    return made[:2]


def _export(results: Results, folder: Path) -> None:
    rows = [
        [
            agent,
            run["task"],
            run["seed"],
            *(run[key] for key in FIGURES),
            run["steps"],
            run["cpu_seconds"],
            None if np.isnan(area) else area,
        ]
        for agent in results.agents
        for run, area in zip(results.of(agent), tables.areas(results, agent), strict=True)
    ]
    header = ["agent", "task", "seed", *FIGURES, "steps", "cpu_seconds", "area_under_curve"]
    files.write_csv(folder / "scores.csv", header, rows)
    points = ([run["agent"], run["task"], run["seed"], *point] for run in results.runs for point in run["curve"])
    files.write_csv(folder / "curves.csv", ["agent", "task", "seed", "steps", "score"], points)
    folders.write_arrays(folder / "scores.npz", {agent: results.scores(agent) for agent in results.agents})


def _inline(figure: Figure) -> str:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "etc-gym"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
