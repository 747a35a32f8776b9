"""``etc-agents report``."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tyro

from etc_agents._benchmark import GATHERED, PUBLISHED, Results
from etc_gym._console import shell


@dataclass(frozen=True)
class Report:
    """Make the report from stored results, with no training."""

    results: tyro.conf.Positional[Path | None] = None
    """A benchmark's folder or its results.json. By default the results that ship with etc-gym."""
    out: Path | None = None
    """The folder to write to. By default the results' own, or results/published."""
    published: bool = False
    """Place the results that ship with etc-gym beside these, as they always are beside a user's own agent."""
    json: bool = False
    """Print one JSON object in place of the tables."""

    def execute(self) -> None:
        path = self.results
        home = Path("results", "published") if path is None else path if path.is_dir() else path.parent
        loaded, out = Results.load(path or PUBLISHED), self.out or home
        if (out / GATHERED).exists() and (path is None or not out.samefile(home)):
            raise ValueError(f"{out} holds other results, whose report would be replaced; choose another --out")
        publish(loaded, out, self.json, beside_published=self.published and path is not None)


def publish(results: Results, folder: Path, as_json: bool, beside_published: bool = False) -> None:
    from etc_agents._report import page, statistics, tables

    if beside_published or results.has_own_agent:
        results = results.beside(Results.load(PUBLISHED), "published")
    made = page.write(results, folder)
    if as_json:
        agents = {}
        for agent in tables.complete_agents(results):
            scores = results.scores(agent)
            value, *interval = map(float, statistics.interquartile_mean(scores))
            medians = dict(zip(results.tasks, np.median(scores, axis=0), strict=True))
            agents[agent] = {"iqm": value, "interval": None if np.isnan(interval[0]) else interval, "medians": medians}
        shell.show_json({"agents": agents, "failures": results.failures, "report": str(folder / page.PAGE)})
        return
    for table in made:
        shell.say(table.title)
        shell.show_table(table.header, table.rows)
    shell.say(f"Report: {folder / page.PAGE}")
