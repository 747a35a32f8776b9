"""Run a policy behind its wrappers, and keep what happens below them."""

import copy
from collections.abc import Callable

import numpy as np

from etc_gym._adapters import PolicyAdapter, Rig, check_kind
from etc_gym._base import Array
from etc_gym._model import Problem, keywords
from etc_gym._scoring.rollouts import vector_env
from etc_gym._scoring.tables import checked_probabilities
from etc_gym.envs import RemoteEstimationEnv, RemoteEstimationVectorEnv

_MOST_IDLE = 1_000


class Rollouts:
    """A batch of them, with no time limit. A wrapper may take several steps below for one above."""

    def __init__(self, problem: Problem, policy: PolicyAdapter, count: int, seed: int) -> None:
        self._problem, self._policy, self._count, self._rng = problem, policy, count, np.random.default_rng([seed, 1])
        self._rig = Rig(problem, policy.wrapping.stack, self._sources(), count, seed)
        self._seen, self._state = self._rig.reset(), None

    def take(self, steps: int) -> tuple[Array, Array]:
        """The next raw observations (steps, k, 2+F), and the actions (steps, k) that arrived in them."""
        logs, idle = [each.log for each in self._rig.stand_ins], 0
        while (done := min(map(len, logs))) < steps:
            self._step()
            if (idle := (idle + 1) * (min(map(len, logs)) == done)) > _MOST_IDLE:
                raise ValueError(f"the wrappers took {_MOST_IDLE:,} steps, and passed none on to the environment")
        size = logs[0][0][0].shape[-1]
        observations = np.hstack([np.reshape([each for each, _ in log[:steps]], (steps, -1, size)) for log in logs])
        actions = np.hstack([[each.ravel() for _, each in log[:steps]] for log in logs])
        for log in logs:
            del log[:steps]
        check_kind(self._problem, actions, "the wrappers passed on")
        return observations[:, : self._count], actions[:, : self._count]

    def _step(self) -> None:
        policy, rig = self._policy, self._rig
        masks = rig.masks() if policy.wrapping.masked else None
        answer, self._state = policy.answer(self._seen, masks, rig.lanes, self._state)
        self._seen = rig.step(policy.as_actions(self._drawn(answer) if policy.is_table(answer) else answer, rig.lanes))[
            0
        ]

    def _drawn(self, answer: Array) -> Array:
        space, problem = self._rig.action_space, self._problem
        sums = checked_probabilities(answer, self._rig.lanes, int(getattr(space, "n", problem.n_thresholds))).cumsum(1)
        drawn = (sums[:, :-1] <= self._rng.random((len(sums), 1))).sum(axis=1)
        return np.asarray(drawn + space.start if hasattr(space, "n") else 2 * (drawn + 1) / problem.n_thresholds - 1)

    def _sources(self) -> Callable[[int | None], object]:
        """Copies of one environment share its tables. With no wrapper to read it, the quickest reward is taken."""
        problem, wrapping, first = (
            self._problem,
            self._policy.wrapping,
            list[RemoteEstimationEnv | RemoteEstimationVectorEnv](),
        )
        reward = "realized" if wrapping.is_bare else wrapping.stack.reward

        def source(copies: int | None) -> object:
            if not first:
                made = vector_env(problem, copies, reward) if copies else None
                first.append(made or RemoteEstimationEnv(**keywords(problem), reward=reward))
            return copy.deepcopy(first[0], {id(first[0].problem): first[0].problem})

        return source
