"""How much cost the rollouts may have missed in states that they seldom or never reached.

A standard error knows only the events that were drawn. But the model knows how likely each next state was, under the
thresholds that the policy applied, and the oracle knows what an action there would cost. So we compute

    shortfall = Σ_s (expected visits to s − actual visits to s) · A(s, u(s))

over the states s = (age, channel state, δ) of the rare cells. A *cell* is an age and a channel state, and a visit at
step t counts αᵗ. The threshold u(s) is a cautious guess at the policy's:

- In a cell that was visited, it is the highest threshold that the policy applied there, capped at δ.
- In any other, it is that of the last age at which the channel state was visited, or δ if there is none. The step is
  charged the advantage of u or of the lowest threshold, whichever is larger.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from etc_gym._base import Array, Floats, Ints, limits
from etc_gym._model import (
    Problem,
    channel_terms,
    chi2,
    derived,
    observation_classes,
    on_lattice,
    posterior,
    silence_table,
    spaces,
)
from etc_gym._scoring.advantages import DECADES, StateAdvantages

_FEW_VISITS = 20
"""A cell with fewer discounted visits than this, over all rollouts, is rare."""
_POINTS = 600
"""Continuous thresholds are rounded to a geometric grid of this size."""


class Visits:
    """The discounted visits of all rollouts to each state, and the probability that flowed on from them.

    There are M+1 ages, H channel states and G thresholds. On a hidden channel, a visit is recorded under the first
    state that shows the same features.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._grid = problem.lattice
        if not on_lattice(problem):
            points = min(_POINTS, limits.MAX_CELLS // problem.max_age)
            self._grid = derived(problem).top_threshold * np.logspace(-DECADES, 0, points)
        self._log_silent = silence_table(problem, self._grid[None]).log_silent
        self._shape = (problem.max_age + 1, len(spaces.features(problem)), len(self._grid))
        self._rollouts = 0
        self._total = 0.0  # the discounted number of steps, including those on which a packet waits
        self._visits = np.zeros(self._shape)  # by the level of δ
        self._silent = np.zeros(self._shape)  # visits times the probability of silence, by the level applied
        self._highest = np.full(self._shape[:2], -1)  # the highest level applied, or −1 if there was no visit

    def add(self, observations: Array, actions: Array, first_step: int) -> None:
        """Record the observations (T, k, 2+F) and actions (T, k) of k rollouts, from the step ``first_step`` on."""
        problem = self._problem
        steps, count = actions.shape
        discounts = problem.discount ** np.arange(first_step, first_step + steps, dtype=float)
        self._total += count * discounts.sum()
        if first_step == 0:
            self._rollouts += count

        ages = observations[..., 0].astype(np.intp)
        ceilings = np.where(ages > 0, self._level(observations[..., 1]), len(self._grid) - 1)
        applied = np.minimum(self._asked(actions), ceilings)
        cells = ages
        weights = np.broadcast_to(discounts[:, None], ages.shape)
        acted = applied
        if problem.channel is not None:
            cells = ages * self._shape[1] + spaces.channel_states(problem, observations)
            is_waiting = observations[..., 1] == 0  # then no action has an effect
            weights = np.where(is_waiting, 0, weights)
            acted = np.where(is_waiting, -1, applied)
        size = len(self._grid)
        log_silent = self._log_silent.ravel()
        stays_silent = np.exp(log_silent[(ages + 1) * size + applied] - log_silent[ages * size + ceilings])
        np.add.at(self._visits.reshape(-1), (cells * size + ceilings).ravel(), weights.ravel())
        np.add.at(self._silent.reshape(-1), (cells * size + applied).ravel(), (weights * stays_silent).ravel())
        np.maximum.at(self._highest.reshape(-1), cells.ravel(), acted.ravel())

    def shortfall(self, advantages_of: StateAdvantages) -> float:
        """The module's shortfall, in units of J."""
        problem = self._problem
        first, share = self._class_shares
        visits = self._visits[:, first] * share[:, None]
        silent = self._silent[:, first] * share[:, None]
        highest = self._highest[:, first]
        is_rare = (self._visits.sum(axis=2) < _FEW_VISITS)[:, first]
        last_visited_age = np.maximum.accumulate((highest >= 0) * np.arange(len(highest))[:, None])
        caps = np.take_along_axis(highest, last_visited_age, axis=0)[..., None]
        levels = np.arange(len(self._grid))
        applied = np.where(caps < 0, levels, np.minimum(caps, levels))
        expected = self._expected_visits(visits, silent, is_rare, applied)

        ages, states, ceilings = rare = np.nonzero(is_rare[..., None] & (expected + visits > 0))
        if not len(ages):
            return 0.0
        observations = spaces.observations(problem, ages, self._grid[ceilings], states)
        lowest = np.where(highest[ages, states] < 0, 0, applied[rare])
        costs = [advantages_of(observations, self._actions(each), states) for each in (applied[rare], lowest)]
        per_step = (expected - visits)[rare] / self._total @ np.maximum(*costs)
        return float(per_step if problem.discount == 1 else per_step / (1 - problem.discount))

    def _expected_visits(self, visits: Floats, silent: Floats, is_rare: Array, applied: Ints) -> Floats:
        """The expected visits (M+1, H, G) to the rare cells, given the actual visits to all others.

        ``is_rare`` is (M+1, H). ``applied`` (M+1, H, G) is the level that is assumed in each rare state.
        """
        discount = self._problem.discount
        start, idle, to_delivery = self._moves
        count, size = self._shape[1:]
        ages = np.arange(len(applied))[:, None, None]
        stays_silent = np.exp(chi2.log_ratio(self._log_silent[ages + 1, applied], self._log_silent[:-1, None]))
        targets = applied + size * np.arange(count)[:, None]
        common_silent = np.where(is_rare[..., None], 0, silent)
        common_due = np.where(is_rare[..., None], 0, visits - silent).sum(axis=(0, 2))

        def sweep(at_age_0: Floats, with_common: bool) -> tuple[Floats, Floats]:
            """Follow silences from age 0. Return the visits to rare cells, and the visits (H,) to age 0 that follow."""
            result = np.zeros(self._shape)
            result[0, :, -1] = at_age_0 * is_rare[0]
            for age in range(len(result) - 1):
                going_on = np.bincount(targets[age].ravel(), (result[age] * stays_silent[age]).ravel(), count * size)
                going_on = going_on.reshape(count, size) + (common_silent[age] if with_common else 0)
                result[age + 1] = discount * (idle.T @ going_on) * is_rare[age + 1, :, None]
            due = (result * (1 - stays_silent)).sum(axis=(0, 2)) + (common_due if with_common else 0)
            return result, due @ to_delivery * is_rare[0]

        # A rare channel state may outlast many packets, so the visits x to age 0 solve x = inflow + sweep(x).
        at_age_0 = self._rollouts * start * is_rare[0] + sweep(np.zeros(count), with_common=True)[1]
        if at_age_0.any():
            system = LinearOperator((count, count), lambda x: x - sweep(x, with_common=False)[1], dtype=float)
            scale = at_age_0.max()
            at_age_0 = scale * np.maximum(gmres(system, at_age_0 / scale, atol=0, restart=50, maxiter=2)[0], 0)
        return sweep(at_age_0, with_common=True)[0]

    @property
    def _moves(self) -> tuple[Floats, Floats, Floats]:
        """The channel's first distribution (H,), its move in a silence (H, H), and its move until a delivery (H, H).

        The last is Σ_n (α·M_still due)ⁿ·α·M_delivered, and so includes the discount.
        """
        discount = self._problem.discount
        if self._problem.channel is None:
            return np.ones(1), np.ones((1, 1)), np.full((1, 1), discount)
        terms = channel_terms(self._problem)
        idle, delivered, still_due = posterior.outcome_moves(terms)
        to_delivery = np.linalg.solve(np.eye(len(idle)) - discount * still_due, discount * delivered)
        return terms.start, idle, np.maximum(to_delivery, 0)

    @property
    def _class_shares(self) -> tuple[Ints, Floats]:
        """For each channel state, the state that its visits are recorded under, and its share of those visits.

        Hidden states that look alike share in proportion to their probabilities under a sensor that sends half the
        time. That is rough, but it gives a share to states that only sending, or only silence, can reach.
        """
        if self._problem.channel is None:
            return np.zeros(1, np.intp), np.ones(1)
        terms = channel_terms(self._problem)
        classes = observation_classes(terms.channel)
        moves = (terms.idle + terms.due_moves) / 2
        weights = np.linalg.solve((np.eye(len(moves)) - (1 - 1e-6) * moves).T, terms.start).clip(min=1e-200)
        first = np.unique(classes, return_index=True)[1]
        return first[classes], weights / np.bincount(classes, weights)[classes]

    def _level(self, thresholds: Array) -> Ints:
        """The index of the nearest threshold of the grid."""
        last = len(self._grid) - 1
        if on_lattice(self._problem):
            position = thresholds / self._problem.spacing - 1
        else:
            position = last * (1 + np.log10(np.maximum(thresholds / self._grid[-1], 1e-30)) / DECADES)
        return np.rint(position).clip(0, last).astype(np.intp)

    def _asked(self, actions: Array) -> Ints:
        """The index of the threshold that each action names."""
        if not self._problem.continuous:
            return actions.astype(np.intp)
        thresholds = spaces.continuous_thresholds(actions.ravel(), actions.size, self._grid[-1])
        return self._level(thresholds).reshape(actions.shape)

    def _actions(self, levels: Ints) -> Array:
        """The actions that name these thresholds of the grid. They are float64, as float32 cannot name the lowest."""
        return 2 * self._grid[levels] / self._grid[-1] - 1 if self._problem.continuous else levels
