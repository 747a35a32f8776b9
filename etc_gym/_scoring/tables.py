"""Ask a policy what it does, along a silence or in every state."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from etc_gym._adapters import PolicyAdapter, Recurrent, batch_size, detached, interview
from etc_gym._base import Array, Floats, Ints, limits, validation
from etc_gym._model import Problem, derived, on_lattice, spaces


class Predictor(Protocol):
    def predict(self, observation: Array, /, *, deterministic: bool = ...) -> object: ...


Policy = Callable[[Array], object] | Predictor | Recurrent | Sequence[float] | Array


def is_schedule(policy: Policy) -> bool:
    return not (callable(policy) or hasattr(policy, "predict"))


def given_schedule(problem: Problem, policy: Policy) -> Floats:
    if not isinstance(policy, list | tuple | range | int | float) and not hasattr(policy, "__array__"):
        raise ValueError(
            "a policy must be a function of a batch of observations, an object with predict, or a sequence of "
            f"thresholds, got a {type(policy).__name__}"
        )
    if problem.channel is not None and len(getattr(policy, "shape", ())) == 2:
        raise ValueError(
            "a schedule has one threshold for each age; for thresholds that depend on the channel's state, pass a "
            "function of observations, such as solve(problem).policy"
        )
    return np.minimum.accumulate(validation.by_age(validation.schedule(detached(policy)), problem.max_age))


def ask(problem: Problem, policy: Policy, observations: Array) -> Array:
    """The policy's answer to a batch of observations."""
    return _answering(problem, policy)(observations)


def _answering(problem: Problem, policy: Policy) -> PolicyAdapter:
    return policy if isinstance(policy, PolicyAdapter) else PolicyAdapter(problem, policy, None, True)


def adapted(problem: Problem, policy: Policy, env: object = None, deterministic: bool = True) -> Policy:
    """A schedule as it is, and anything else as a function from raw observations to an array."""
    deterministic = validation.flag("deterministic", deterministic)
    if isinstance(policy, PolicyAdapter) or is_schedule(policy):
        return policy
    return PolicyAdapter(problem, policy, env, deterministic)


def first_silence(problem: Problem, policy: Policy) -> Floats:
    """The thresholds in force, by age, in a silence from the start state; a random policy takes its likeliest.

    With a channel there is a column for each of its states, for a silence through which the channel stays there.
    """
    states = np.arange(len(spaces.features(problem)))
    if is_schedule(policy):
        result = np.outer(given_schedule(problem, policy), np.ones(len(states)))
    else:
        thresholds = [np.full(len(states), derived(problem).top_threshold)]
        with interview(problem, _answering(problem, policy)) as answer_to:
            for age in range(problem.max_age):
                answer = answer_to(spaces.observations(problem, age, thresholds[-1], states))
                if on_lattice(problem):
                    actions = answer.argmax(axis=1) if _is_random(problem, answer) else answer
                    requested = (spaces.levels(problem, actions, len(states)) + 1) * problem.spacing
                else:
                    requested = spaces.continuous_thresholds(answer, 1, derived(problem).top_threshold)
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


@contextmanager
def asking(problem: Problem, policy: Policy) -> Iterator[Callable[[int, Ints, Ints], Ints]]:
    """Ask a deterministic policy about some states of a channel problem."""
    lattice = problem.lattice

    def levels(age: int, states: Ints, ceilings: Ints) -> Ints:
        answers = []
        for batch in _batches(problem, spaces.observations(problem, age, lattice[ceilings], states)):
            if _is_random(problem, answer := answer_to(batch)):
                raise IsRandomError
            answers.append(spaces.levels(problem, answer, len(batch)))
        return np.concatenate(answers)

    with interview(problem, _answering(problem, policy)) as answer_to:
        yield levels


def _batches(problem: Problem, observations: Array) -> list[Array]:
    size = batch_size(problem)
    return [observations[start : start + size] for start in range(0, len(observations), size)]


def answers_to(problem: Problem, policy: Policy, observations: Array) -> Array:
    """A lattice index, or a row of probabilities, for each observation."""
    count, answers = problem.n_thresholds, list[Array]()
    with interview(problem, _answering(problem, policy)) as answer_to:
        for batch in _batches(problem, observations):
            if _is_random(problem, answer := answer_to(batch)):
                limits.check_pairs(problem.max_age, count, "a random policy's table", len(spaces.features(problem)))
                answers.append(checked_probabilities(answer, len(batch), count))
            else:
                answers.append(spaces.levels(problem, answer, len(batch)))
    return np.concatenate(answers)


def _is_random(problem: Problem, answer: Array) -> bool:
    # With one action, a column can only be probabilities if it holds ones.
    only_action = problem.n_thresholds == 1 and not problem.continuous
    return answer.ndim == 2 and (answer.shape[1] > 1 or (only_action and bool(answer.all())))


def _is_coarse(answer: Array) -> bool:
    """Whether it was computed in 16 bits. A bfloat16 arrives as a float32 whose low half is empty."""
    is_bfloat = answer.dtype == np.float32 and not (answer.view(np.uint32) & 0xFFFF).any()
    return is_bfloat or answer.dtype == np.float16


def checked_probabilities(answer: Array, rows: int, count: int) -> Floats:
    if answer.shape != (rows, count) or answer.dtype.kind not in "biuf":
        raise ValueError(
            f"for {rows} observations the policy must return that many actions, or probabilities of "
            f"shape ({rows}, {count}), but it returned the shape {answer.shape}"
        )
    answer, slack = answer.astype(float), 2e-2 if _is_coarse(answer) else 1e-4
    sums = answer.sum(axis=1, keepdims=True)
    valid = (answer.min(axis=1) >= 0) & (np.abs(sums[:, 0] - 1) < slack)
    if not valid.all():
        row = valid.argmin()
        raise ValueError(
            f"probabilities must be ≥ 0 and sum to 1, but in one row the least is "
            f"{answer[row].min():g} and the sum {sums[row, 0]:g}. For Q-values, pass lambda obs: "
            "network(torch.as_tensor(obs)).argmax(1); for logits, the same with .softmax(1) or .argmax(1)"
        )
    answer /= sums
    return answer


def tabulated(problem: Problem, policy: Policy) -> tuple[Floats, Array]:
    """The lattice with any other thresholds of a schedule, and the policy as a table by age, channel state and δ."""
    lattice = problem.lattice
    if not is_schedule(policy):
        if problem.channel is None:
            return lattice, table(problem, policy)[:, None]
        acting = channel_table(problem, policy)
        return lattice, np.concatenate([acting, acting[-1:]])  # at age M any action will do
    schedule = given_schedule(problem, policy)
    nearest = lattice[np.rint(np.clip(schedule / problem.spacing, 1, len(lattice))).astype(np.intp) - 1]
    schedule = np.where(np.abs(schedule - nearest) <= 1e-12 * nearest, nearest, schedule)
    grid = np.union1d(lattice, schedule)
    levels = grid.searchsorted(np.append(schedule, schedule[-1]))
    return grid, np.broadcast_to(levels[:, None, None], (len(levels), len(spaces.features(problem)), len(grid)))
