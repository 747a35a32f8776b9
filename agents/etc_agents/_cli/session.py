"""One sitting of training on a run folder: resume it, watch it, checkpoint it and finish it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from etc_agents._report import run_picture
from etc_agents._training import (
    ERRORS,
    Curve,
    CurvePoint,
    Learner,
    Observer,
    Run,
    build,
    critics,
    curve_point,
    folders,
    runs,
)
from etc_agents.trial import CURVE_ROLLOUTS, FINAL_ROLLOUTS
from etc_gym._base import plotting
from etc_gym._console import progress, summaries
from etc_gym._model import is_hidden
from etc_gym._scoring import exact_if_possible, first_silence


def train(run: Run, tensorboard: bool) -> None:
    (learner, curve), problem, folder = _starting_point(run), run.recipe.problem, run.folder / "tensorboard"
    with (
        progress.bar(learner.total, learner.steps, lines=10) as update,
        _tensorboard(folder if tensorboard or folder.is_dir() else None, learner.steps) as log,
    ):

        def note_progress() -> None:
            rollouts = FINAL_ROLLOUTS if learner.steps == learner.total else CURVE_ROLLOUTS
            result = exact_if_possible(problem, learner.policy(), None, rollouts)
            curve.append(curve_point(problem, learner.steps, result, critics.figures(learner, run.recipe, len(curve))))
            log(curve[-1])
            gap, score = summaries.percent(result.gap), summaries.score(result.score, curve[-1]["score_error"])
            kind = "exact" if curve[-1]["exact"] else "estimated"
            update(learner.steps, f"{kind} gap {gap}" if result.score is None else f"{kind} score {score}")

        learner.train(Observer(note_progress, lambda: run.save_checkpoint(learner.snapshot(), curve)))
    _finish(run, learner, curve)


def _starting_point(run: Run) -> tuple[Learner, Curve]:
    with runs.reading(run.folder / runs.MANIFEST):
        learner = build(run.recipe)
    if not (run.folder / runs.CHECKPOINT).exists():
        return learner, []
    arrays = run.load_arrays(runs.CHECKPOINT)
    with runs.reading(run.folder / runs.CHECKPOINT):
        learner.restore(arrays)
    return learner, [point for point in run.load_curve(arrays) if point["steps"] < learner.steps]


def _finish(run: Run, learner: Learner, curve: Curve) -> None:
    recipe, problem, policy = run.recipe, run.recipe.problem, learner.policy()
    run.save_curve(curve, last=True)
    run.save_arrays(runs.WEIGHTS, learner.weights() | {"steps": np.array(learner.steps)})
    learner.export(run.folder / runs.MODEL)
    learned = first_silence(problem, policy) if curve[-1]["exact"] else None
    title = f"{recipe.algo.upper()} on {recipe.task}, seed {recipe.seed}"
    if is_hidden(problem):
        pictures = zip(
            (runs.PICTURE, runs.EPISODE), run_picture.draw_hidden(title, problem, policy, curve), strict=True
        )
    else:
        pictures = zip([runs.PICTURE], [run_picture.draw(title, problem, learned, curve)], strict=True)
    for name, picture in pictures:
        folders.write_unless_held(run.folder / name, partial(plotting.save, picture))
    run.finish({**curve[-1], "thresholds": [] if learned is None else summaries.as_list(learned)})


@contextmanager
def _tensorboard(folder: Path | None, first_step: int) -> Iterator[Callable[[CurvePoint], None]]:
    if folder is None:
        yield lambda point: None
        return
    from torch.utils.tensorboard import SummaryWriter

    # purge_step hides what an interrupted run logged after its last checkpoint.
    writer = SummaryWriter(str(folder), purge_step=first_step)

    def log(point: CurvePoint) -> None:
        for key, value in point.items():
            if key not in ("steps", *(ERRORS if point["exact"] else ["exact"])) and value is not None:
                writer.add_scalar(f"{'exact' if point['exact'] else 'estimated'}/{key}", value, point["steps"])
        writer.flush()

    with writer:
        yield log
