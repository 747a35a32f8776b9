import re

import pytest

from support import ROOT

PAGES = {path.name: path for path in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md"))}


def snippets(name):
    """A block marked ``py`` needs a finished training run, and is left out."""
    return re.findall(r"```python\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", sorted(filter(snippets, PAGES)))
def test_a_pages_code_runs_and_prints_the_numbers_in_its_comments(name, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    code = "".join(snippets(name))
    exec(code, {})
    printed = [float(number) for number in re.findall(r"-?\d+\.\d*", capsys.readouterr().out)]
    for comment in re.findall(r"print\(.*\)  # \[?([\d. ]+)\]?\n", code):
        for number in comment.split():
            assert pytest.approx(float(number), abs=5e-4) in printed


@pytest.mark.parametrize("name", sorted(PAGES))
def test_links_and_named_tests_exist(name):
    text, tests = PAGES[name].read_text("utf-8"), "".join(p.read_text("utf-8") for p in ROOT.glob("tests/**/*.py"))
    assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (PAGES[name].parent / link).exists()] == []
    assert [test for test in re.findall(r"`(test_\w+)`", text) if f"def {test}(" not in tests] == []
