import base64
import html
import re
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from etc_agents._benchmark import protocol
from etc_agents._benchmark.results import PUBLISHED, Results
from etc_agents._report import formats, tables
from etc_gym import evaluate
from support import ROOT, task

NAME = r"=<b>a|b</b> $x_1$ & 5% [c](d) \e *f* {#}"


def test_a_users_name_stays_text_in_every_format(cli):
    results = Results.load(PUBLISHED)
    runs = [run | {"agent": NAME} for run in results.of("ppo", "Tracker")]
    Results(["Tracker"], {NAME: results.on(["Tracker"]).agents["ppo"]}, [NAME], runs).save(Path("mine"))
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
    latex = Path("mine/tables.tex").read_text("utf-8")
    for part in (r"=\textless{}b\textgreater{}a\textbar{}b", r"\$x\_1\$ \& 5\%", r"\textbackslash{}e *f* \{\#\}"):
        assert part in latex

    tidy = pd.read_csv("mine/scores.csv")
    with np.load("mine/scores.npz") as arrays:
        assert arrays[NAME].shape == (5, 1)
        assert arrays[NAME][:, 0] == pytest.approx(tidy[tidy.agent == "'" + NAME].score.to_numpy())


def test_the_published_results_are_a_whole_run_of_todays_protocol():
    results = Results.load(PUBLISHED)
    assert results.tasks == list(protocol.TASKS["all"])
    for suite, part in results.by_suite().items():
        agents = protocol.built_in([*protocol.TRAINED, protocol.OPEN_LOOP], None, {})
        assert part.agents == {
            each.name: {"settings": each.settings[suite], "seeds": [0, 1, 2, 3, 4]} for each in agents
        }
        assert tables.complete_agents(part) == list(part.agents)
    assert max(run["steps"] for run in results.runs) <= protocol.BUDGET


@pytest.mark.parametrize("name", protocol.TASKS["paper"])
def test_published_scores_follow_from_their_thresholds(name):
    results = Results.load(PUBLISHED)
    for run in results.of("ppo-continuous", name) + results.of("ppo-continuous-mlp", name):
        assert evaluate(task(name, continuous=True), run["thresholds"]).score == pytest.approx(run["score"], abs=1e-4)


def test_the_docs_tables_are_those_of_the_published_results():
    for suite, results in Results.load(PUBLISHED).by_suite().items():
        summary = tables.summary(results, suite)
        for table in (summary, tables.by_task(results, suite)):
            assert formats.markdown(table) in (ROOT / "docs" / "benchmark.md").read_text("utf-8")
        for row in summary.rows:
            assert row[3] in (ROOT / "README.md").read_text("utf-8")


def test_the_score_before_training_is_the_first_point_of_each_curve(cli):
    summary = cli("etc-agents report --suite channel --json").json["agents"]["ppo-mlp"]
    curves = pd.read_csv("results/published/curves.csv").query("agent == 'ppo-mlp' and steps == 0")
    assert summary["before_training"] == pytest.approx(np.sort(curves.score)[7:-7].mean())


def test_latex_tables_fit_an_articles_page_in_its_own_font():
    """Matplotlib ships Computer Modern at ten points. The design for eight is 6.3% wider for its size."""
    font = FontProperties(fname=Path(matplotlib.get_data_path(), "fonts/ttf/cmr10.ttf"), size=8 * 1.063)

    def width(cell):
        lines = re.findall(r"\{([^{}]*)\}", re.sub(r"\\(begin|end)\{tabular\}(\[b\]\{@\{\}.@\{\}\})?", "", cell))
        return max(TextToPath().get_text_width_height_descent(line, font, False)[0] for line in lines)

    for suite, results in Results.load(PUBLISHED).by_suite().items():
        for make in (tables.summary, tables.by_task, tables.before_training, tables.improvement):
            for tabular in formats.latex(make(results, suite)).split(r"\noindent")[1:]:
                rows = [line.split(" & ") for line in tabular.splitlines() if " & " in line]
                assert 100 < sum(5 + max(map(width, column)) for column in zip(*rows, strict=True)) <= 345
