"""The report's tables as plain text, and their Markdown and LaTeX forms, in which a user's names stay text."""

import re
from typing import NamedTuple

import numpy as np

from etc_agents._benchmark import Results
from etc_agents._report import statistics


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def complete_agents(results: Results) -> list[str]:
    """Only these get aggregates: leaving failed jobs out of one would flatter the agent."""
    return [agent for agent in results.agents if not np.isnan(results.scores(agent)).any()]


def areas(results: Results, agent: str) -> list[float]:
    budget = results.agents[agent]["settings"]["budget"]
    return [statistics.area_under_curve(run["curve"], budget) for run in results.of(agent)]


def summary(results: Results) -> Table:
    rows, complete = [], complete_agents(results)
    for agent, entry in results.agents.items():
        scores, figures = results.scores(agent), ["incomplete", "", ""]
        if agent in complete:
            figures = [
                _interval(statistics.interquartile_mean(scores)),
                _number(np.median(scores, axis=0).min()),
                _number(float(np.mean(areas(results, agent)))),
            ]
        runs = len(results.of(agent))
        count = str(runs) if agent in complete else f"{runs} of {scores.size}"
        rows.append([agent, f"{entry['settings']['budget']:,}", count, *figures])
    return Table("Score over all tasks", ["agent", "steps", "runs", "IQM [95% interval]", "worst task", "area"], rows)


def by_task(results: Results) -> Table:
    def cell(agent: str, task: str) -> str:
        scores, seeds = [run["score"] for run in results.of(agent, task)], len(results.agents[agent]["seeds"])
        median = _number(float(np.median(scores))) if scores else "n/a"
        return median if len(scores) == seeds else f"{median} ({len(scores)} of {seeds})"

    rows = [[task, *(cell(agent, task) for agent in results.agents)] for task in results.tasks]
    return Table("Median score by task", ["task", *results.agents], rows)


def improvement(results: Results) -> Table:
    scores = {agent: results.scores(agent) for agent in complete_agents(results)}

    def cell(first: str, second: str) -> str:
        return _interval(statistics.probability_of_improvement(scores[first], scores[second]), digits=2)

    rows = [[first, *("" if first == second else cell(first, second) for second in scores)] for first in scores]
    return Table("Probability that the row's agent beats the column's", ["agent", *scores], rows)


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(_markdown_text, cells)) + " |\n"

    rule = "|---|" + "--:|" * (len(table.header) - 1) + "\n"
    return line(table.header) + rule + "".join(map(line, table.rows))


def latex(table: Table) -> str:
    def line(cells: list[str]) -> str:
        # The braces keep a leading [ or * from being read as an option of the line break before it.
        return " & ".join("{" + _latex_text(cell) + "}" for cell in cells) + " \\\\\n"

    columns = "l" + "r" * (len(table.header) - 1)
    body = f"\\hline\n{line(table.header)}\\hline\n{''.join(map(line, table.rows))}\\hline\n"
    return f"% {table.title}\n\\begin{{tabular}}{{{columns}}}\n{body}\\end{{tabular}}\n"


def _markdown_text(text: str) -> str:
    text = re.sub(r"[\\`*_|~$@]|(?<=\])[(\[]|:(?=//|\w+:)|(?<=www)\.", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex_text(text: str) -> str:
    words = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "|": "textbar"}
    words |= {"<": "textless", ">": "textgreater"}
    escapes = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"\\{word}{{}}" for char, word in words.items()}
    return "".join(escapes.get(char, char) for char in " ".join(text.split()))


def _number(value: float, digits: int = 3) -> str:
    if np.isnan(value):
        return "n/a"
    return f"{value:z.{digits}f}" if abs(value) < 10 else f"{value:.3g}"


def _interval(estimate: statistics.Estimate, digits: int = 3) -> str:
    value, low, high = (_number(float(each), digits) for each in estimate)
    return value if np.isnan(estimate.low) else f"{value} [{low}, {high}]"
