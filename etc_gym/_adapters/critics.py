"""A critic, however it is held, as values in raw reward units."""

import logging

import numpy as np

from etc_gym._adapters import holders, sb3
from etc_gym._adapters.modes import Foreign, Parts, as_input, detached, is_module
from etc_gym._adapters.stacks import take_apart
from etc_gym._adapters.wrappers import Wrapping
from etc_gym._base import Array, Floats, validation
from etc_gym._model import Problem

_LOG = logging.getLogger("etc_gym")


def of_function(
    problem: Problem, critic: Foreign, env: object, raw: bool | None, gamma: float, observations: Array
) -> Floats:
    if not callable(critic):
        raise ValueError(f"a critic must be a function or a Stable-Baselines3 model, got a {type(critic).__name__}")
    if raw is not None:
        raw = validation.flag("raw", raw)
    found = sb3.wrapping(problem, None, None if raw else env)
    if raw is None and (found.changes_observations or found.may_change_rewards):
        raise ValueError(
            "env= scales observations or rewards; pass raw=False if this critic learned behind it, or raw=True if it "
            "takes raw observations and returns values in raw units"
        )
    if raw is False and env is None:
        raise ValueError("raw=False needs the environment that the critic learned behind; pass env= to true_values")
    count = len(observations)
    with Parts(critic).evaluating():
        answer = holders.called(critic, _seen(found, observations), "critic")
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
    return _in_raw_units(values, *found.reward_units(), gamma)


def in_context(critic: Foreign, actor: Foreign, env: object) -> tuple[Foreign, object]:
    """The model to read, and the environment to read it behind. ``actor`` and ``env`` are those of the policy."""
    networks = sb3.networks(actor)
    if any(
        critic is each
        for each in (actor, networks, *(getattr(networks, name, None) for name in ("q_net", "quantile_net")))
    ):
        return actor, env
    own = take_apart(sb3.own_env(critic))
    return critic, None if own.scalers or own.vector or own.single else env


def of_model(
    problem: Problem, model: Foreign, env: object, gamma: float, observations: Array, actions: Array
) -> Floats:
    """In raw units. ``actions`` are those of the policy whose values are known, or its probabilities."""
    found, policy = sb3.wrapping(problem, model, env), sb3.networks(model)
    own = Wrapping(problem, take_apart(sb3.own_env(model)))  # an environment for evaluation has seen other rewards
    unit, shift = _reward_units(model, own if not own.is_bare and own.may_change_rewards else found)
    if getattr(model, "gamma", gamma) != gamma:
        _LOG.warning("The critic learned at gamma = %g, and is held to the truth at gamma = %g.", model.gamma, gamma)
    if hasattr(model, "ent_coef") and hasattr(policy, "critic_target"):
        _LOG.warning("This critic learned a soft Q. Its entropy bonus is not taken out, and so counts as bias.")
    with Parts(model).evaluating():
        values = _read(model, found, _seen(found, observations), actions)
    return _in_raw_units(values, unit, shift, getattr(model, "gamma", gamma))


def _read(model: Foreign, found: Wrapping, seen: Foreign, actions: Array) -> Array:
    policy, is_table = sb3.networks(model), actions.shape[1:] > (1,)
    if hasattr(policy, "predict_values") and not hasattr(policy, "lstm_actor"):
        return np.asarray(detached(policy.predict_values(as_input(policy, seen))))
    if found.changes_actions:
        raise ValueError("a Q-function behind an action wrapper cannot be asked; pass a function as the critic")
    if sb3.has_q_table(policy):
        table = sb3.q_values(policy, as_input(policy, seen))
        return np.asarray((table * actions).sum(axis=1) if is_table else table[np.arange(len(table)), actions])
    if is_module(getattr(policy, "critic_target", None)) and not is_table:
        values = policy.critic(as_input(policy, seen), as_input(policy, actions))
        return np.asarray(detached(values[0] if isinstance(values, tuple) else values.mean(dim=(1, 2))))
    if hasattr(model, "predict_value") and not is_table:  # d3rlpy's
        return np.asarray(model.predict_value(seen, actions))
    cure = "pass PPO, A2C, DQN, QR-DQN, DDPG, TD3, SAC or TQC, or a function from observations to values"
    if hasattr(policy, "vf_state"):
        cure = "for SBX's PPO, pass lambda obs: model.policy.vf.apply(model.policy.vf_state.params, obs)"
    raise ValueError(f"the critic of a {type(model).__name__} cannot be read here; {cure}")


def _seen(found: Wrapping, observations: Array) -> Foreign:
    if found.has_memory:
        raise ValueError("behind these wrappers a critic depends on more than the current observation")
    return found.show(observations)[0]


def _in_raw_units(values: Array, unit: float, shift: float, gamma: float) -> Floats:
    return np.asarray(unit * values.ravel().astype(float) + (shift / (1 - gamma) if gamma < 1 else 0))


def _reward_units(model: Foreign, found: Wrapping) -> tuple[float, float]:
    if found.stack.scalers:
        return found.reward_units()
    if hasattr(model, "reward_units"):  # as a run folder's model.zip stores them
        unit, shift = model.reward_units
        return unit, shift
    if sb3.had_normalizer(model) or (
        sb3.is_ours(model) and sb3.own_env(model) is None and not found.may_change_rewards
    ):
        raise ValueError(f"the critic learned scaled rewards, and their scale was not loaded with it; {sb3.CURE}")
    return found.reward_units()
