import base64
import html
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from etc_agents._benchmark import protocol
from etc_agents._benchmark.results import PUBLISHED, Results
from etc_agents._report import tables
from etc_gym import evaluate
from support import ROOT, task

NAME = r"=<b>a|b</b> $x_1$ & 5% [c](d) \e *f* {#}"


def test_a_users_name_stays_text_in_every_format(cli):
    results = Results.load(PUBLISHED)
    runs = [run | {"agent": NAME} for run in results.of("ppo", "Tracker")]
    Results(["Tracker"], {NAME: results.agents["ppo"]}, [NAME], runs).save(Path("mine"))
    assert NAME in cli("etc-agents report mine --published").out

    page = Path("mine/report.html").read_text("utf-8")
    assert "<b>" not in page
    assert NAME in html.unescape(page)
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 3
    for source in sources:
        picture = ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")))
        assert "<b>a|b</b> $x_1$" in "".join(picture.itertext())

    rendered = MarkdownIt("js-default").render(Path("mine/tables.md").read_text("utf-8"))
    assert f"<td>{html.escape(NAME)}</td>" in rendered
    escaped = r"{=\textless{}b\textgreater{}a\textbar{}b\textless{}/b\textgreater{} \$x\_1\$ \& 5\% [c](d) "
    assert escaped + r"\textbackslash{}e *f* \{\#\}}" in Path("mine/tables.tex").read_text("utf-8")

    tidy = pd.read_csv("mine/scores.csv")
    with np.load("mine/scores.npz") as arrays:
        assert arrays[NAME].shape == (5, 1)
        assert arrays[NAME][:, 0] == pytest.approx(tidy[tidy.agent == "'" + NAME].score.to_numpy())


def test_the_published_results_are_a_whole_run_of_todays_protocol():
    results = Results.load(PUBLISHED)
    agents = protocol.built_in(protocol.BASELINES + protocol.STOCK, None, {})
    assert results.agents == {each.name: {"settings": each.settings, "seeds": list(protocol.SEEDS)} for each in agents}
    assert (results.tasks, tables.complete_agents(results)) == (list(protocol.TASKS), list(results.agents))
    assert all(run["steps"] <= results.agents[run["agent"]]["settings"]["budget"] for run in results.runs)


@pytest.mark.parametrize("name", protocol.TASKS)
def test_published_scores_follow_from_their_thresholds(name):
    for run in Results.load(PUBLISHED).of("ppo-continuous", name):
        assert evaluate(task(name, continuous=True), run["thresholds"]).score == pytest.approx(run["score"], abs=1e-4)


def test_the_docs_tables_are_those_of_the_published_results():
    results = Results.load(PUBLISHED)
    summary = tables.summary(results)
    for table in (summary, tables.by_task(results)):
        assert tables.markdown(table) in (ROOT / "docs" / "benchmark.md").read_text("utf-8")
    for row in summary.rows[:3]:
        assert row[3] in (ROOT / "README.md").read_text("utf-8")
