"""The oracle's advantages Q − V in the states of k rollouts, as in ``_scoring/advantages.py``.

Q and V are large and close together, so float32 would lose their difference. As in ``_score.py``, we read a table of
regrets instead, from which the large part was removed in double precision. The advantage of applying the threshold u
under the ceiling δ is then

    (regret(u) − regret(the oracle's threshold under δ)) / S(δ),

where S is the probability of the silence so far. Its unit is J_fixed − J*, times 1 − α if α < 1.
"""

from functools import lru_cache
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etc_gym._base import Floats, Ints
from etc_gym._beliefs import Controller, bracket
from etc_gym._model import Problem, channel_terms, lattice_table, observation_classes, posterior
from etc_gym._oracle import criterion
from etc_gym._scoring import reference_costs
from etc_gym.jax._pytrees import Params, State
from etc_gym.jax._score import Oracle
from etc_gym.jax._tables import interpolated, to_float32

Tracked = tuple[Array, Array | None] | None
"""What the advantages remember of k rollouts: the controller's points (k,), and the posteriors (k, H) if needed."""


class SeenAdvantages:
    """The advantages relative to an oracle that sees the channel's state. They read nothing but ``params``.

    They also give the right mean for a policy from which that state is hidden, though with more noise.

    Attributes:
        best: the score of a policy whose advantages are all 0.
    """

    def __init__(self, params: Params) -> None:
        optimum = Oracle._make(params.oracle or ())
        self._params = params
        self.best = optimum.best
        self._regret = optimum.regret if params.shape.on_lattice else _with_later_ages(optimum)
        # At age 0 there is no ceiling, and the optimal threshold has no regret.
        self._least = lax.cummin(self._regret, self._regret.ndim - 1).at[0].set(0)

    def track(self, tracked: Tracked, states: State) -> Tracked:
        """Take in the step that led to ``states``. At the start, ``tracked`` is ``None``."""
        return None

    def __call__(self, tracked: Tracked, states: State, applied: Array) -> Array:
        """The advantages (k,) of applying these levels (k,)."""
        ages = jnp.minimum(states.age, self._params.shape.max_age - 1)
        if self._params.shape.on_lattice:
            regret = self._regret[ages, states.channel, applied]
            least = self._least[ages, states.channel, states.level]
        else:
            regret = interpolated(self._regret, ages, applied, self._params.tables.log_top)
            least = interpolated(self._least, ages, states.level, self._params.tables.log_top)
        return _per_visit(regret - least, states, self._params)


def _with_later_ages(optimum: Oracle) -> Array:
    """Off the lattice, each age's own regret plus the least that its threshold leaves to the later ages: (M, points).

    On the lattice, ``Oracle.regret`` includes the later ages already.
    """

    def step(later: Array, own: Array) -> tuple[Array, Array]:
        total = own + optimum.discount * later
        return lax.cummin(total), total

    return lax.scan(step, jnp.zeros_like(optimum.regret[0]), optimum.regret, reverse=True)[1]


def _per_visit(regret: Array, states: State, params: Params) -> Array:
    """Divide by S(δ). No action has an effect at age M or while a packet waits, so there the advantage is 0."""
    tables = params.tables
    if params.shape.on_lattice:
        silent = tables.silent[states.age, states.level + 1, 0]
    else:
        silent = jnp.exp(interpolated(tables.silent[..., 0], states.age, states.level, tables.log_top))
    has_choice = (states.age < params.shape.max_age) & (states.level >= 0)
    return jnp.where(has_choice, regret / jnp.where(states.age > 0, silent, 1), 0)


class ControllerTables(NamedTuple):
    """The best controller of a hidden channel, with K points. ``Controller`` describes the first three arrays.

    Attributes:
        classes: the observation class of each channel state, (H,).
        regret: (M+1, pairs, N). If the points are the exact posteriors, it is averaged over them into (M+1, K, N).
        pairs: the index of each pair of a point and a true state, (K, H), or ``None`` if ``regret`` is averaged.
        best: the controller's score.
    """

    first: Array
    successors: Array
    actions: Array
    classes: Array
    regret: Array
    pairs: Array | None
    best: Array


@lru_cache(maxsize=4)
def controller_tables(problem: Problem) -> ControllerTables:
    """Round the tables that ``etc_gym.estimate`` uses, for a problem that has a score.

    Their shapes vary among problems whose ``Params`` stack, so they cannot be part of those.
    """
    controller = bracket(problem).controller
    optimal, fixed = reference_costs(problem)
    assert fixed is not None
    gain = fixed - optimal
    best = (fixed - criterion(controller.figures)) / gain
    brackets = np.exp(lattice_table(problem).log_silent[1:, None]) * controller.continuation_values()
    regret = (brackets - brackets.min(axis=-1, keepdims=True)) / (gain * ((1 - problem.discount) or 1))
    points, _ = controller.pairs
    pairs = None
    if _has_exact_beliefs(controller):
        averaged = np.zeros(controller.actions.shape)
        weighted = controller.beliefs[controller.pairs][:, None] * regret
        np.add.at(averaged.swapaxes(0, 1), points, weighted.swapaxes(0, 1))
        regret = averaged
    else:  # A pair that cannot occur keeps the index 0, and the posterior gives it no weight.
        pairs = np.zeros(controller.beliefs.shape, np.intp)
        pairs[controller.pairs] = np.arange(len(points))
    classes = observation_classes(channel_terms(problem).channel)
    fields = controller.first, controller.successors, controller.actions, classes, regret, pairs, best
    with jax.ensure_compile_time_eval():  # the cache must hold no tracers
        return to_float32(ControllerTables._make(fields))


def _has_exact_beliefs(controller: Controller) -> bool:
    """Whether the controller's point is always the exact posterior, so that no filter needs to run beside it."""
    terms = channel_terms(controller.problem)
    classes = observation_classes(terms.channel)

    def agrees(masses: Floats, points: Ints) -> bool:
        """Whether the unnormalised beliefs (…, H) are, within each class, those of the points (…, C)."""
        totals = masses @ (classes[:, None] == classes)
        beliefs = controller.beliefs[points[..., classes], np.arange(len(classes))]
        return bool((np.abs(masses - totals * beliefs) <= 1e-9 * totals).all())

    return agrees(terms.start, controller.first) and all(
        agrees(controller.beliefs @ moves, controller.successors[:, outcome])
        for outcome, moves in enumerate(posterior.outcome_moves(terms))
    )


class HiddenAdvantages(SeenAdvantages):
    """The advantages on a hidden channel, relative to the best controller, which is run on the same observations.

    The controller belongs to one problem. Traced ``params`` may be those of any other problem of the same shapes, and
    so where ``is_own`` is false the advantages are those of the base class.
    """

    def __init__(self, params: Params, controller: ControllerTables, is_own: Array) -> None:
        super().__init__(params)
        self._controller = controller
        self._is_own = is_own
        self.best = jnp.where(self._is_own, controller.best, self.best)

    def track(self, tracked: Tracked, states: State) -> Tracked:
        controller = self._controller
        optimum = Oracle._make(self._params.oracle or ())
        classes = controller.classes[states.channel]
        if_due = jnp.where(states.level < 0, posterior.STILL_DUE, posterior.DELIVERED)
        outcomes = jnp.where(states.age > 0, posterior.SILENT, if_due)
        points = controller.first[classes] if tracked is None else controller.successors[tracked[0], outcomes, classes]
        if controller.pairs is None:
            return points, None
        if tracked is None:
            masses = cast("Array", optimum.start)
        else:
            by_outcome = jnp.einsum("kh,ohg->kog", tracked[1], optimum.moves, precision="highest")
            masses = by_outcome[jnp.arange(len(points)), outcomes]
        masses = jnp.where(classes[:, None] == controller.classes, masses, 0)
        return points, masses / masses.sum(axis=1, keepdims=True)

    def __call__(self, tracked: Tracked, states: State, applied: Array) -> Array:
        assert tracked is not None
        points, beliefs = tracked
        controller = self._controller
        chosen = jnp.minimum(controller.actions[states.age, points, states.level], states.level)
        if controller.pairs is None or beliefs is None:
            regret = controller.regret[states.age, points, applied] - controller.regret[states.age, points, chosen]
        else:
            rows = states.age[:, None], controller.pairs[points]
            by_state = controller.regret[*rows, applied[:, None]] - controller.regret[*rows, chosen[:, None]]
            regret = jnp.sum(by_state * beliefs, axis=1)
        if_seen = super().__call__(tracked, states, applied)
        return jnp.where(self._is_own, _per_visit(regret, states, self._params), if_seen)
