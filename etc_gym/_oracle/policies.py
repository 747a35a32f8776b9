"""Ask a policy what it does, along a silence or in every state."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from etc_gym._base import Array, Floats, Ints, limits, validation
from etc_gym._model import Problem, derived, on_lattice, spaces
from etc_gym._oracle.holders import Held
from etc_gym._oracle.torch_modes import detached

_BATCH_ENTRIES = 400_000
"""Observations times actions in one query, since a network holds a logit for each."""
_PROBES = 1_000


class Predictor(Protocol):
    def predict(self, observation: Array, /, *, deterministic: bool = ...) -> object: ...


Policy = Callable[[Array], object] | Predictor | Sequence[float] | Array


def is_schedule(policy: Policy) -> bool:
    return not (callable(policy) or hasattr(policy, "predict"))


def given_schedule(problem: Problem, policy: Policy) -> Floats:
    if not isinstance(policy, list | tuple | range | int | float) and not hasattr(policy, "__array__"):
        raise ValueError(
            "a policy must be a function of a batch of observations, an object with predict, or a sequence of "
            f"thresholds, got a {type(policy).__name__}"
        )
    return np.minimum.accumulate(validation.by_age(validation.schedule(detached(policy)), problem.max_age))


def ask(problem: Problem, policy: Policy, observations: Array) -> Array:
    """The policy's answer to a batch of observations."""
    return np.asarray(held(problem, policy)(observations))  # type: ignore[operator]


def held(problem: Problem, policy: Policy, env: object = None, deterministic: bool = True) -> Policy:
    """A schedule as it is, and anything else as a function from raw observations to an array."""
    deterministic = validation.flag("deterministic", deterministic)
    if isinstance(policy, Held) or is_schedule(policy):
        return policy
    return Held(problem, policy, env, deterministic)


def first_silence(problem: Problem, policy: Policy) -> Floats:
    """The thresholds in force, by age, in a silence from the start state; a random policy takes its likeliest.

    With a channel there is a column for each of its states, for a silence through which the channel stays there.
    """
    states = np.arange(len(spaces.features(problem)))
    if is_schedule(policy):
        result = np.outer(given_schedule(problem, policy), np.ones(len(states)))
    else:
        thresholds = [np.full(len(states), derived(problem).top)]
        for age in range(problem.max_age):
            observations = spaces.observations(problem, age, thresholds[-1], states)
            answer = (ask if age else ask_twice)(problem, policy, observations)
            if on_lattice(problem):
                actions = answer.argmax(axis=1) if _is_random(problem, answer) else answer
                requested = (spaces.levels(problem, actions, len(states)) + 1) * problem.spacing
            else:
                requested = spaces.continuous_thresholds(answer, 1, derived(problem).top)
            thresholds.append(np.minimum(requested, thresholds[-1]))
        result = np.array(thresholds[1:])
    return result[:, 0] if problem.channel is None else result


def table(problem: Problem, policy: Policy) -> Array:
    """A lattice policy in every state: actions (M+1, N), or probabilities (M+1, N, N)."""
    ages, count = problem.max_age + 1, problem.n_thresholds
    observations = spaces.observations(problem, np.repeat(np.arange(ages), count), np.tile(problem.lattice, ages))
    answers = answers_to(problem, policy, observations)
    return answers.reshape(ages, count, *answers.shape[1:])


def channel_table(problem: Problem, policy: Policy) -> Array:
    """The same on a channel, at the ages where the action has an effect: (M, H, N), or (M, H, N, N)."""
    shape = (problem.max_age, len(spaces.features(problem)), problem.n_thresholds)
    ages, states, levels = np.indices(shape).reshape(3, -1)
    answers = answers_to(problem, policy, spaces.observations(problem, ages, problem.lattice[levels], states))
    return answers.reshape(*shape, *answers.shape[1:])


class IsRandomError(Exception):
    """The policy answers with probabilities, so it can reach every state."""


class Asker:
    """Ask a deterministic policy about some states of a channel problem."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        self._problem, self._policy, self._lattice = problem, policy, problem.lattice
        self._asked: list[Array] = []

    def __call__(self, age: int, states: Ints, ceilings: Ints) -> Ints:
        self._asked.append(spaces.observations(self._problem, age, self._lattice[ceilings], states))
        answers = answers_to(self._problem, self._policy, self._asked[-1], checked=False)
        if answers.ndim > 1:
            raise IsRandomError
        return answers

    def check_repeatable(self) -> None:
        asked = np.concatenate(self._asked)
        _probe(self._problem, self._policy, np.resize(asked, (max(len(asked), _PROBES // 2), asked.shape[1])))


def _batch_size(problem: Problem) -> int:
    return max(2, _BATCH_ENTRIES // problem.n_thresholds)


def _probe(problem: Problem, policy: Policy, observations: Array) -> None:
    """A sample of all ages is enough to catch a policy that samples."""
    ask_twice(problem, policy, observations[:: len(observations) // min(_batch_size(problem), _PROBES) | 1])


def answers_to(problem: Problem, policy: Policy, observations: Array, checked: bool = True) -> Array:
    """A lattice index, or a row of probabilities, for each observation."""
    count, size = problem.n_thresholds, _batch_size(problem)
    if checked and len(observations) > size:
        _probe(problem, policy, observations)
        checked = False
    answers: list[Array] = []
    for start in range(0, len(observations), size):
        batch = observations[start : start + size]
        answer = ask_twice(problem, policy, batch) if checked else ask(problem, policy, batch.copy())
        if _is_random(problem, answer):
            limits.check_pairs(problem.max_age, count, "a random policy's table", len(spaces.features(problem)))
            answers.append(_probabilities(answer, batch, count))
        else:
            answers.append(spaces.levels(problem, answer, len(batch)))
    return np.concatenate(answers)


def ask_twice(problem: Problem, policy: Policy, observations: Array) -> Array:
    """A policy that samples would be scored on one draw, and the score would pass for exact."""
    answer = ask(problem, policy, observations.copy())
    if answer.dtype.kind in "iuf":
        again = ask(problem, policy, observations.copy())
        if not np.allclose(answer, again, rtol=1e-5, atol=1e-6, equal_nan=True):
            raise ValueError(
                "the policy gave different answers to the same observations; make it deterministic or, "
                "on the lattice, return its probabilities (k, N) rather than samples"
            )
    return answer


def _is_random(problem: Problem, answer: Array) -> bool:
    # With one action, a column can only be probabilities if it holds ones.
    only_action = problem.n_thresholds == 1 and not problem.continuous
    return answer.ndim == 2 and (answer.shape[1] > 1 or (only_action and bool(answer.all())))


def _probabilities(answer: Array, observations: Array, count: int) -> Floats:
    if answer.shape != (len(observations), count) or answer.dtype.kind not in "biuf":
        raise ValueError(
            f"for {len(observations)} observations the policy must return that many actions, or probabilities of "
            f"shape ({len(observations)}, {count}), but it returned the shape {answer.shape}"
        )
    answer = answer.astype(float)
    sums = answer.sum(axis=1, keepdims=True)
    valid = (answer.min(axis=1) >= 0) & (np.abs(sums[:, 0] - 1) < 1e-4)
    if not valid.all():
        row = valid.argmin()
        raise ValueError(
            f"probabilities must be ≥ 0 and sum to 1, but at the observation {observations[row]} the least is "
            f"{answer[row].min():g} and the sum {sums[row, 0]:g}. For Q-values, pass lambda obs: "
            "network(torch.as_tensor(obs)).argmax(1); for logits, the same with .softmax(1) or .argmax(1)"
        )
    answer /= sums
    return answer
