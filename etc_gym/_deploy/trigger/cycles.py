"""Simulate the error trigger's cycles, each of which runs from one delivery to the next.

A delivery sets e to 0, so a cycle depends on the past only through the channel's state at its start. Whole cycles are
simulated from every such state. They need no warm-up, and none is cut short.

Only the plant's noise is drawn. Until the next delivery, e follows the same path whatever the channel does and whatever
the level is. So each path carries the exact probability that its cycle is still going on with the channel in each
state, and it does so for several levels at once. A rare or slowly changing state then needs no luck to be seen.

That probability never quite reaches 0 if packets can be lost. Once little is left, the path is dropped at random, and
the survivors count for more in proportion (Russian roulette), which leaves every mean as it is. What the roulette takes
away is booked as if a packet were due at every later step, and what it adds is booked likewise with the other sign.
Those bookings have the mean 0, and they keep a rare change of state in the totals even if no path that has it survives.

There are K paths, L rules and H channel states.
"""

from dataclasses import dataclass

import numpy as np

from etc_gym._base import Array, Floats, Ints
from etc_gym._deploy.trigger.terms import Terms

LONGEST_MEDIAN = 5_000
"""A rule is given up if half of its cycles last longer than this many steps."""
_LONGEST_CYCLE = 25 * LONGEST_MEDIAN
_LITTLE_LEFT = 0.1
"""The roulette applies to a path whose probabilities, weighted by ``Terms.importance``, add up to less than this."""
_BATCH_NUMBERS = 2**15
_BLOCK_NUMBERS = 2**17
_MOST_WORK = 1e10


@dataclass(frozen=True, eq=False)
class Cycles:
    """The totals of K simulated cycles under each of L rules. Each is an expectation over the channel."""

    counts: Ints
    """(H,): how many of the paths start in each state. The paths are in that order."""
    error: Floats
    """(K, L): the error beyond tr ΓP̄."""
    silent: Floats
    """(K, L): the number of silent steps."""
    due: Floats
    """(K, L, H): the number of steps at which a packet is due in each state."""
    is_too_long: Array
    """(L,): whether the rule was given up, which makes its totals meaningless."""
    work: float
    """An estimate of the nanoseconds taken. It is counted and not timed, so that what depends on it repeats."""

    def half(self, parity: int) -> "Cycles":
        """The paths of even index, or those of odd index."""
        counts = np.bincount(np.repeat(np.arange(len(self.counts)), self.counts)[parity::2])
        kept = slice(parity, None, 2)
        return Cycles(counts, self.error[kept], self.silent[kept], self.due[kept], self.is_too_long, self.work / 2)


def simulate(terms: Terms, levels: Floats, max_age: int | None, counts: Ints, rng: np.random.Generator) -> Cycles:
    """Simulate ``counts[h]`` cycles from each state h, under the L rules whose ``levels`` are (L, H)."""
    starts = np.repeat(np.arange(len(counts)), counts)
    error = np.tile(terms.first_error[starts, None], len(levels))
    silent = np.zeros_like(error)
    due = np.zeros((*error.shape, len(counts)))
    is_too_long = np.zeros(len(levels), bool)
    width = len(counts) * max(len(levels), len(terms.A))
    work_of_step = _work_of_step(terms, len(levels))
    work = 0.0
    is_perfect = terms.advantage_forms is None and len(counts) == 1  # so that every probability is 0 or 1

    # Each batch takes every so-manyth path, so that it is a fair sample of the starts.
    batches = -(-len(starts) // max(16, _BATCH_NUMBERS // width))
    for batch in range(batches):
        paths = np.arange(batch, len(starts), batches)
        batch_size = len(paths)
        e = np.zeros((len(terms.A), batch_size))
        going = np.zeros((len(counts), len(levels), batch_size))
        going[starts[paths], :, np.arange(batch_size)] = ~is_too_long
        age = 0
        while len(paths):
            # Longer blocks save NumPy's overhead, and shorter ones save the steps of paths that have ended.
            steps = max(1, min(2 + age // 8, _BLOCK_NUMBERS // (width * len(paths))))
            errors = _error_paths(terms, e, steps, rng)
            statistic = np.square(terms.root @ errors).sum(axis=1)
            flows, going = _flows(terms, _is_due(statistic, levels, max_age, age), going)
            visits = flows.sum(axis=0)
            error[paths] += np.einsum("thlk,thk->kl", flows[:, 0], _advantages(terms, errors, statistic))
            silent[paths] += visits[0].sum(axis=0).T
            age += steps
            work += steps * len(paths) * work_of_step
            if work > _MOST_WORK:
                raise ValueError(
                    "this problem is too large for the error trigger's simulation; use a plant or a channel of fewer "
                    "states, or shorten the silences with max_age or a lower kappa"
                )

            if age > LONGEST_MEDIAN:
                is_too_long |= going.sum(axis=(0, 2)) > (batch_size / 2 if age < _LONGEST_CYCLE else 0)
                going[:, is_too_long] = 0
            if not is_perfect:
                survivors = _after_roulette(terms, going, rng)
                visits[1] += np.tensordot(terms.visits.T, going - survivors, 1)
                going = survivors
            due[paths] += visits[1].T
            is_alive = going.any(axis=(0, 1))
            paths = paths[is_alive]
            going = going.compress(is_alive, axis=2)
            e = errors[-1].compress(is_alive, axis=1)
    return Cycles(counts, error, silent, due, is_too_long, work)


def _error_paths(terms: Terms, e: Floats, steps: int, rng: np.random.Generator) -> Floats:
    """The next T values of e⁺ = Ae + z, as (T, n, K), from the (n, K) present ones."""
    errors: Floats = terms.factor @ rng.standard_normal((steps, terms.factor.shape[1], e.shape[1]))
    for row in errors:
        row += terms.A.dot(e)
        e = row
    return errors


def _is_due(statistic: Floats, levels: Floats, max_age: int | None, age: int) -> Array:
    """The rule's decisions, (T, H, L, K), from the (T, K) values of e′Γe in the T steps from this age on."""
    is_due: Array = statistic[:, None, None] > np.where(levels == 0, -1, levels).T[..., None]
    if max_age is not None:
        is_due[max(0, max_age - age) :] = True
    return is_due


def _flows(terms: Terms, is_due: Array, going: Floats) -> tuple[Floats, Floats]:
    """Carry the probability ``going``, (H, L, K), that each cycle goes on in each state, through T steps.

    Returns:
        The probabilities that the cycle reaches each step and is silent or due there, as (T, 2, H, L, K); and
        ``going`` after the last step.
    """
    flows = np.empty((len(is_due), 2, *going.shape))
    flows[:, 0] = ~is_due
    flows[:, 1] = is_due
    for flow in flows:
        flow *= going
        going = terms.undelivered.dot(flow.reshape(2 * len(going), -1)).reshape(going.shape)
    return flows, going


def _advantages(terms: Terms, errors: Floats, statistic: Floats) -> Floats:
    """e′D_h e + c_h, as (T, H, K), or as (T, 1, K) where it is the same in every state."""
    if terms.advantage_forms is None:
        return statistic[:, None]
    steps, n, paths = errors.shape
    products = (terms.advantage_forms.reshape(-1, n) @ errors).reshape(steps, -1, n, paths)
    return np.asarray(np.einsum("thnk,tnk->thk", products, errors) + terms.advantage_offsets[:, None])


def _after_roulette(terms: Terms, going: Floats, rng: np.random.Generator) -> Floats:
    chance = np.minimum(np.tensordot(terms.importance, going, 1) / _LITTLE_LEFT, 1)
    survives = rng.random(going.shape[2]) < chance
    return np.asarray(going * np.divide(1, chance, out=np.zeros_like(chance), where=survives))


def _work_of_step(terms: Terms, rules: int) -> float:
    """Roughly the nanoseconds that a step of one path takes."""
    n, q = terms.factor.shape
    states = len(terms.start)
    forms = 0 if terms.advantage_forms is None else states
    plant = 15 * q + 5 * n + (2 + forms) * n * (1 + n / 15)
    products = terms.undelivered.size / 15 if isinstance(terms.undelivered, np.ndarray) else terms.undelivered.size
    return float(plant + 15 * states + rules * (12 * states + products))
