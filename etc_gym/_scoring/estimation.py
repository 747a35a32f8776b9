"""Estimate any policy's score, with its standard error."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from etc_gym._adapters import FEEDBACK, NotExactError, PolicyAdapter, seeded, shares_draws
from etc_gym._base import Floats, limits, validation
from etc_gym._model import Problem, checked, is_hidden
from etc_gym._oracle import criterion
from etc_gym._scoring import tables
from etc_gym._scoring.advantages import Advantages, advantages
from etc_gym._scoring.evaluation import Evaluation, evaluate, reference_costs, share
from etc_gym._scoring.runs import Rollouts
from etc_gym._scoring.solution import solve

_BATCH, _BLOCK = 1_000, 125
"""Rollouts, and steps, at a time."""
_GROUPS = 40
_LEFT, _LONGEST_SUM = 1e-4, 8_000
_FIRST_TRY, _LAST_TRY = 2_000, 16_000


@dataclass(frozen=True)
class Estimate:
    """A policy's figures by simulation. Each ``_error`` is one standard error.

    Attributes:
        cost: J from the start state or, at α = 1, the average cost.
        gap, score: as in ``Evaluation``. The score is ``None`` where a fixed threshold is optimal.
    """

    cost: float
    cost_error: float
    gap: float
    gap_error: float
    score: float | None
    score_error: float | None


def estimate(
    problem: Problem,
    policy: tables.Policy,
    env: object = None,
    deterministic: bool = True,
    rollouts: int = 1000,
    seed: int = 0,
) -> Estimate:
    """Estimate the number that ``evaluate`` computes, for any policy.

    There is no time limit, and memory is cleared only at the start. On a terminal a progress bar is shown.

    Args:
        problem: for an environment, ``env.unwrapped.problem``.
        policy: whatever ``evaluate`` takes; a function that samples; a ``Recurrent``; or an object whose ``predict``
            carries ``state`` and ``episode_start``. Thresholds by age get their exact figures, with errors of 0.
        env: what the policy was trained behind, by default a model's own. Copies of its wrappers are run.
        deterministic: ``False`` lets a model sample its actions.
        rollouts: the errors fall with the square root of their number.
        seed: of the simulation, and meanwhile of the global generators of Python, NumPy and torch.
    """
    with _bar() as progress:
        return _estimate(problem, policy, env, deterministic, rollouts, seed, progress)


def _estimate(
    problem: Problem,
    policy: tables.Policy,
    env: object,
    deterministic: bool,
    rollouts: int,
    seed: int,
    progress: Callable[[float], None],
) -> Estimate:
    rollouts = validation.whole_number("rollouts", rollouts, 2, limits.MAX_SCORED_ROLLOUTS)
    seeds = np.random.default_rng(validation.whole_number("seed", seed, 0))
    held = tables.adapted(checked(problem), policy, env, deterministic)
    if not isinstance(held, PolicyAdapter):
        return _placed(problem, criterion(evaluate(problem, held)), 0.0)
    if held.wrapping.shares_memory:
        raise ValueError(
            "copies of the wrappers share a memory, as in a class attribute, a global or a torch module, so the "
            "rollouts would not be separate; keep it in an attribute of the wrapper itself"
        )
    _refuse_leaks(problem, held)
    if not held.deterministic and getattr(held.owner, "use_sde", False):
        logging.getLogger("etc_gym").warning(
            "gSDE draws its noise anew only in training, so this is the estimate for the one draw that the model holds."
        )
    terms, totals = advantages(problem), list[Floats]()
    with seeded(int(seeds.integers(2**32))), held.parts.evaluating():
        is_grouped = shares_draws(held)  # then only separate batches are independent
        groups = min(rollouts, max(_GROUPS * is_grouped, math.ceil(rollouts / _BATCH)))
        for group in np.array_split(range(rollouts), groups):
            runs = Rollouts(problem, held, len(group), int(seeds.integers(2**63)))
            totals.append(_totals(problem, runs, terms(), lambda done: progress((len(totals) + done) / groups)))
    sample = np.array([each.mean() for each in totals]) if is_grouped else np.concatenate(totals)
    size = np.abs(sample).max() or 1.0  # the squares of vast costs would overflow
    # Where nothing is random, what remains is the error of ending the sum.
    error = math.hypot(size * np.std(sample / size, ddof=1) / math.sqrt(len(sample)), 1e-6 * sample.mean())
    return _placed(problem, criterion(solve(problem)) + float(sample.mean()), error)


def exact_if_possible(problem: Problem, policy: tables.Policy, env: object, rollouts: int) -> Evaluation | Estimate:
    """With no progress bar, and with the global generators left as they were."""
    try:
        with seeded(0):
            return evaluate(problem, policy, env=env)
    except NotExactError:
        return _estimate(problem, policy, env, True, rollouts, 0, lambda done: None)


def _placed(problem: Problem, cost: float, error: float) -> Estimate:
    optimal, fixed = reference_costs(problem)
    score = (None, None) if fixed is None else (share(fixed - cost, fixed - optimal), share(error, fixed - optimal))
    return Estimate(cost, error, share(cost - optimal, optimal), share(error, optimal), *score)


def _refuse_leaks(problem: Problem, held: PolicyAdapter) -> None:
    """The oracle's Q holds only for a policy that knows no more than its observations and its own actions."""
    wrapping = held.wrapping
    secrets = ("squared_error", "reward") if wrapping.stack.reward == "realized" else ("squared_error",)
    if not wrapping.differs(other=FEEDBACK if is_hidden(problem) else secrets):
        return
    if not wrapping.differs():
        raise ValueError(
            "a wrapper passes rewards or info on to the policy, and these give away more than the observations do; "
            "a scored policy knows its observations and its own actions alone"
        )
    logging.getLogger("etc_gym").warning(
        "The wrappers draw from a generator that cannot be seeded, so it cannot be checked that they pass no rewards "
        "or info on to the policy. The estimate holds only if they do not."
    )


def _totals(problem: Problem, runs: Rollouts, terms_of: Advantages, progress: Callable[[float], None]) -> Floats:
    """Each rollout's sum. What is left at its end, which at α = 1 is all, goes at the mean of its later terms."""
    discount = problem.discount
    is_summed = discount**_LONGEST_SUM < 10 * _LEFT
    steps = min(math.ceil(math.log(_LEFT) / math.log(max(discount, _LEFT))), _LONGEST_SUM) if is_summed else _FIRST_TRY
    blocks, shown, done = [], [], 0
    while done < steps:
        observations, actions = runs.take(min(_BLOCK, steps - done))
        blocks.append(terms_of(observations, actions))
        shown.append(observations.mean(axis=0, dtype=float))
        done += len(observations)
        progress(done / steps)
        if (
            done == steps
            and not is_summed
            and _drifts(np.vstack(blocks), np.array(shown), observations.std(axis=(0, 1)))
        ):
            if steps >= _LAST_TRY:
                logging.getLogger("etc_gym").warning(
                    "After %s steps the rollouts have not settled, so the estimate may be off by more than its error.",
                    f"{steps:,}",
                )
                break
            steps *= 2
    terms = np.vstack(blocks)
    later = _mean(terms[steps // 4 :])
    return later if discount == 1 else discount ** np.arange(steps) @ terms + discount**steps / (1 - discount) * later


def _mean(terms: Floats) -> Floats:
    """Over time, with both ends faded out, so that a cycle counts evenly wherever it is cut."""
    edge = np.minimum(np.arange(1, len(terms) + 1), np.arange(len(terms), 0, -1)) / len(terms)
    weights = np.sin(np.pi / 2 * np.minimum(4 * edge, 1)) ** 2
    return np.asarray(np.tensordot(weights / weights.sum(), terms, 1))


def _drifts(terms: Floats, shown: Floats, spread: Floats) -> bool:
    """Whether the second quarter differs from the second half, in the terms or in the blocks' mean observations."""
    for values, slack in ((terms, 1e-3 * np.abs(terms.mean())), (shown, 0.03 * spread + 1e-6)):
        change = _mean(values[len(values) // 2 :]) - _mean(values[len(values) // 4 : len(values) // 2])
        size = np.abs(change).max() or 1.0
        noise = size * (change / size).std(axis=0) / math.sqrt(len(change))
        if (np.abs(change.mean(axis=0)) > (4 + 40 / len(change)) * noise + slack).any() and len(change) > 2:
            return True
    return False


@contextmanager
def _bar() -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done: None
        return
    with Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task("estimating", total=1)
        yield lambda done: bar.update(task, completed=done)
