"""The Bayes filter for the state of a hidden channel.

Whether a packet falls due depends on the plant alone, and says nothing of the channel. Each step ends in one of
three outcomes o (silent, delivered or still due), after which the agent sees the features f. The belief b over the H
states becomes

    b⁺(h′) ∝ [h′ has the features f] · Σ_h b(h)·M_o(h, h′)

where the matrices M_o are those of ``outcome_moves``.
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
    """The matrices M_o, of shape (3, H, H), indexed by ``SILENT``, ``DELIVERED`` and ``STILL_DUE``.

    They are ``idle``, diag(ρ)·P and diag(1−ρ)·P. So the last two hold the joint probability of the outcome and the
    next state, given that a packet is due.
    """
    delivery = terms.channel.delivery[:, None]
    return np.array([terms.channel.idle, delivery * terms.due_moves, (1 - delivery) * terms.due_moves])


def outcomes(observations: Array) -> Ints:
    """The outcome of the step that led to each observation: (...) from (..., 2+F).

    An age above 0 follows a silence. At age 0, the threshold shows as 0 if the packet is still due.
    """
    if_due = np.where(observations[..., 1] == 0, STILL_DUE, DELIVERED)
    return np.asarray(np.where(observations[..., 0] == 0, if_due, SILENT), np.intp)


def impossible(observation: Array, first: bool) -> ValueError:
    """The error to raise for an observation of probability 0. ``first`` says whether it begins an episode."""
    cause = "cannot begin an episode" if first else "cannot follow those before it on this channel"
    return ValueError(
        f"the observation {reprlib.repr(observation.tolist())} {cause}; pass one episode's raw observations in order, "
        "from its reset"
    )


class Posterior:
    """The filter's update for a batch of episodes. A problem with no channel counts as having one state."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._start = np.ones(1)
        self._moves = np.ones((3, 1, 1))
        classes = np.zeros(1, np.intp)
        if problem.channel is not None:
            terms = channel_terms(problem)
            self._start = terms.start
            self._moves = outcome_moves(terms)
            classes = observation_classes(terms.channel)
        self._same_class = 1.0 * (classes == classes[:, None])

    @property
    def size(self) -> int:
        """H, the number of channel states."""
        return len(self._start)

    def after(self, belief: Floats | None, observations: Array, restarted: Array | None = None) -> Floats:
        """The (k, H) beliefs of k episodes after one more observation each.

        Args:
            belief: (k, H), the beliefs before the step, or ``None`` if every episode begins here.
            observations: (k, 2+F), raw.
            restarted: (k,), true for each episode that begins with this observation.
        """
        result = np.empty((len(observations), self.size))
        is_first = np.full(len(result), belief is None) if restarted is None else restarted
        result[is_first] = self._start
        step_outcomes = np.where(is_first, -1, outcomes(observations))
        for outcome, moves in enumerate(self._moves):
            if belief is not None and len(rows := np.flatnonzero(step_outcomes == outcome)):
                result[rows] = belief[rows] @ moves
        result *= self._same_class[spaces.channel_states(self._problem, observations)]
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
    posterior = Posterior(checked(problem, "beliefs"))
    given = np.asarray(observations)
    if given.ndim not in (2, 3) or given.dtype.kind not in "iuf":
        raise ValueError(f"observations must be numbers of shape (T, k, 2+F) or (T, 2+F), got the shape {given.shape}")
    if (size := given[..., :1].size * posterior.size) > limits.MAX_TRACE_NUMBERS:
        raise ValueError(f"that is {size:,} chances, and the limit is {limits.MAX_TRACE_NUMBERS:,}; pass fewer at once")
    spaces.states(problem, given)
    steps = given if given.ndim == 3 else given[:, None]
    wrong = _out_of_order(problem, steps)
    result = np.empty((*steps.shape[:2], posterior.size))
    for step, batch in enumerate(steps):
        try:
            if wrong[step].any():
                raise impossible(batch[wrong[step].argmax()], not step)
            result[step] = posterior.after(result[step - 1] if step else None, batch)
        except ValueError as error:
            raise ValueError(f"at step {step}, {error}") from None
    return result if given.ndim == 3 else result[:, 0]


def _out_of_order(problem: Problem, steps: Array) -> Array:
    """A (T, k) mask of the observations, of shape (T, k, 2+F), whose age and threshold cannot occur there.

    An episode begins at (0, Nζ). An age is 0 or one more than the last, and no silence follows while a packet waits.
    """
    ages = steps[..., 0]
    thresholds = steps[..., 1]
    is_top = np.isclose(thresholds, derived(problem).top_threshold, rtol=1e-6, atol=0)
    wrong = (ages == 0) & ~(is_top | (thresholds == 0) | (problem.channel is None))
    wrong[1:] |= (ages[1:] != 0) & ((ages[1:] != ages[:-1] + 1) | (thresholds[:-1] == 0))
    wrong[:1] = (ages[:1] != 0) | ~is_top[:1]
    return np.asarray(wrong | (ages > problem.max_age))
