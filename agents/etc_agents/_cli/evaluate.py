"""``etc-agents evaluate``."""

from dataclasses import dataclass
from pathlib import Path

import tyro

from etc_agents._training import Run, build, runs
from etc_gym._base import limits, validation
from etc_gym._console import shell
from etc_gym._interface import Policy


@dataclass(frozen=True)
class Evaluate:
    """Score a saved run, beside the oracle and the simple policies."""

    run: tyro.conf.Positional[Path | None] = None
    """A run's folder, or a folder of runs, of which the latest is taken. By default runs."""
    rollouts: int | None = None
    """Also estimate the cost and rate from this many simulated episodes. For an agent with memory, whose score is an
    estimate, the rollouts behind that: by default 1,000."""
    seed: int | None = None
    """The seed of those episodes. By default the run's own, which repeats its final figure."""
    json: bool = False
    """Print one JSON object in place of the tables."""

    def execute(self) -> None:
        show(Run.open(self.run), self)


def show(run: Run, flags: Evaluate) -> None:
    if flags.rollouts is not None:
        validation.whole_number("rollouts", flags.rollouts, 2, limits.MAX_ROLLOUTS)
    recipe = run.recipe
    algo = recipe.algorithm.stored_name
    policy, steps = _load(run)
    seed = recipe.simulation_seed if flags.seed is None else flags.seed
    summary = recipe.task.summary(algo.upper(), policy, flags.rollouts, seed)
    if flags.json:
        about = {"run": str(run.folder), "task": recipe.task.name, "algo": algo, "seed": recipe.seed}
        shell.show_json(summary.data | about | {"steps": steps, "finished": run.finished})
        return

    shell.say(f"{algo.upper()} on {recipe.task.name}, seed {recipe.seed}, after {steps:,} steps")
    shell.show(summary.blocks)
    shell.say(f"Run: {run.folder}")
    if run.finished:
        pictures = sorted(run.folder.glob("*.png"), key=lambda path: (path.name != runs.PICTURE, path))
        shell.say(f"Picture: {' and '.join(map(str, pictures))}")
    else:
        shell.say("This run is unfinished, so its last checkpoint was scored. Continue it with train.py --resume.")


def _load(run: Run) -> tuple[Policy, int]:
    name = runs.WEIGHTS if run.finished else runs.CHECKPOINT
    if not run.finished and not (run.folder / name).exists():
        raise ValueError(f"{run.folder} stopped before its first checkpoint; continue it with train.py --resume")
    with runs.reading(run.folder / runs.MANIFEST):
        learner = build(run.recipe)
    arrays = run.load_arrays(name)
    with runs.reading(run.folder / name):
        learner.set_weights(arrays)
        return learner.policy(), int(arrays["steps"])
