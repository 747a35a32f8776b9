"""Run both ends over recorded or simulated measurements, with the steps of ``ends`` but none of their checks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from etc_gym._base import Array, Floats
from etc_gym._deploy.scheme.ends import filtered, first_estimate, is_due, predicted
from etc_gym._deploy.scheme.links import Link
from etc_gym._deploy.scheme.recursions import Covariances
from etc_gym._model import Problem, derived, spaces
from etc_gym._plants import Plant, error_root, input_matrix, noise_root, steady_filter

_BLOCK_NUMBERS = 20_000

Progress = Callable[[int], None]


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each step."""

    due: Array
    sent: Array
    delivered: Array
    state: Array
    """The channel's."""
    dof: Array
    statistic: Floats
    threshold: Floats
    estimate: Floats
    """The remote estimator's."""
    deviation: Floats
    """The standard deviation of that estimate's error, by state."""
    local_estimate: Floats
    innovations: Floats
    """ε, in the first ``dof`` columns."""
    missing: Array
    """The number of outputs that were."""
    error: Floats | None = None
    """x − x̂, where x is known."""

    def observations(self, problem: Problem) -> Array:
        """What an agent saw before each step, on a channel."""
        steps, top = np.arange(len(self.due)), derived(problem).top_threshold
        ages = steps - np.maximum.accumulate(np.append(0, (steps + 1) * self.due)[:-1])
        shown = np.append(top, np.where(self.due, top * self.delivered, np.minimum(self.threshold, top)))[:-1]
        return spaces.observations(problem, ages, shown, self.state)


def replay(
    plant: Plant, link: Link, measurements: Floats, inputs: Floats | None = None, progress: Progress = lambda _: None
) -> Trace:
    """A measurement is NaN where it is missing. A row's input acts until the next row, and none before the first."""
    pushes = None if inputs is None else np.vstack([0 * inputs[:1], inputs[:-1]]) @ input_matrix(plant).T
    return _run(plant, link, measurements, pushes, progress)


def simulate_plant(plant: Plant, link: Link, steps: int, seed: int, progress: Progress = lambda _: None) -> Trace:
    """On an unstable plant x soon swamps its errors, so both ends work relative to A times the previous x.

    The estimates are NaN from the step at which x itself grows too large to plot.
    """
    rng = np.random.default_rng(seed)
    w = rng.standard_normal((steps, len(plant.A))) @ noise_root(plant.Q).T
    v = rng.standard_normal((steps, len(plant.C))) @ noise_root(plant.R).T
    first_root = error_root(steady_filter(plant)) if plant.P0 is None else noise_root(plant.P0)
    x = first_estimate(plant) + first_root @ rng.standard_normal(len(plant.A))
    trace = _run(plant, link, w @ plant.C.T + v, np.vstack([x, w[:-1]]) @ -plant.A.T, progress)
    origins = np.full_like(w, np.nan)
    for step, noise in enumerate(w):
        if not x.dot(x) < 1e200:
            break
        origins[step] = x = plant.A.dot(x)
        x = x + noise
    estimate, local = origins + trace.estimate, origins + trace.local_estimate
    return replace(trace, estimate=estimate, local_estimate=local, error=w - trace.estimate)


def _run(plant: Plant, link: Link, measurements: Floats, pushes: Floats | None, progress: Progress) -> Trace:
    steps, states, width, gaps = len(measurements), len(plant.A), steady_filter(plant).dof, np.isnan(measurements)
    flags, counts, trigger = np.empty((3, steps), bool), np.empty((2, steps), np.int16), np.empty((2, steps))
    by_state, innovations = np.empty((3, steps, states)), np.zeros((steps, width))
    covariances, size = Covariances(plant), max(1, _BLOCK_NUMBERS // plant.A.size)
    local = remote = first_estimate(plant)
    posterior, statistic, age = covariances.first, 0.0, 0
    for start in range(0, steps, size):
        block, rows = slice(start, start + size), []
        values, has_gap = np.where(gaps[block], 0.0, measurements[block]), np.asarray(gaps[block].any(axis=1)).tolist()
        block_pushes = [None] * len(values) if pushes is None else pushes[block]
        for step, (y, push, is_gap) in enumerate(zip(values, block_pushes, has_gap, strict=True), start):
            update = covariances.after(posterior, gaps[step].tobytes() if is_gap else b"")
            posterior, (local, white) = update.posterior, filtered(plant, update, local, y, push)
            statistic, threshold = (statistic if age else 0.0) + float(white.dot(white)), link.threshold(age)
            due = is_due(statistic, threshold)
            sent, delivered, state, excess = link.carry(due, threshold, update)
            age, remote = 0 if due else age + 1, local if delivered else predicted(plant, remote, push)
            innovations[step, : len(white)] = white[:width]
            rows.append(
                (due, sent, delivered, state, len(white), statistic, threshold, remote, posterior, excess, local)
            )
        *numbers, remotes, posteriors, excesses, locals_ = zip(*rows, strict=True)
        flags[:, block], counts[:, block], trigger[:, block] = numbers[:3], numbers[3:5], numbers[5:]
        variances = (np.array(posteriors) + np.array(excesses)).diagonal(axis1=1, axis2=2)
        by_state[:, block] = np.array(remotes), np.sqrt(variances.clip(min=0)), np.array(locals_)
        progress(start + len(values))
    return Trace(*(*flags, *counts, *trigger, *by_state), innovations=innovations, missing=gaps.sum(axis=1))  # type: ignore[misc]
