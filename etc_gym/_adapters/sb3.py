"""Read a Stable-Baselines3 model: what it was trained behind, and its action distribution."""

import logging
from dataclasses import replace

import numpy as np
from gymnasium import spaces as gym_spaces
from scipy.special import ndtr

from etc_gym._adapters.modes import Foreign, as_input, detached, is_module, is_sb3, rows_of
from etc_gym._adapters.stacks import Stack, take_apart
from etc_gym._adapters.wrappers import Wrapping, same
from etc_gym._base import Array, Floats
from etc_gym._model import Problem, spaces

CURE = "pass the wrapped environment or the VecNormalize that it was trained with, as env="
_LOG = logging.getLogger("etc_gym")


def wrapping(problem: Problem, model: Foreign, env: object, masked: bool = False) -> Wrapping:
    """From ``env``, and from the environment that a model holds. Refuses a model that shows that this is not all."""
    given, own = take_apart(env), take_apart(None if env is own_env(model) else own_env(model))
    if given.space is not None and not _looks_raw(problem, given.space):
        raise ValueError(f"the innermost env observes {given.space}, which is not raw; pass one of this problem")
    if unseen := given.unseen or (env is None and own.unseen):
        _LOG.warning("What happens in %s cannot be seen, and is taken to be no change. If it is, pass env=.", unseen)
    found = _joined(problem, given, own, masked)
    space = getattr(model, "action_space", None)
    if isinstance(space, gym_spaces.Space) and space != found.action_space:
        raise ValueError(
            f"the model acts in {space}, and the problem in {found.action_space}; use the problem that it was trained "
            "on, or pass its wrapped environment as env="
        )
    _check_space(found, getattr(model, "observation_space", None))
    count, steps = found.stack.least_count, getattr(model, "num_timesteps", None)
    if count < 9 and (steps or 0) >= 10:
        raise ValueError(f"the environment's statistics of observations are untrained, and the model is not; {CURE}")
    if steps != 0 and count < max(9, (steps or 0) / 100):
        _LOG.warning("The statistics of observations come from %d steps. Are they those of training?", max(count, 0))
    if model is not None and not found.changes_observations:
        _check_saved_state(model, found, was_given=env is not None)
    return found


def own_env(model: Foreign) -> object:
    return model.get_env() if is_sb3(model) else None


def _joined(problem: Problem, given: Stack, own: Stack, masked: bool) -> Wrapping:
    """What ``env`` leaves undone, the model's own does. Where both change the observations, they must agree."""
    one, other = (Wrapping(problem, replace(each, normalizers=()), masked) for each in (given, own))
    for scaled, plain, wrapped in ((given, one, other), (own, other, one)):
        is_scaled = scaled.space is not None and any(each.norm_obs for each in scaled.normalizers)
        is_rival = is_scaled and not wrapped.stack.scalers and wrapped.changes_observations
        if is_rival and not plain.changes_observations and not wrapped.has_memory:
            raise _differing("scales observations otherwise than the environment")
    if not other.is_bare and (one.is_bare or _prefers_own(one, other)):
        one = other
    if given.normalizers and own.normalizers:
        seen = one.samples(250)[0]
        if not same(*(each.normalizers[0].normalize_obs(seen) for each in (given, own))):
            raise _differing("scales observations otherwise than the VecNormalize")
    outside = given.normalizers or (own.normalizers if one is other or not given.scalers else ())
    scalers, count = given.scalers or own.scalers, min(given.least_count, own.least_count)
    return Wrapping(problem, replace(one.stack, normalizers=outside, scalers=scalers, least_count=count), masked)


def _prefers_own(given: Wrapping, own: Wrapping) -> bool:
    """One of the two is applied, so it must leave out nothing that the other does."""
    new, looks_raw = given.changes, _looks_raw(given.problem, given.observation_space)
    if own.changes_observations and (given.changes_observations or not looks_raw):
        rows = np.arange(48)
        shown = given.probes[0][rows * given.stack.copies]
        one, other = (
            rows_of(each.show(shown.repeat(each.stack.copies, axis=0))[0], rows[24:] * each.stack.copies)
            for each in (given, own)
        )
        if same(one, other):
            new = new - {"observations"}
        elif not (own.differs(seed=1) and given.observation_space == own.observation_space):
            raise _differing("scales observations otherwise than the wrappers")
    if new and (lost := own.changes - given.changes):
        raise _differing(f"has wrappers of its own, but lacks the change of {min(lost)} in the environment")
    return not new


def _differing(how: str) -> ValueError:
    return ValueError(
        f"env= {how} that the model holds; leave it out or, to score the network behind it all the same, pass "
        "model.policy"
    )


def _looks_raw(problem: Problem, space: Foreign) -> bool:
    """Whether this could be the observation space of some problem, as it must be for a policy that is transferred."""
    if not isinstance(space, gym_spaces.Box) or space.shape != (2 + spaces.features(problem).shape[1],):
        return False
    is_some = not space.low[:2].any() and float(space.high[0]).is_integer() and (space.high != 1).any()
    return bool(is_some and space.is_bounded()) or space == spaces.observation_space(problem)


def _check_space(found: Wrapping, space: Foreign) -> None:
    if not isinstance(space, gym_spaces.Space):
        return
    if space.shape != (shape := found.observation_space.shape):
        raise ValueError(
            f"the model's observations have the shape {space.shape}, and this problem's {shape}; use the problem that "
            f"it was trained on, or {CURE}. Behind a frame stack a policy depends on more than the current "
            "observation, and takes etc_gym.estimate(problem, model, env=env)"
        )
    if not _looks_raw(found.problem, space) and _looks_raw(found.problem, found.observation_space):
        raise ValueError(f"the model observes {space}, so it was trained on scaled observations; {CURE}")


def _check_saved_state(model: Foreign, found: Wrapping, was_given: bool) -> None:
    """A model keeps the last observations that it saw, and a raw age is a whole number."""
    saved = getattr(model, "__dict__", {})
    last = saved.get("_last_obs")
    if isinstance(last, np.ndarray) and last.ndim == 2:
        if (last[:, 0] % 1).any() or (last[:, :2] < 0).any():
            raise ValueError(f"the model last saw {last[0]}, so it was trained on normalised observations; {CURE}")
    elif not found.stack.scalers and had_normalizer(model) and not is_ours(model):
        if not was_given:
            raise ValueError(
                f"the model was trained with a VecNormalize, which was not loaded with it; {CURE}. If that scaled "
                "only the rewards, pass the plain environment"
            )
        _LOG.warning(
            "The model was trained with a VecNormalize, and env= has none. The result holds only if that left the "
            "observations raw."
        )


def had_normalizer(model: Foreign) -> bool:
    """An on-policy model keeps raw observations only when it has one."""
    saved = getattr(model, "__dict__", {})
    return "rollout_buffer" in saved and saved.get("_last_original_obs") is not None


def networks(model: Foreign) -> Foreign:
    return getattr(model, "policy", model)


def is_ours(model: Foreign) -> bool:
    policy = networks(model)
    return is_module(policy) and any(type(each).__module__ == "etc_agents.policies" for each in policy.modules())


def probabilities(found: Wrapping, model: Foreign, seen: Foreign, masks: Array | None) -> Floats | str:
    """The chance of each action or, for a Gaussian, of each threshold. Where there is none, the reason."""
    problem, policy, is_box = found.problem, networks(model), isinstance(found.action_space, gym_spaces.Box)
    if problem.continuous and problem.channel is None and not has_q_table(policy):
        return "deterministic=False has no exact score with continuous actions, unless a channel rounds them"
    if has_q_table(policy):  # ε-greedy, on top of any exploration that the policy does by itself
        table, chance = q_values(policy, as_input(policy, seen)), getattr(model, "exploration_rate", 0.0)
        greedy, count = table.argmax(axis=1), table.shape[1]
        own = policy.chances_around(greedy) if hasattr(policy, "chances_around") else np.eye(count)[greedy]
        return np.asarray((1 - chance) * own + chance / count)
    if not hasattr(policy, "get_distribution") or getattr(policy, "use_sde", False) or policy.squash_output:
        return "deterministic=False is exact for a Stable-Baselines3 model such as PPO, A2C or DQN, without gSDE"
    extra = {} if masks is None else {"action_masks": masks}
    distribution = (outer := policy.get_distribution(as_input(policy, seen), **extra)).distribution
    if not is_box:
        return (
            np.asarray(detached(distribution.probs)) if hasattr(distribution, "probs") else "it draws several actions"
        )
    edges = (2 * np.arange(1, problem.n_thresholds) + 1) / problem.n_thresholds - 1
    edges = np.arctanh(edges) if hasattr(outer, "gaussian_actions") else edges  # it is squashed
    below = ndtr((edges - detached(distribution.mean)) / detached(distribution.stddev))
    return np.asarray(np.diff(below, prepend=0, append=1))


def has_q_table(policy: Foreign) -> bool:
    return is_module(policy) and (hasattr(policy, "q_net") or hasattr(policy, "quantile_net"))


def q_values(policy: Foreign, inputs: Foreign) -> Array:
    """A network has an attribute of its own name too, which lacks its features extractor. Quantiles give their mean."""
    name = "q_net" if hasattr(policy, "q_net") else "quantile_net"
    values = np.asarray(detached((getattr(policy, name) if hasattr(policy, f"{name}_target") else policy)(inputs)))
    return values if values.ndim == 2 else values.mean(axis=1)
