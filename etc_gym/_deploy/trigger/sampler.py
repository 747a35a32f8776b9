"""Decide how many cycles to simulate, and from which of the channel's states."""

import math
from typing import NamedTuple

import numpy as np

from etc_gym._base import Floats, Ints
from etc_gym._deploy.trigger import cycles
from etc_gym._deploy.trigger.long_run import LongRun, long_run
from etc_gym._deploy.trigger.terms import Terms

_MOST_NUMBERS = 5 * 10**6
"""Paths times rules times channel states."""


class Effort(NamedTuple):
    """How much to simulate: enough to reach ``precision`` if ``work`` allows, and never less than the least paths.

    Attributes:
        precision: the standard error that is wanted, as a share of the cost beyond the sensor's own error.
        work: in the units of ``Cycles.work``.
        least_paths: in all.
        least_by_state: from each of the channel's states.
    """

    precision: float
    work: float
    least_paths: int
    least_by_state: int


class Sampler:
    """Runs simulations on one stream of noise, and sizes each by what the one before it showed.

    The size of a simulation never depends on its own outcome, which would bias it.

    Attributes:
        paths: the number of paths in the last simulation.
        noise: its standard error for the cheapest rule, as a share of that rule's whole cost.
    """

    def __init__(self, terms: Terms, max_age: int | None, seed: int) -> None:
        self.terms = terms
        self.max_age = max_age
        self._rng = np.random.default_rng(seed)
        self._starts = np.full(len(terms.start), 1 / len(terms.start))
        self._variance_by_path = 0.0
        self._work_by_path = 1.0
        self._highest = 0.0
        self._last: cycles.Cycles | None = None
        self.paths = 0
        self.noise = 0.0

    def run(self, levels: Floats, effort: Effort) -> list[LongRun | None]:
        """The figures of the L rules whose ``levels`` are (L, H), all on the same noise."""
        # On a stable plant, higher levels can make the silences far longer than the last simulation showed.
        highest = float(levels.max())
        if 0 < self._highest < highest and math.isfinite(self.terms.relaxation_time):
            self._work_by_path *= min(highest / self._highest, 10) ** 3
        self._highest = highest
        counts = self._counts(effort, _MOST_NUMBERS // levels.size)
        self.paths = int(counts.sum())
        with np.errstate(over="ignore", invalid="ignore"):  # long_run detects an overflow
            self._last = sample = cycles.simulate(self.terms, levels, self.max_age, counts, self._rng)
        results = [long_run(self.terms, sample, rule) for rule in range(len(levels))]
        self._work_by_path = sample.work / self.paths
        if known := [each for each in results if each is not None]:
            middle = known[len(known) // 2]
            cheapest = min(known, key=lambda each: each.means.cost)
            self.noise = cheapest.standard_errors.cost / (self.terms.filter_error + cheapest.means.cost or 1.0)
            self._starts = np.mean([each.starts for each in known], axis=0)
            self._variance_by_path = self.paths * (middle.standard_errors.cost / (middle.means.cost or 1.0)) ** 2
        return results

    def halves(self) -> list[LongRun | None]:
        """The figures of the last simulation's first rule, from each half of its paths alone."""
        assert self._last is not None
        return [long_run(self.terms, self._last.half(parity), 0) for parity in (0, 1)]

    def _counts(self, effort: Effort, most: int) -> Ints:
        """The number of paths from each state, (H,): mostly by how often a cycle starts there, but some from all."""
        # A variance of 0 may only mean that a rare outcome was not among the last paths.
        needed = max(self._variance_by_path / effort.precision**2, 10 / effort.precision)
        wanted = min(needed, effort.work / self._work_by_path, most) if self.paths else 0
        shares = 0.8 * self._starts + 0.2 / len(self._starts)
        counts = np.ceil(max(wanted, effort.least_paths) * shares).astype(np.intp)
        return np.asarray(np.maximum(counts, effort.least_by_state))
