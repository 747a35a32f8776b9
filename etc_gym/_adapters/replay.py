"""Feed a copy of a user's wrappers a scripted sequence of states, and record what comes out on both sides."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from etc_gym._adapters.evaluation_mode import Components, seeded
from etc_gym._adapters.stacks import Stack
from etc_gym._adapters.user_objects import UserObject, map_arrays
from etc_gym._adapters.wrapped_batch import WrappedBatch
from etc_gym._base import Array, Floats, Keywords
from etc_gym._model import Problem, derived, is_hidden, keywords
from etc_gym.envs import RemoteEstimationEnv

PROBES = 256
"""The least number of states on which wrappers are probed."""
FEEDBACK = ("reward", "sent", "delivered", "threshold", "squared_error")
"""What a step returns beside the observation: the reward, and the keys of ``info``."""


class Replay(NamedTuple):
    """What came out of the wrappers in a replay of k states. Each field has a row for each state."""

    observed: UserObject
    """The observations as the policy gets them."""
    masks: Array | None
    received: Array | None
    """The actions (k, 1) that reached the environment, or ``None`` if the wrappers skipped or repeated steps."""
    rewards: Floats
    """Shape (k, 2): each reward as the environment gave it, and as the wrappers passed it on."""

    @property
    def outputs(self) -> tuple[UserObject, Array | None, Array | None]:
        """All that can affect a score, which is everything but the rewards."""
        return self.observed, self.masks, self.received


@dataclass
class _ScriptedEnv:
    """An environment that ignores its actions, and returns whatever ``current`` holds at the time.

    ``current`` maps "observation", "reward" and each key of ``info`` to an array with a row for each environment.
    ``rows`` selects this environment's: a slice for a vector environment, an index for a single one.
    """

    current: Keywords
    rows: int | slice

    def reset(self, seed: int) -> tuple[Array, Keywords]:
        observation, *_, info = self.step(None)
        return observation, info

    def step(self, action: object) -> UserObject:
        info = {key: each[self.rows].copy() for key, each in self.current.items()}
        observation = info.pop("observation")
        reward = info.pop("reward")
        if not isinstance(self.rows, slice):  # a single environment gives Python's own numbers and flags
            return observation, reward.item(), False, False, {key: each.item() for key, each in info.items()}
        never = np.zeros(len(reward), bool)  # no episode ends; a vector environment also marks each key as present
        return observation, reward, never, never.copy(), info | {f"_{key}": ~never for key in info}


def replay(
    problem: Problem,
    stack: Stack,
    observations: Array,
    actions: Array,
    *,
    masked: bool,
    seed: int,
    altered: tuple[str, ...],
    has_twin: bool,
) -> Replay:
    """Show k raw observations in turn to a fresh copy of the wrappers, and take the given action in each.

    Args:
        problem: the problem that the observations belong to.
        stack: the wrappers to copy.
        observations: shape (k, 2+F). They need not form a possible episode.
        actions: k actions in the space of the outermost wrapper.
        masked: whether to read the action masks, and to keep to them.
        seed: of the wrappers' random generators, and of the global ones.
        altered: the keys of ``FEEDBACK`` that get a second set of made-up values.
        has_twin: whether a second copy of the wrappers takes each step just before the first does.
    """
    width = stack.copies
    count = len(observations)
    # rows[t, i] is the state that environment i shows at step t. An extra step follows the last action.
    rows = (np.arange((math.ceil(count / width) + 1) * width) % count).reshape(-1, width)
    script = _script(problem, observations, rows, altered)
    current: Keywords = {}
    env_indices = itertools.cycle(range(width))

    def scripted_env(size: int | None) -> _ScriptedEnv:
        return _ScriptedEnv(current, slice(size) if size else next(env_indices))

    steps = []
    try:
        with seeded(seed), Components(stack.shared).evaluating():
            batch, *twins = (WrappedBatch(problem, stack, scripted_env, width, seed) for _ in range(1 + has_twin))
            current |= {key: each[0] for key, each in script.items()}
            for twin in twins:
                with seeded(seed):
                    twin.reset()
            observed = batch.reset()
            for step, step_actions in enumerate(actions[rows[:-1]], 1):
                masks = batch.masks() if masked else None
                current |= {key: each[step] for key, each in script.items()}
                for twin in twins:
                    with seeded(step):
                        twin.step(allowed_actions(step_actions, masks).copy())
                next_observed, rewards = batch.step(allowed_actions(step_actions, masks))
                steps.append((observed, masks, np.column_stack([current["reward"], np.ravel(rewards)])))
                observed = next_observed
    except Exception as error:
        raise ValueError(
            f"a copy of the wrappers failed when it was tried out ({type(error).__name__}: {error}); pass an env "
            "without the wrapper at fault, and for a model that holds it, model.policy"
        ) from error
    observed, masks, rewards = map_arrays(lambda *arrays: np.concatenate(arrays)[:count], *steps)
    if any(len(each.log) != len(steps) for each in batch.recorders):
        return Replay(observed, masks, None, rewards)
    received = np.hstack([[action.ravel() for _, action in each.log] for each in batch.recorders])
    return Replay(observed, masks, received.reshape(len(steps) * width, -1)[:count], rewards)


def _script(problem: Problem, observations: Array, rows: Array, altered: tuple[str, ...]) -> dict[str, Array]:
    """The result of each step, indexed by (step, environment): the observations, with made-up rewards and info."""
    uniform = {key: np.random.default_rng([n, key in altered]).random(rows.shape) for n, key in enumerate(FEEDBACK)}
    typical_cost = derived(problem).filter_error + problem.kappa + math.exp(derived(problem).log_growth[0])
    script = {
        "sent": uniform["sent"] < 0.5,
        "delivered": uniform["delivered"] < 0.5,
        "threshold": typical_cost * uniform["threshold"],
        "squared_error": typical_cost * uniform["squared_error"],
        "reward": -50 * typical_cost * uniform["reward"] ** 6,  # over many scales, so that clipping shows
        "observation": observations[rows],
    }
    steps = len(rows) - 1
    width = rows.shape[1]
    if is_hidden(problem) and np.array_equal(observations[::width], random_episode(problem)[:steps]):
        # The extra step continues the episode, since a wrapper that tracks a belief may fail on a jump.
        script["observation"][-1] = random_episode(problem)[steps]
    return script


@lru_cache(maxsize=2)
def random_episode(problem: Problem) -> Array:
    """The raw observations (steps, 2+F) of one seeded episode under random actions."""
    env = RemoteEstimationEnv(**keywords(problem))
    env.action_space.seed(0)
    return np.array([env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(2 * PROBES))])


def allowed_actions(actions: Array, masks: Array | None) -> Array:
    """Replace each masked action by the first allowed one, since a wrapper may refuse an action that it masked."""
    if masks is None or actions.ndim > 1 or actions.dtype == object:
        return actions
    return np.where(masks[np.arange(len(actions)), actions], actions, masks.argmax(axis=1))
