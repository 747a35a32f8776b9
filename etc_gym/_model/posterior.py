"""What observations say of a channel's state.

Whether a packet falls due depends on the plant alone. So a step tells the agent one of three outcomes, and then the
features: its belief moves by that outcome's matrix, and is cut to the states that look right.
"""

import reprlib

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Array, Floats, Ints, limits
from etc_gym._model import spaces
from etc_gym._model.channel import observation_classes
from etc_gym._model.lateness import ChannelTerms
from etc_gym._model.problem import Problem, channel_terms, checked, derived

SILENT, DELIVERED, STILL_DUE = range(3)


def outcome_moves(terms: ChannelTerms) -> Floats:
    """(3, H, H). The last two are the chances of the outcome and the move together, given that a packet is due."""
    delivery = terms.channel.delivery[:, None]
    return np.array([terms.channel.idle, delivery * terms.due_moves, (1 - delivery) * terms.due_moves])


def outcomes(observations: Array) -> Ints:
    """Of the steps that led to these observations."""
    return np.asarray((observations[..., 0] == 0) * (1 + (observations[..., 1] == 0)), np.intp)


def impossible(observation: Array, first: bool) -> ValueError:
    cause = "cannot begin an episode" if first else "cannot follow those before it on this channel"
    return ValueError(
        f"the observation {reprlib.repr(observation.tolist())} {cause}; pass one episode's raw observations in order, "
        "from its reset"
    )


class Posterior:
    """For batches of episodes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._start, self._moves, self._looks = np.ones(1), np.ones((3, 1, 1)), np.zeros(1, np.intp)
        if problem.channel is not None:
            terms = channel_terms(problem)
            self._start, self._moves, self._looks = (
                terms.start,
                outcome_moves(terms),
                observation_classes(terms.channel),
            )
        self._alike = 1.0 * (self._looks == self._looks[:, None])

    @property
    def size(self) -> int:
        return len(self._start)

    def after(self, belief: Floats | None, observations: Array, restarted: Array | None = None) -> Floats:
        """From the belief (k, H) before a step to that after it. Episodes begin at ``None``, and where restarted."""
        result = np.empty((len(observations), self.size))
        is_first = np.full(len(result), belief is None) if restarted is None else restarted
        result[is_first], kinds = self._start, np.where(is_first, -1, outcomes(observations))
        for kind, moves in enumerate(self._moves):
            if belief is not None and len(rows := np.flatnonzero(kinds == kind)):
                result[rows] = belief[rows] @ moves
        result *= self._alike[spaces.channel_states(self._problem, observations)]
        if not (total := result.sum(axis=1)).all():
            raise impossible(observations[total.argmin()], bool(is_first[total.argmin()]))
        result /= total[:, None]
        return result


def beliefs(problem: Problem, observations: ArrayLike) -> Floats:
    """The exact posterior of the channel's state, at each step of some episodes.

    Args:
        problem: for an environment, ``env.unwrapped.problem``.
        observations: (T, k, 2+F), raw, with each of the k episodes from its reset; or (T, 2+F) for one.

    Returns:
        (T, k, H), or (T, H) for one episode.

    Raises:
        ValueError: naming the step, for an observation that the channel cannot give.
    """
    posterior, given = Posterior(checked(problem)), np.asarray(observations)
    if given.ndim not in (2, 3) or given.dtype.kind not in "iuf":
        raise ValueError(f"observations must be numbers of shape (T, k, 2+F) or (T, 2+F), got the shape {given.shape}")
    if (size := given[..., :1].size * posterior.size) > limits.MAX_TRACE_NUMBERS:
        raise ValueError(f"that is {size:,} chances, and the limit is {limits.MAX_TRACE_NUMBERS:,}; pass fewer at once")
    spaces.states(problem, given)
    steps = given if given.ndim == 3 else given[:, None]
    wrong, result = _out_of_order(problem, steps), np.empty((*steps.shape[:2], posterior.size))
    for step, batch in enumerate(steps):
        try:
            if wrong[step].any():
                raise impossible(batch[wrong[step].argmax()], not step)
            result[step] = posterior.after(result[step - 1] if step else None, batch)
        except ValueError as error:
            raise ValueError(f"at step {step}, {error}") from None
    return result if given.ndim == 3 else result[:, 0]


def _out_of_order(problem: Problem, steps: Array) -> Array:
    """An age is 0 or one more than the last, and a packet that waits ends no step in silence."""
    ages, shown = steps[..., 0], steps[..., 1]
    is_top = np.isclose(shown, derived(problem).top_threshold, rtol=1e-6, atol=0)
    wrong = (ages == 0) & ~(is_top | (shown == 0) | (problem.channel is None))
    wrong[1:] |= (ages[1:] != 0) & ((ages[1:] != ages[:-1] + 1) | (shown[:-1] == 0))
    wrong[:1] = (ages[:1] != 0) | ~is_top[:1]
    return np.asarray(wrong | (ages > problem.max_age))
