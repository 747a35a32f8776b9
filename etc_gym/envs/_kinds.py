"""The problems of the sensors that one simulator steps: one problem for all, or one for each kind in a network."""

from collections.abc import Callable, Sequence
from typing import Generic

import numpy as np

from etc_gym._base import Array, Ints
from etc_gym._model import Problem
from etc_gym.envs._arithmetic import Arithmetic, X


class Kinds(Generic[X]):
    """Which problem each sensor has. The kinds' tables are laid end to end, and each sensor reads its own part.

    So the channel states of all kinds are numbered in one sequence, and a sensor stays within those of its kind.

    Args:
        problems: one for each kind. If there are several, all have a channel and the same number of thresholds.
        arithmetic: the operations on ``X``.
        index: each sensor's kind, as an ``X``. Its shape is that of every value in a step.
    """

    def __init__(self, problems: Sequence[Problem], arithmetic: Arithmetic[X], index: X) -> None:
        self.problems = problems
        self.arithmetic: Arithmetic[X] = arithmetic
        self.index: X = index

    def constant(self, by_kind: Sequence[float] | Array) -> X:
        """Each sensor's value, given one for each kind."""
        if len(self.problems) == 1:
            return self.arithmetic.constant(by_kind[0])
        return self.arithmetic.from_numpy(np.take(by_kind, np.asarray(self.index)))

    def lookup(self, tables: Sequence[Array]) -> Callable[[X], X]:
        """The function that reads the kinds' tables, laid end to end, by flat index."""
        return self.arithmetic.lookup(end_to_end(tables))


def end_to_end(tables: Sequence[Array]) -> Array:
    return np.concatenate([table.ravel() for table in tables])


def starts(sizes: Sequence[int]) -> Ints:
    """Where each of several tables of these sizes starts, when they are laid end to end."""
    return np.cumsum([0, *sizes[:-1]])
