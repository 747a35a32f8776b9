"""``etc-agents report``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import tyro

from etc_agents._benchmark import GATHERED, PUBLISHED, Results, protocol
from etc_gym._console import shell


@dataclass(frozen=True)
class Report:
    """Make the report from stored results, with no training."""

    results: tyro.conf.Positional[Path | None] = None
    """A benchmark's folder or its results.json. By default the results that ship with etc-gym."""
    out: Path | None = None
    """The folder to write to. By default the results' own, or results/published."""
    suite: Annotated[str | None, tyro.conf.arg(metavar=protocol.SUITE_CHOICES)] = None
    """By default all that the results hold, or paper for those that ship with etc-gym."""
    published: bool = False
    """Place the results that ship with etc-gym beside these, as they always are beside a user's own agent."""
    json: bool = False
    """Print one JSON object in place of the tables."""

    def execute(self) -> None:
        path = self.results
        home = Path("results", "published") if path is None else path if path.is_dir() else path.parent
        loaded, out = Results.load(path or PUBLISHED), self.out or home
        suite = self.suite or ("all" if path else protocol.DEFAULT_SUITE)
        if not (tasks := [task for task in loaded.tasks if task in protocol.suite_tasks(suite)]):
            raise ValueError(f"{path or PUBLISHED} has no task of the suite {suite}; leave out --suite")
        loaded = loaded if tasks == loaded.tasks else loaded.on(tasks)
        if (out / GATHERED).exists() and (path is None or not out.samefile(home)):
            raise ValueError(f"{out} holds other results, whose report would be replaced; choose another --out")
        publish(loaded, out, self.json, beside_published=self.published and path is not None)


def publish(results: Results, folder: Path, as_json: bool, beside_published: bool = False) -> None:
    from etc_agents._report import page

    if beside_published or results.own_agents:
        results = results.beside(Results.load(PUBLISHED), "published")
    made = page.write(results, folder)
    if as_json:
        suites = {suite: _aggregates(part) for suite, part in results.by_suite().items()}
        figures = {"agents": _aggregates(results), "suites": suites}
        shell.show_json(figures | {"failures": results.failures, "report": str(folder / page.PAGE)})
        return
    for table in made:
        shell.say(table.title)
        shell.show_table(table.header, table.rows, bold=table.own)
        if table.note:
            shell.say(table.note)
    shell.say(f"Report: {folder / page.PAGE}, with the figures as PDF in {folder / page.FIGURES_FOLDER}")


def _aggregates(whole: Results) -> dict[str, object]:
    """Each agent's, over the suites that it was run on."""
    from etc_agents._report import statistics, tables

    agents: dict[str, object] = {}
    for agent, results in ((name, whole.of_its_suites(name)) for name in whole.agents):
        if agent not in tables.complete_agents(results):
            continue
        scores, untrained = results.scores(agent), tables.untrained(results, agent)
        value, *interval = map(float, statistics.interquartile_mean(scores))
        agents[agent] = {
            "suites": list(results.by_suite()),
            "iqm": value,
            "interval": None if np.isnan(interval[0]) else interval,
            "medians": dict(zip(results.tasks, np.median(scores, axis=0), strict=True)),
            "before_training": None if np.isnan(untrained) else untrained,
            "exact": tables.largest_error(results, agent) is None,
            "largest_score_error": tables.largest_error(results, agent) or 0.0,
        }
    return agents
