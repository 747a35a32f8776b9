"""Aggregates over runs × tasks, after Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
Precipice" (NeurIPS 2021).

Intervals are 95% percentile intervals from a stratified bootstrap, which resamples the runs within each task.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.stats

from etc_agents._training import Curve, column
from etc_gym._base import Floats, Ints

_RESAMPLES, _RESAMPLES_OF_CURVES = 5_000, 500

Statistic = Floats
"""One number, or one for each level or resample."""


class Estimate(NamedTuple):
    """One run on each task gives no interval, and then both ends are NaN."""

    value: Statistic
    low: Statistic
    high: Statistic


def interquartile_mean(scores: Floats) -> Estimate:
    """The mean of the middle half of all the runs."""
    return _bootstrap(list(scores.T), _middle)


def typical_curve(by_task: list[Floats], median: bool = False) -> Estimate:
    """From steps × runs for each task: the interquartile mean at each step, or the median."""
    is_known = ~np.isnan(np.hstack(by_task)).any(axis=1)
    middle = (lambda tasks: np.median(np.concatenate(tasks, -1), axis=-1)) if median else _middle
    found = _bootstrap(list(map(np.nan_to_num, by_task)), middle, _RESAMPLES_OF_CURVES)
    return Estimate(*(np.where(is_known, each, np.nan) for each in found))


def _middle(tasks: Sequence[Floats]) -> Statistic:
    return np.asarray(scipy.stats.trim_mean(np.concatenate(tasks, -1), 0.25, axis=-1))


def probability_of_improvement(first: Floats, second: Floats) -> Estimate:
    """That a run of the first beats a run of the second on a task drawn at random. A tie counts as half."""

    def chance(samples: Sequence[Floats]) -> Statistic:
        pairs = zip(samples[: len(samples) // 2], samples[len(samples) // 2 :], strict=True)
        wins = [(np.sign(x[..., None] - y[..., None, :]).mean(axis=(-2, -1)) + 1) / 2 for x, y in pairs]
        return np.asarray(np.mean(wins, axis=0))

    return _bootstrap([*first.T, *second.T], chance)


def profile(scores: Floats, levels: Floats) -> Estimate:
    """The share of runs that score above each level."""
    return _bootstrap(list(scores.T), lambda tasks: np.less.outer(levels, np.concatenate(tasks, -1)).mean(axis=-1))


def curve_at(curve: Curve, steps: Ints) -> Floats:
    """The score of the last policy reported by each step; NaN before the first."""
    reported, scores = column(curve, "steps"), column(curve, "score")
    return np.asarray(np.append(np.nan, scores)[reported.searchsorted(steps, side="right")])


def area_under_curve(curve: Curve, budget: int) -> float:
    """The mean score over the budget, each held until the next report; NaN if only the final policy is known.

    Scores below 0, and the time before the first report, count as 0. An untrained policy can score −200, and the area
    would otherwise measure little else.
    """
    reported, scores = column(curve, "steps"), column(curve, "score")
    return float(np.maximum(scores, 0) @ np.diff(reported, append=budget) / budget) if len(scores) > 1 else np.nan


def _bootstrap(
    samples: list[Floats], statistic: Callable[[Sequence[Floats]], Statistic], resamples: int = _RESAMPLES
) -> Estimate:
    value = statistic(samples)
    if min(each.shape[-1] for each in samples) < 2:
        return Estimate(value, value * np.nan, value * np.nan)
    interval = scipy.stats.bootstrap(
        samples,
        lambda *resampled, axis: statistic(resampled),
        n_resamples=resamples,
        axis=-1,
        vectorized=True,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return Estimate(value, np.asarray(interval.low), np.asarray(interval.high))
