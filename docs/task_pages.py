"""Write a page for each task into ``docs/tasks``, with its picture and its reference scores."""

from pathlib import Path

import numpy as np

from etc_agents._benchmark import PUBLISHED, Results
from etc_agents._report import formats, run_picture
from etc_agents._report.tables import WITHOUT_MEMORY, Table
from etc_gym import Problem, solve
from etc_gym._base import plotting
from etc_gym._console import belief_pictures, channel_pictures, summaries
from etc_gym._model import env_id
from etc_gym._oracle import criterion
from etc_gym._scoring import scored
from etc_gym._tasks import SUITES, TASKS

FOLDER = Path(__file__).with_name("tasks")
GUIDES = {"paper": "environments.md#tasks", "channel": "channels.md#the-tasks", "memory": "memory.md#the-tasks"}


def picture(problem):
    if problem.channel is None:
        figure, (panel,) = plotting.panels(1, 1, 7, 3.6)
        run_picture.optimal_thresholds(panel, problem, solve(problem).thresholds)
        panel.set_ylim(0, None)
        panel.legend()
        return figure
    if problem.channel.hidden:
        return belief_pictures.policy(problem)
    return channel_pictures.policy(problem.channel, solve(problem).thresholds, "Optimal thresholds")


def references(problem):
    simple = summaries.simple_policies(problem)
    policies = {
        "the oracle": scored(problem, solve(problem)),
        f"the best fixed threshold, {simple.threshold:g}": simple.fixed,
        f"sending every {simple.period} steps": simple.periodic,
        "always sending": simple.always,
    }
    rows = [[name, f"{criterion(e):.7g}", f"{e.rate:.4f}", summaries.score(e.score)] for name, e in policies.items()]
    return Table("", ["policy", "cost" if problem.discount < 1 else "average cost", "rate", "score"], rows)


def agents(results, name):
    rows = []
    for agent in results.agents:
        scores, error = results.scores(agent), results.scores(agent, "score_error").max()
        figures = (summaries.score(each(scores)) for each in (np.median, np.min, np.max))
        rows.append([agent, *figures, f"± {error:.3f}" if error else "exact"])
    if TASKS[name].memoryless is not None:
        rows.append([WITHOUT_MEMORY, summaries.score(TASKS[name].memoryless), "", "", "exact"])
    return Table("", ["agent", "median", "worst", "best", "a run's score"], rows)


def page(suite, name, results):
    problem = Problem(**TASKS[name].settings)
    plotting.save(picture(problem), FOLDER / f"{name}.png")
    return (
        f'# {name}\n\n`gym.make("{env_id(name)}")`, in [the suite `{suite}`](../{GUIDES[suite]}).\n\n'
        f"The plant `{TASKS[name].settings['plant']}`: {summaries.describe(problem)}. The reward is "
        f"`{TASKS[name].reward}`.\n\n![The optimal thresholds]({name}.png)\n\n"
        f"## Reference policies\n\nThese figures are exact.\n\n{formats.markdown(references(problem))}\n"
        "## Baselines\n\nScores over five seeds, under [the protocol](../benchmark.md#the-protocol).\n\n"
        f"{formats.markdown(agents(results.on([name]), name))}"
    )


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    published, index = Results.load(PUBLISHED), "# Tasks\n"
    for suite, names in SUITES.items():
        index += f"\n## The suite `{suite}`\n\n```{{toctree}}\n:maxdepth: 1\n\n" + "\n".join(names) + "\n```\n"
        for name in names:
            (FOLDER / f"{name}.md").write_text(page(suite, name, published), "utf-8")
    (FOLDER / "index.md").write_text(index, "utf-8")
