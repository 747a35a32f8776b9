"""Follow a deterministic policy through a silence, from a delivery to the next packet that is due.

The states of the walk are the H states of a channel, or H beliefs about them. A *node* is a triple (age, state, level
of δ), where a level is the index of a threshold on the lattice. A deterministic policy reaches few of the nodes, so
only those are listed, in one *layer* for each age 0 … M. Layer 0 has a node for each state, with δ at the top level.

The probabilities of silence telescope: a path to a node has the probability that ``idle`` gives its states, times
S_t(δ), the probability of t silent steps under the threshold δ (``_model/silence.py``). So the moves between layers
hold only the entries of ``idle``, the state's transition matrix, and each node's own probabilities include the factor
S_t(δ).
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
import scipy.sparse

from etc_gym._base import Floats, Ints
from etc_gym._model import SilenceTable, step_probabilities
from etc_gym._oracle.due_chain import Silences

Matrix = Floats | scipy.sparse.csr_array

LevelPolicy = Callable[[int, Ints, Ints], Ints]
"""A deterministic policy. It maps an age, states (k,) and levels of δ (k,) to the levels (k,) that it asks for."""

_MAX_DENSE_ENTRIES = 4_000
"""Up to this size, using a dense matrix takes less time than constructing a sparse one."""


class StageTerms(Protocol):
    """The fields of ``ChannelTerms`` that a step within a silence needs. A chain of beliefs has them too."""

    @property
    def discount(self) -> float: ...
    @property
    def idle(self) -> Matrix: ...
    @property
    def growth(self) -> Floats: ...
    @property
    def fresh(self) -> Floats: ...
    @property
    def carried(self) -> Floats: ...


def table_policy(actions: Ints) -> LevelPolicy:
    """The policy that looks its level up in ``actions``, which is indexed by age, state and level of δ."""
    return lambda age, states, levels: actions[age, states, levels]


class Paths:
    """The nodes that a policy reaches within a silence, and the moves between them.

    Args:
        idle: (H, H), the state's transition matrix on a silent step.
        silent: (M+2, N), the probabilities S and B for N thresholds.
        policy: it is called once for each age 0 … M−1, on the nodes of that layer.

    Attributes:
        states: (nodes,), each node's state. Every array over nodes lists the layers in order of age.
    """

    def __init__(self, idle: Matrix, silent: SilenceTable, policy: LevelPolicy) -> None:
        max_age, n_levels = silent.log_silent[2:].shape
        idle_rows = _SparseRows(idle)
        states = np.arange(idle.shape[0])
        levels = np.full(len(states), n_levels - 1)
        layers = []
        self._moves: list[Matrix] = []
        for age in range(max_age):
            applied = np.minimum(policy(age, states, levels), levels)
            layers.append((states, levels, applied))
            moves, states, levels = idle_rows.next_layer(states, applied, n_levels)
            self._moves.append(moves)
        layers.append((states, levels, levels))  # At age M a packet falls due whatever the action.

        sizes = [len(layer[0]) for layer in layers]
        self._layers = [slice(*bounds) for bounds in pairwise(np.cumsum([0, *sizes]).tolist())]
        self._ages = np.repeat(np.arange(max_age + 1), sizes)
        self.states, self._levels, self._applied = map(np.concatenate, zip(*layers, strict=True))
        # Flat indices are faster than pairs of indices.
        flat = SilenceTable(silent.log_silent.ravel(), silent.log_biased.ravel())
        before = flat.at((self._ages * n_levels + self._levels,))
        after = flat.at(((self._ages + 1) * n_levels + self._applied,))
        self._chances = step_probabilities(before, after, given_state=False)

    def agree_with(self, actions: Ints) -> bool:
        """Whether the table ``actions`` (M, H, N) applies the same level as this policy at every node below age M."""
        acting = slice(self._layers[-1].start)
        chosen = actions[self._ages[acting], self.states[acting], self._levels[acting]]
        return bool((chosen == self._applied[acting]).all())

    def due_weights(self, discount: float) -> Floats:
        """αᵗ·(S_t(δ) − S_{t+1}(u)) at each node, with u its applied threshold: the weight of a packet falling due."""
        return self._discounted(self._chances.due, discount)

    def error_and_length(self, terms: StageTerms) -> Floats:
        """(nodes, 2): what each node's step adds to the silence's discounted error, and to its discounted length."""
        chances = self._chances
        if_late = chances.carried * terms.carried[self._ages, self.states] + chances.fresh * terms.fresh[self.states]
        error = chances.growth * terms.growth[self._ages] + if_late
        return np.column_stack([self._discounted(each, terms.discount) for each in (error, chances.silent)])

    def expected_sum(self, by_node: Floats) -> Floats:
        """The mean sum of ``by_node`` (nodes, ...) along a path, for each first state: (H, ...)."""
        total = by_node[self._layers[-1]]
        for layer, moves in zip(self._layers[-2::-1], self._moves[::-1], strict=True):
            total = by_node[layer] + moves @ total
        return total

    def visits(self, first_states: Floats) -> Floats:
        """The mass at each node, from the masses ``first_states`` (H,). This is the transpose of ``expected_sum``."""
        masses = [first_states]
        for moves in self._transposed_moves:
            masses.append(moves @ masses[-1])
        return np.concatenate(masses)

    def silences(self, terms: StageTerms) -> Silences:
        """The totals of a silence from each first state. They include a dense (H, H) matrix, so H must be small.

        This is ``expected_sum`` of H+2 columns, one for each state in which a packet can fall due and then the error
        and the length. Only one of a node's first H entries is nonzero, so each layer is added in place, to save
        memory.
        """
        n_states = len(terms.fresh)
        due = self.due_weights(terms.discount)
        error_and_length = self.error_and_length(terms)
        totals = np.zeros((len(self.states[self._layers[-1]]), n_states + 2))
        for age, layer in reversed(list(enumerate(self._layers))):
            if age < len(self._moves):
                totals = self._moves[age] @ totals
            totals[np.arange(len(totals)), self.states[layer]] += due[layer]
            totals[:, n_states:] += error_and_length[layer]
        return Silences(ends=totals[:, :n_states], error=totals[:, -2], length=totals[:, -1])

    def _discounted(self, by_node: Floats, discount: float) -> Floats:
        """Each node's entry times αᵗ, where t is its age."""
        if discount == 1:
            return by_node
        return np.asarray(by_node * (discount ** np.arange(len(self._layers)))[self._ages])

    @cached_property
    def _transposed_moves(self) -> list[Floats | scipy.sparse.csc_array]:
        return [moves.T for moves in self._moves]


class _SparseRows:
    """The nonzero entries of ``idle``, row by row. SciPy's row indexing would take most of a small problem's time."""

    def __init__(self, idle: Matrix) -> None:
        rows, columns = idle.nonzero()
        self._probabilities = idle[rows, columns]
        self._columns = columns.astype(np.intp)
        self._row_sizes = np.bincount(rows, minlength=idle.shape[0])
        self._row_ends = self._row_sizes.cumsum()

    def next_layer(self, states: Ints, applied: Ints, n_levels: int) -> tuple[Matrix, Ints, Ints]:
        """Take one silent step from k nodes with these states and applied levels.

        Returns:
            The (k, k′) transition matrix, and the states and the levels of δ of the k′ nodes that it reaches.
        """
        sizes = self._row_sizes[states]
        ends = sizes.cumsum()
        # For each move, the node that it leaves and its place among the nonzero entries of ``idle``.
        sources = np.arange(len(states)).repeat(sizes)
        entries = np.arange(len(sources)) + (self._row_ends[states] - ends)[sources]

        # A node's code is state·N + level. The applied level becomes the next δ.
        codes = self._columns[entries] * n_levels + applied[sources]
        counts = np.bincount(codes)
        (reached,) = counts.nonzero()
        positions = np.empty_like(counts)
        positions[reached] = np.arange(len(reached))

        shape = (len(states), len(reached))
        moves: Matrix
        if len(states) * len(reached) <= _MAX_DENSE_ENTRIES:
            moves = np.zeros(shape)
            moves[sources, positions[codes]] = self._probabilities[entries]
        else:
            row_bounds = np.concatenate([[0], ends])
            moves = scipy.sparse.csr_array((self._probabilities[entries], positions[codes], row_bounds), shape=shape)
        next_states, next_levels = np.divmod(reached, n_levels)
        return moves, next_states, next_levels
