"""Catch a policy that samples its answers, or whose answer in one state depends on the rest of its batch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from etc_gym._adapters.holders import PolicyAdapter
from etc_gym._adapters.modes import rows_of
from etc_gym._base import Array
from etc_gym._model import Problem

_BATCH_ENTRIES = 400_000
"""Observations times actions in one query, since a network holds a logit for each."""
_PROBES = 1_000
_REPEATS = 300
"""Enough to catch, 19 times in 20, a policy that explores in one call of 100."""
_SAMPLES = "the policy gave different answers to the same observations, and not its probabilities (k, N)"
_BY_BATCH = (
    "the policy's answer to an observation depends on its batch, or on its place in it, as with BatchNorm in training "
    "mode or a fixed random key; use evaluation mode or return probabilities, or else draw afresh at each call and use "
    "etc_gym.estimate(problem, policy)"
)


@contextmanager
def interview(problem: Problem, policy: PolicyAdapter) -> Iterator[Callable[[Array], Array]]:
    """Ask a policy one batch after another, and then make sure that the answers are those of a table."""
    said, draws = list[tuple[Array, Array]](), policy.parts.draws()

    def ask(observations: Array) -> Array:
        said.append((observations, policy(observations.copy())))
        return said[-1][1]

    with policy.parts.evaluating():
        yield ask
        if policy.may_hide_state and policy.deterministic:
            _check_forgetful(policy)
        if policy.parts.draws() != draws:  # an ε-greedy policy may toss one coin for a whole batch
            one = said[0][0][:1]
            _require(policy, [(one, policy(one.copy()))] * _REPEATS)
        _check_table(problem, policy, said)


def _check_table(problem: Problem, policy: PolicyAdapter, said: list[tuple[Array, Array]]) -> None:
    asked = np.concatenate([batch for batch, _ in said])
    answers, rows = np.concatenate([each.reshape(len(batch), -1) for batch, each in said]), np.arange(len(asked))
    if len(said) > 1:
        rows = np.resize(rows, max(len(rows), _PROBES // 2))
        rows = rows[:: len(rows) // min(batch_size(problem), _PROBES) | 1]
    try:
        again = policy(asked[rows := _mixed(rows)])
    except Exception:  # a function of batches of one row, which is all that it needs
        _require(policy, said)
        return
    if share := _differing(again, answers[rows]):
        _require(policy, [*said, (asked[rows], again)])
        # In a batch of another size a network rounds differently, and may break a few ties the other way.
        order = _mixed(np.arange(len(rows)))
        if share > 0.25 or _differing(policy(asked[rows[order]]), again[order]) > 0.01:
            raise ValueError(_BY_BATCH)


def _require(policy: PolicyAdapter, said: list[tuple[Array, Array]]) -> None:
    """A policy that samples would be scored on one draw, and the score would pass for exact."""
    if any(_differing(policy(batch.copy()), answer.reshape(len(batch), -1), 1e-6) for batch, answer in said):
        raise policy.refusal(_SAMPLES)


def _check_forgetful(policy: PolicyAdapter) -> None:
    """Every answer so far was that at the start of an episode."""
    shown, rows, state = policy.wrapping.samples(250), np.arange(250), None
    for step in range(20):
        seen, masks = rows_of(shown, rows := np.roll(rows, 7))
        answer, state = policy.answer(seen, masks, len(rows), state)
        if not step:
            first = answer[rows.argsort()]
        elif _differing(answer, first[rows]) > 0.01:
            raise policy.refusal("the policy gave different answers later in an episode")


def shares_draws(policy: PolicyAdapter) -> bool:
    """Whether one draw decides the answers to a whole batch. Refuses what would tie rollouts together otherwise."""
    shown, rows, draws = policy.wrapping.samples(250), np.arange(250), policy.parts.draws()

    def ask(rows: Array) -> Array:
        seen, masks = rows_of(shown, rows)
        answer = policy.answer(seen, masks, len(rows))[0]
        return (answer if policy.is_table(answer) else policy.as_actions(answer, len(rows))).reshape(len(answer), -1)

    first, mixed, again = ask(rows), ask(_mixed(rows)), ask(rows)
    if not (drew := policy.parts.draws() != draws) and not _differing(first, again, 1e-6):
        if _differing(mixed, first[_mixed(rows)]) > 0.01:
            raise ValueError(_BY_BATCH)
        return False
    answers = np.array([ask(rows)[:, 0] for _ in range(_REPEATS)], float)
    varied = answers - np.median(answers, axis=0)
    is_shared = any(each.sum(axis=1).var() > 3 * each.var(axis=0).sum() + 1e-12 for each in (varied, np.abs(varied)))
    if not drew and (is_shared or not varied.any()):
        raise ValueError(
            "the policy's answers depend on its earlier calls, so separate rollouts would share one memory; pass "
            "etc_gym.Recurrent(step), and keep the memory in its state"
        )
    return is_shared


def batch_size(problem: Problem) -> int:
    return max(2, _BATCH_ENTRIES // problem.n_thresholds)


def _differing(answer: Array, rows: Array, tolerance: float = 1e-4) -> float:
    if answer.size != rows.size:
        return 1.0
    if np.array_equal(answer := answer.reshape(rows.shape), rows):
        return 0.0
    return float(1 - np.isclose(answer, rows, 1e-5, tolerance, equal_nan=True).reshape(len(rows), -1).all(1).mean())


def _mixed(rows: Array) -> Array:
    """As many rows, in other places and with another mean."""
    return np.where(np.arange(len(rows)) % 5 == 4, rows[0], rows[::-1])
