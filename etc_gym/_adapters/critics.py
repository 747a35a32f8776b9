"""Read a critic, given as a function or as a library's model, and convert its values to raw reward units."""

import logging

import numpy as np

from etc_gym._adapters import policy_adapter, sb3
from etc_gym._adapters.evaluation_mode import Components
from etc_gym._adapters.stacks import take_apart
from etc_gym._adapters.user_objects import UserObject, as_input, detached, is_module
from etc_gym._adapters.wrappers import Wrapping
from etc_gym._base import Array, Floats, validation
from etc_gym._model import Problem

_LOG = logging.getLogger("etc_gym")


def of_function(
    problem: Problem, critic: UserObject, env: object, raw: bool | None, gamma: float, observations: Array
) -> Floats:
    """The values (k,) that a function gives to raw observations (k, 2+F), in raw reward units.

    ``raw=False`` says that the critic learned behind the wrappers of ``env``, and ``raw=True`` that it did not.
    ``None`` is accepted only where the wrappers change neither observations nor rewards.
    """
    if not callable(critic):
        raise ValueError(f"a critic must be a function or a Stable-Baselines3 model, got a {type(critic).__name__}")
    if raw is not None:
        raw = validation.flag("raw", raw)
    wrapping = sb3.wrapping(problem, None, None if raw else env)
    if raw is None and (wrapping.changes_observations or wrapping.may_change_rewards):
        raise ValueError(
            "env= scales observations or rewards; pass raw=False if this critic learned behind it, or raw=True if it "
            "takes raw observations and returns values in raw units"
        )
    if raw is False and env is None:
        raise ValueError("raw=False needs the environment that the critic learned behind; pass env= to true_values")
    count = len(observations)
    with Components(critic).evaluating():
        answer = policy_adapter.call_on_batch(critic, _wrapped_observations(wrapping, observations), "critic")
    if isinstance(answer, tuple) and len(answer) != count:
        raise ValueError(
            f"the critic returned {len(answer)} things; pick its values, as in lambda obs: "
            "critic(torch.as_tensor(obs))[-1]"
        )
    values = np.asarray(detached(answer))
    if values.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"for {count} observations the critic must return that many values, but it returned the shape "
            f"{values.shape}; for Q-values, take those of the policy's actions, and for a function of one observation, "
            "pass lambda batch: [critic(each) for each in batch]"
        )
    return _in_raw_units(values, *wrapping.reward_units(), gamma)


def model_and_env(critic: UserObject, actor: UserObject, env: object) -> tuple[UserObject, object]:
    """The model whose critic is to be read, and the environment whose wrappers apply to it.

    ``actor`` and ``env`` belong to the policy. A critic that is a part of the actor shares them. Any other model keeps
    its own wrappers, and falls back on ``env`` if it has none.
    """
    networks = sb3.networks(actor)
    if any(
        critic is each
        for each in (actor, networks, *(getattr(networks, name, None) for name in ("q_net", "quantile_net")))
    ):
        return actor, env
    own = take_apart(sb3.own_env(critic))
    return critic, None if own.scalers or own.vector or own.single else env


def of_model(
    problem: Problem, model: UserObject, env: object, gamma: float, observations: Array, actions: Array
) -> Floats:
    """The values (k,) that a model's critic gives to raw observations (k, 2+F), in raw reward units.

    A Q-function is read at ``actions``, which are the policy's actions or its probabilities (k, N).
    """
    wrapping = sb3.wrapping(problem, model, env)
    policy = sb3.networks(model)
    # The training environment knows the reward scale. One made for evaluation has seen other rewards.
    own = Wrapping(problem, take_apart(sb3.own_env(model)))
    unit, shift = _reward_units(model, own if not own.is_bare and own.may_change_rewards else wrapping)
    if getattr(model, "gamma", gamma) != gamma:
        _LOG.warning("The critic learned at gamma = %g, and is held to the truth at gamma = %g.", model.gamma, gamma)
    if hasattr(model, "ent_coef") and hasattr(policy, "critic_target"):
        _LOG.warning("This critic learned a soft Q. Its entropy bonus is not taken out, and so counts as bias.")
    with Components(model).evaluating():
        values = _model_values(model, wrapping, _wrapped_observations(wrapping, observations), actions)
    return _in_raw_units(values, unit, shift, getattr(model, "gamma", gamma))


def _model_values(model: UserObject, wrapping: Wrapping, observed: UserObject, actions: Array) -> Array:
    """V(s) or Q(s, a) for each wrapped observation, in the units that the model learned."""
    policy = sb3.networks(model)
    is_probabilities = actions.shape[1:] > (1,)
    if hasattr(policy, "predict_values") and not hasattr(policy, "lstm_actor"):
        return np.asarray(detached(policy.predict_values(as_input(policy, observed))))
    if wrapping.changes_actions:
        raise ValueError("a Q-function behind an action wrapper cannot be asked; pass a function as the critic")
    if sb3.has_q_table(policy):
        table = sb3.q_values(policy, as_input(policy, observed))
        return np.asarray((table * actions).sum(axis=1) if is_probabilities else table[np.arange(len(table)), actions])
    if is_module(getattr(policy, "critic_target", None)) and not is_probabilities:
        values = policy.critic(as_input(policy, observed), as_input(policy, actions))
        return np.asarray(detached(values[0] if isinstance(values, tuple) else values.mean(dim=(1, 2))))
    if hasattr(model, "predict_value") and not is_probabilities:  # d3rlpy's
        return np.asarray(model.predict_value(observed, actions))
    cure = "pass PPO, A2C, DQN, QR-DQN, DDPG, TD3, SAC or TQC, or a function from observations to values"
    if hasattr(policy, "vf_state"):
        cure = "for SBX's PPO, pass lambda obs: model.policy.vf.apply(model.policy.vf_state.params, obs)"
    raise ValueError(f"the critic of a {type(model).__name__} cannot be read here; {cure}")


def _wrapped_observations(wrapping: Wrapping, observations: Array) -> UserObject:
    """The observations as the wrappers pass them to the critic."""
    if wrapping.has_memory:
        raise ValueError("behind these wrappers a critic depends on more than the current observation")
    return wrapping.wrap_observations(observations)[0]


def _in_raw_units(values: Array, unit: float, shift: float, gamma: float) -> Floats:
    """If raw reward = unit·reward + shift, then raw value = unit·value + shift/(1 − gamma).

    At gamma = 1 values are relative, so the shift drops out.
    """
    return np.asarray(unit * values.ravel().astype(float) + (shift / (1 - gamma) if gamma < 1 else 0))


def _reward_units(model: UserObject, wrapping: Wrapping) -> tuple[float, float]:
    """The (unit, shift) of the rewards that the model learned from: raw reward = unit·reward + shift."""
    if wrapping.stack.scalers:
        return wrapping.reward_units()
    if hasattr(model, "reward_units"):  # as a run folder's model.zip stores them
        unit, shift = model.reward_units
        return unit, shift
    if sb3.had_normalizer(model) or (
        sb3.is_ours(model) and sb3.own_env(model) is None and not wrapping.may_change_rewards
    ):
        raise ValueError(f"the critic learned scaled rewards, and their scale was not loaded with it; {sb3.CURE}")
    return wrapping.reward_units()
