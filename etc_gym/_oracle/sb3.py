"""Read a Stable-Baselines3 model: what it was trained behind, its action distribution, and its critic."""

import logging

import numpy as np
from gymnasium import spaces as gym_spaces
from scipy.special import ndtr

from etc_gym._base import Array, Floats
from etc_gym._model import Problem, spaces
from etc_gym._oracle import wrappers
from etc_gym._oracle.torch_modes import Foreign, as_input, detached, evaluating, is_module

_CURE = "pass the wrapped environment or the VecNormalize that it was trained with, as env="


def wrapping(problem: Problem, model: Foreign, env: object) -> wrappers.Wrapping:
    """From ``env``, or else from the model's own VecNormalize. Refuses a model that shows that this is not all."""
    normalizer = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    found = wrappers.Wrapping() if env is None else wrappers.wrapping(problem, env)
    if normalizer is not None and not any(hasattr(type(each), "normalize_obs") for each in found.of_observations):
        found.of_observations.insert(0, normalizer)
        found.of_rewards.insert(0, normalizer)
    own, expected = getattr(model, "action_space", None), spaces.action_space(problem)
    if isinstance(own, gym_spaces.Space) and own != expected and not found.of_actions:
        raise ValueError(
            f"the model acts in {own}, and the problem in {expected}; use the problem that it was trained on, or "
            "pass its wrapped environment as env="
        )
    scalers = [each for each in found.of_observations if getattr(each, "norm_obs", True)]
    if all(hasattr(type(each), "normalize_obs") for each in scalers):  # which leave the space as it is
        _check_space(problem, getattr(model, "observation_space", None))
    if not scalers:
        _check_saved_state(model, ask_if_unsure=env is None and normalizer is None)
    return found


def _check_space(problem: Problem, space: object) -> None:
    if not isinstance(space, gym_spaces.Box):
        return
    (size,), shape = spaces.observation_space(problem).shape, space.shape
    if len(shape) == 2 and shape[1] == size:
        raise ValueError(
            f"the model observes {shape[0]} frames at a time: {wrappers.with_memory('FrameStackObservation')}"
        )
    if shape != (size,):
        stacked = f" If it stacks frames: {wrappers.with_memory('a frame stack')}" * (shape[-1] % size == 0)
        raise ValueError(
            f"the model's observations have the shape {shape}, and this problem's ({size},); use the problem that it "
            f"was trained on, or {_CURE}.{stacked}"
        )
    if not wrappers.looks_raw(problem, space):
        raise ValueError(f"the model observes {space}, so it was trained on scaled observations; {_CURE}")


def _check_saved_state(model: Foreign, ask_if_unsure: bool) -> None:
    """A model keeps the last observations that it saw, and a raw age is a whole number."""
    saved = getattr(model, "__dict__", {})
    last = saved.get("_last_obs")
    if isinstance(last, np.ndarray) and last.ndim == 2:
        if (last[:, 0] % 1).any() or (last[:, :2] < 0).any():
            raise ValueError(f"the model last saw {last[0]}, so it was trained on normalised observations; {_CURE}")
    elif ask_if_unsure and _had_normalizer(model) and not _is_ours(model):
        raise ValueError(
            f"the model was trained with a VecNormalize, which was not loaded with it; {_CURE}. If that scaled only "
            "the rewards, pass the plain environment"
        )


def _had_normalizer(model: Foreign) -> bool:
    """An on-policy model keeps raw observations only when it has one."""
    saved = getattr(model, "__dict__", {})
    return "rollout_buffer" in saved and saved.get("_last_original_obs") is not None


def _networks(model: Foreign) -> Foreign:
    return getattr(model, "policy", model)


def _is_ours(model: Foreign) -> bool:
    policy = _networks(model)
    return is_module(policy) and any(type(each).__module__ == "etc_agents.policies" for each in policy.modules())


def probabilities(problem: Problem, model: Foreign, seen: Array, masks: Array | None) -> Floats:
    """The chance of each lattice threshold, for observations as the model sees them."""
    policy = _networks(model)
    if problem.continuous and problem.channel is None:
        raise ValueError(
            "deterministic=False has no exact score with continuous actions, unless a channel rounds them to the "
            "lattice; leave it out"
        )
    if hasattr(policy, "q_net"):
        return _exploring(problem, model, policy, seen)
    is_actor_critic = hasattr(policy, "get_distribution") and not hasattr(policy, "lstm_actor")
    if not is_actor_critic or getattr(policy, "use_sde", False) or policy.squash_output:
        raise ValueError(
            "deterministic=False takes the action distribution of a Stable-Baselines3 model such as PPO, A2C or DQN, "
            "without gSDE or memory; for any other policy, pass a function that returns probabilities (k, N)"
        )
    extra = {} if masks is None else {"action_masks": masks}
    distribution = policy.get_distribution(as_input(policy, seen), **extra).distribution
    if not problem.continuous:
        return np.asarray(detached(distribution.probs))
    edges = (2 * np.arange(1, problem.n_thresholds) + 1) / problem.n_thresholds - 1
    below = ndtr((edges - detached(distribution.mean)) / detached(distribution.stddev))
    return np.asarray(np.diff(below, prepend=0, append=1))


def _exploring(problem: Problem, model: Foreign, policy: Foreign, seen: Array) -> Floats:
    """DQN's ε-greedy choice, on top of any exploration that its policy does by itself."""
    greedy = detached(policy.q_net(as_input(policy, seen))).argmax(axis=1)
    count, chance = problem.n_thresholds, getattr(model, "exploration_rate", 0.0)
    own = policy.chances_around(greedy) if hasattr(policy, "chances_around") else greedy[:, None] == np.arange(count)
    return np.asarray((1 - chance) * own + chance / count)


def critic_values(
    problem: Problem, model: Foreign, env: object, gamma: float, observations: Array, actions: Array
) -> Floats:
    """In raw units. ``actions`` are those of the policy whose values are known, or its probabilities."""
    found, policy = wrapping(problem, model, env), _networks(model)
    unit, shift = _reward_units(model, found, env)
    if getattr(model, "gamma", gamma) != gamma:
        logging.getLogger("etc_gym").warning(
            "The critic learned at gamma = %g, and is compared with the true values at gamma = %g.", model.gamma, gamma
        )
    inputs = as_input(policy, found.observations(observations))
    with evaluating(policy):
        if hasattr(policy, "predict_values") and not hasattr(policy, "lstm_actor"):
            values = detached(policy.predict_values(inputs))
        elif found.of_actions:
            raise ValueError("a Q-function behind an action wrapper cannot be asked; pass a function as the critic")
        elif hasattr(policy, "q_net"):
            table = detached(policy.q_net(inputs))
            values = (table * actions).sum(axis=1) if actions.ndim == 2 else table[np.arange(len(table)), actions]
        elif hasattr(policy, "actor_target") and actions.shape[1:] == (1,):
            values = detached(policy.critic.q1_forward(inputs, as_input(policy, actions)))
        else:
            raise ValueError(
                f"the critic of a {type(model).__name__} cannot be read here; pass PPO, A2C, DQN, DDPG or TD3, or a "
                "function from observations to values"
            )
    own_gamma = getattr(model, "gamma", gamma)
    return np.asarray(unit * values.ravel().astype(float) + (shift / (1 - own_gamma) if own_gamma < 1 else 0))


def _reward_units(model: Foreign, found: wrappers.Wrapping, env: object) -> tuple[float, float]:
    if found.of_rewards:
        return found.reward_units()
    if hasattr(model, "reward_units"):  # as a run folder's model.zip stores them
        unit, shift = model.reward_units
        return unit, shift
    if env is None and (_had_normalizer(model) or _is_ours(model)):
        raise ValueError(f"the critic learned scaled rewards, and their scale was not loaded with it; {_CURE}")
    return 1.0, 0.0
