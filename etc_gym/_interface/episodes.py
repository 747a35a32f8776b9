"""One episode on a channel, with the true states that an environment keeps to itself.

A packet falls due with a probability that depends only on the observation and the threshold. So the episode is drawn
from the MDP, and no plant is simulated.
"""

from typing import NamedTuple

import numpy as np

from etc_gym._adapters import PolicyAdapter
from etc_gym._base import Array, Floats, Ints
from etc_gym._model import Problem, channel_terms, derived, lattice_table, spaces
from etc_gym._scoring import Policy


class Episode(NamedTuple):
    """A row for each of T steps.

    Attributes:
        observations: (T, 2+F), what the policy saw.
        states: (T,), the channel's true state.
        thresholds: (T,), the threshold that the policy asked for.
        failed: (T,), whether a packet was due and did not arrive.
    """

    observations: Array
    states: Ints
    thresholds: Floats
    failed: Array

    @property
    def begins_silence(self) -> Array:
        """(T,): whether the step follows a delivery."""
        return np.asarray((self.observations[:, 0] == 0) & (self.observations[:, 1] > 0))


def sample(problem: Problem, policy: Policy, steps: int) -> Episode:
    """Run a deterministic policy, with or without memory, from a reset."""
    terms = channel_terms(problem)
    log_silent = lattice_table(problem).log_silent
    adapter = PolicyAdapter(problem, policy, None, True)
    rng = np.random.default_rng(1)
    top_level = problem.n_thresholds - 1

    age, level, is_waiting, memory = 0, top_level, False, None
    state = rng.choice(len(terms.start), p=terms.start)
    rows = []
    for _ in range(steps):
        shown = 0.0 if is_waiting else problem.lattice[level] if age else derived(problem).top_threshold
        observation = spaces.observations(problem, age, np.array([shown]), state)
        action, memory = adapter.answer(observation, None, 1, memory)
        asked = int(spaces.levels(problem, action, 1)[0])
        applied = min(asked, level)
        is_due = is_waiting or rng.random() >= np.exp(log_silent[age + 1, applied] - log_silent[age, level])
        is_waiting = is_due and rng.random() >= terms.channel.delivery[state]
        rows.append((observation[0], state, problem.lattice[asked], is_waiting))
        age, level = (0, top_level) if is_due else (age + 1, applied)
        moves = terms.due_moves if is_due else terms.channel.idle
        state = rng.choice(len(moves), p=moves[state])
    return Episode._make(np.array(column) for column in zip(*rows, strict=True))


def replay(problem: Problem, policy: Policy, observations: Array) -> Floats:
    """The thresholds (T,) that another policy would ask for after the same observations (T, 2+F)."""
    adapter = PolicyAdapter(problem, policy, None, True)
    memory = None
    levels = []
    for observation in observations:
        action, memory = adapter.answer(observation[None], None, 1, memory)
        levels.append(spaces.levels(problem, action, 1)[0])
    return problem.lattice[levels]
