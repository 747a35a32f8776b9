"""The simulated channel. Each step takes two uniform draws, whatever the action: one to deliver, and one to move."""

import math
from collections.abc import Callable
from typing import Generic

import numpy as np

from etc_gym._base import Array, Floats
from etc_gym._model import channel_terms, move_tables
from etc_gym.envs._arithmetic import Arithmetic, X
from etc_gym.envs._kinds import Kinds, end_to_end, starts

_BITS = 31
"""The bits in a uniform draw. Probabilities are met to within 3·10⁻¹⁰, and 0 and 1 exactly."""
_BLOCK_DRAWS = 16_384
_BLOCK_STEPS = 400


class SimulatedChannel(Generic[X]):
    """The channel's Markov chain, and the fate of each packet.

    The next state is sampled by Walker's alias method, which takes the same few look-ups for any number of states. A
    uniform draw falls into one of several equal slots, and the slot's cutoff decides between its two successors.

    Attributes:
        state: the index of the channel's current state, among those of all the kinds.
    """

    def __init__(self, kinds: Kinds[X]) -> None:
        terms = [channel_terms(problem) for problem in kinds.problems]
        channels = [each.channel for each in terms]
        first_states = starts([len(each.start) for each in terms])
        cutoffs, successors = zip(*map(move_tables, terms), strict=True)
        self._n_slots = max(each.shape[-1] for each in cutoffs)

        def widened(table: Array) -> Array:
            """Split each slot, so that all kinds have equally many. The parts keep the cutoff and the successors."""
            return table.repeat(self._n_slots // table.shape[2], axis=2)

        # NumPy orders complex numbers by the real part first, so one search finds a draw within the sensor's own kind.
        cumulative = [each.start.cumsum() for each in terms]
        self._start_cdf = end_to_end([kind + 1j * (sums / sums[-1]) for kind, sums in enumerate(cumulative)])
        self._kind: X = kinds.index
        self._arithmetic: Arithmetic[X] = kinds.arithmetic
        self._shape: tuple[int, ...] = np.shape(kinds.index)
        self._block_steps = max(1, min(_BLOCK_STEPS, _BLOCK_DRAWS // np.size(kinds.index)))
        self._row_size: X = kinds.arithmetic.constant(2 * self._n_slots)
        self._cutoff: Callable[[X], X] = kinds.lookup([_as_draws(widened(each)).repeat(2) for each in cutoffs])
        self._successor: Callable[[X], X] = kinds.lookup(
            [widened(each) + first for each, first in zip(successors, first_states, strict=True)]
        )
        self._delivery: Callable[[X], X] = kinds.lookup(
            [_as_draws(np.outer(each.delivery, (0, 1))) for each in channels]
        )
        self._sends: Callable[[X], X] = kinds.lookup([np.outer(~each.blocked, (False, True)) for each in channels])
        self._pending_draws: list[tuple[X, X, X]] = []
        self._generator = np.random.PCG64(0)
        self.state: X = kinds.index * 0 + kinds.constant(first_states.tolist())

    def restart(self, rng: np.random.Generator, mask: Array | bool = True, reseed: bool = True) -> None:
        """Draw the state of the copies in ``mask`` afresh. With ``reseed``, all take a new stream of draws."""
        if reseed:
            self._generator = np.random.PCG64(rng.integers(2**63))
            self._pending_draws = []
        start_states = self._start_cdf.searchsorted(self._kind + 1j * rng.random(self._shape), side="right")
        (self.state,) = self._arithmetic.rows(np.where(mask, start_states, self.state)[None])

    def transmit(self, due: X) -> tuple[X, X]:
        """Try to deliver the due packets, and move the channel to its next state.

        Args:
            due: 1 where a packet is due, and 0 elsewhere.

        Returns:
            Whether a packet was sent, and whether it was delivered.
        """
        if not self._pending_draws:
            self._draw_block()
        delivery_draw, slot, move_draw = self._pending_draws.pop()
        # The tables are indexed by (state, due) or (state, due, slot, side of the cutoff), and are read flat.
        row = self.state + self.state
        row += due
        cell = row * self._row_size
        cell += slot
        cell += move_draw >= self._cutoff(cell)
        self.state = self._successor(cell)
        return self._sends(row), delivery_draw < self._delivery(row)

    def _draw_block(self) -> None:
        """Draw the random numbers of a block of steps. They are stored last step first, for ``pop``."""
        draws = self._generator.random_raw(self._block_steps * math.prod(self._shape)).view(np.uint32) >> np.uint32(
            32 - _BITS
        )
        delivery_draw, move_draw = draws.reshape(self._block_steps, 2, *self._shape)[::-1].swapaxes(0, 1)
        # A draw's leading bits name its slot. The index is doubled, since each slot has two successors.
        slots = (move_draw >> np.uint32(_BITS + 1 - self._n_slots.bit_length()) << np.uint32(1)).astype(np.intp)
        self._pending_draws = list(zip(*map(self._arithmetic.rows, (delivery_draw, slots, move_draw)), strict=True))


def _as_draws(probabilities: Floats) -> Array:
    """Scale probabilities to integers, such that a draw is below each with that probability."""
    return np.asarray(np.rint(probabilities * 2**_BITS), np.uint32)
