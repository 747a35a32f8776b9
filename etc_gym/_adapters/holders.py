"""A policy, however it is held, as a function from raw observations to an array of actions or probabilities."""

import inspect
import sys
from typing import Literal

import numpy as np

from etc_gym._adapters import sb3
from etc_gym._adapters.modes import Foreign, Parts, as_input, detached, has_stock_predict, is_module, is_sb3
from etc_gym._adapters.recurrent import Recurrent
from etc_gym._base import Array, Keywords
from etc_gym._model import Problem

_FEW, _MANY = 64, 1024
"""The sizes to which batches are padded for JAX, which compiles a function anew for each."""
_HIDDEN = object()
"""Stands for the state of a policy that returns none, and that may keep its own until ``episode_start``."""
_ONE_AT_A_TIME = (
    "the {role} seems to take one observation, but it is given a batch (k, 2+F); "
    "pass lambda batch: [{role}(each) for each in batch]"
)
_FOR_CLEANRL = (
    "for a CleanRL agent, pass lambda obs: agent.actor(torch.as_tensor(obs)).argmax(1), or .softmax(1) for its random "
    "policy, or with continuous actions lambda obs: agent.actor_mean(torch.as_tensor(obs))"
)


class NotExactError(ValueError):
    """The policy has a score, but only ``estimate`` can give it."""


class PolicyAdapter:
    """``owner`` is the model behind the policy, where there is one."""

    def __init__(self, problem: Problem, policy: Foreign, env: object, deterministic: bool) -> None:
        self._problem, self._policy, self.deterministic, self._env = problem, policy, deterministic, env
        self._is_model = hasattr(policy, "predict")
        self._accepted = inspect.signature(policy.predict).parameters if self._is_model else {}
        self.owner = policy if self._is_model else getattr(getattr(policy, "func", policy), "__self__", None)
        # A model's own method takes what the model saw, so the model's state is checked all the same.
        model = self.owner if self._is_model or is_sb3(self.owner) else None
        self.wrapping = sb3.wrapping(problem, model, env, masked="action_masks" in self._accepted)
        self.parts = Parts(policy, self.wrapping.stack.shared)
        self.may_hide_state = "episode_start" in self._accepted and not has_stock_predict(policy)

    def __call__(self, observations: Array) -> Array:
        """The exact answer in each state, whatever came before it."""
        if isinstance(self._policy, Recurrent) or hasattr(sb3.networks(self.owner), "lstm_actor"):
            raise self.refusal("the policy is recurrent")
        if self.wrapping.has_memory:
            raise self.refusal("behind these wrappers a policy depends on more than the current observation")
        if not self.deterministic and not self._is_model:
            raise ValueError("deterministic=False is for a Stable-Baselines3 model; return probabilities (k, N)")
        if not self.parts.uses_jax or (count := len(observations)) == 1:
            return self._exact(observations)
        size = _FEW if count <= _FEW else _MANY
        batches = np.resize(observations, (-(-count // size), size, observations.shape[1]))
        return np.concatenate([self._exact(each) for each in batches])[:count]

    def refusal(self, cause: str) -> NotExactError:
        options = ", env=env" * (self._env is not None) + ", deterministic=False" * (not self.deterministic)
        call = f"etc_gym.estimate(problem, {'model' if self.owner is not None else 'policy'}{options})"
        return NotExactError(f"{cause}, so evaluate has no exact score for it; use {call}")

    def answer(self, seen: Foreign, masks: Array | None, count: int, state: Foreign = None) -> tuple[Array, Foreign]:
        """To what the wrappers show: its actions or probabilities, and its next state. It may sample."""
        policy, accepted = self._policy, self._accepted
        if isinstance(policy, Recurrent):
            answer, state = policy(as_input(policy.step, seen) if is_module(policy.step) else seen, state)
        elif not self._is_model:
            is_torchrl = is_module(policy) and hasattr(policy, "in_keys")
            answer = _torchrl_action(policy, seen) if is_torchrl else called(policy, seen, "policy")
        elif not self.deterministic and sb3.has_q_table(sb3.networks(policy)):  # it tosses one coin for a whole batch
            answer = sb3.probabilities(self.wrapping, policy, seen, masks)
        else:
            options: Keywords = {} if masks is None else {"action_masks": masks}
            if "deterministic" in accepted or any(each.kind is each.VAR_KEYWORD for each in accepted.values()):
                options["deterministic"] = self.deterministic
            memory = {"state": None if state is _HIDDEN else state, "episode_start": np.full(count, state is None)}
            answer = policy.predict(seen, **options, **{key: memory[key] for key in memory if key in accepted})
            if "state" in accepted and isinstance(answer, tuple) and len(answer) == 2:
                answer, state = answer
            state = _HIDDEN if state is None and self.may_hide_state else state
        array = np.array(self._first_of(answer, count))
        if array.dtype == object:
            raise ValueError(f"the policy returned a {type(answer).__name__}; return its actions or probabilities")
        if not array.ndim and count > 1:
            raise ValueError(f"expected {count} actions, got one: {_ONE_AT_A_TIME.format(role='policy')}")
        return array, state

    def is_table(self, answer: Array) -> bool:
        return answer.ndim == 2 and answer.shape[1] > max(1, np.prod(self.wrapping.action_space.shape))

    def as_actions(self, answer: Array, count: int) -> Array:
        """In the form that the outermost wrapper takes."""
        space = self.wrapping.action_space
        if answer.size != count * np.prod(space.shape) or answer.shape[:1] not in ((count,), ()):
            raise ValueError(f"expected {count} action(s) of {space}, got an array of shape {answer.shape}")
        if answer.dtype.kind not in "iuf" or not np.isfinite(answer).all():
            raise ValueError(f"an action must be a finite number, got {answer.flat[np.argmax(answer != answer)]}")
        if not self.wrapping.changes_actions:
            check_kind(self._problem, answer, "the policy returned")
        is_whole = space.dtype.kind != "f" and not (answer % 1).any()
        return answer.reshape(count, *space.shape).astype(np.int64 if is_whole else np.result_type(answer, np.float32))

    def _exact(self, observations: Array) -> Array:
        found, count, state = self.wrapping, len(observations), None
        seen, masks = found.show(observations)
        with self.parts.evaluating():
            if self.deterministic:
                answer, state = self.answer(seen, masks, count)
            elif isinstance(chances := sb3.probabilities(found, self._policy, seen, masks), str):
                raise self.refusal(chances)
            else:
                answer = chances
        if state is not None and state is not _HIDDEN:
            raise self.refusal("the policy is recurrent")
        if not found.is_bare:
            is_table = self.is_table(answer)
            arrived = (
                found.moved(observations, answer)
                if is_table
                else found.play(observations, self.as_actions(answer, count)).arrived
            )
            if arrived is None:
                raise self.refusal("the wrappers turn the policy's answers into no fixed chances of thresholds")
            answer = arrived if is_table else arrived.squeeze(1) if arrived.shape[1] == 1 else arrived
        check_kind(self._problem, answer, "the policy returned")
        return answer

    def _first_of(self, answer: Foreign, count: int) -> object:
        """The part of an answer that says what the policy does."""
        if isinstance(answer, tuple) and answer and _has_rows(answer[0]):  # otherwise it is itself a batch of actions
            first, *others = answer
            shapes = [tuple(getattr(each, "shape", [-1])) for each in others if each is not None]
            is_table = hasattr(first, "probs") or tuple(np.shape(first)) == (count, self._problem.n_thresholds)
            if shapes and not (is_table and shapes in ([(count,)], [(count, 1)])):
                raise ValueError(_several(len(answer)))
            answer = first
        elif isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
            answer = answer[0]
        return detached(getattr(answer, "probs", answer))


def check_kind(problem: Problem, actions: Array, source: str) -> None:
    """A lattice index would be clipped to the largest threshold."""
    if problem.continuous and actions.dtype.kind in "iu" and (actions > 1).any():
        raise ValueError(f"{source} the discrete action {actions.max()}, but the problem is continuous")


def called(function: Foreign, seen: Array, role: Literal["policy", "critic"]) -> object:
    batch = as_input(function, seen) if is_module(function) else seen
    try:
        return function(batch)
    except Exception as error:
        if cause := _cause(function, batch, error, role):
            raise ValueError(cause) from error
        raise


def _has_rows(value: Foreign) -> bool:
    return bool(getattr(value, "shape", ())) or hasattr(value, "probs")


def _several(count: int) -> str:
    pick = "if the first is its actions or its probabilities, pass lambda obs: policy(torch.as_tensor(obs))[0]"
    if count > 2:
        return f"the policy returned {count} values; {pick}; {_FOR_CLEANRL}"
    return (
        "the policy returned a second value beside its actions. If that is a recurrent state, pass the model, or "
        f"etc_gym.Recurrent(step), to etc_gym.estimate. Otherwise, {pick}"
    )


def _cause(policy: Foreign, batch: Foreign, error: Exception, role: str) -> str | None:
    """Why a call failed, where that can be told."""
    if hasattr(getattr(policy, "__self__", policy), "get_action_and_value"):
        cure = _FOR_CLEANRL if role == "policy" else "pass lambda obs: agent.get_value(torch.as_tensor(obs))"
        return f"the agent cannot be called on observations; {cure}"
    if hasattr(policy, "forward_inference"):
        return (
            'for an RLlib module, pass lambda obs: module.forward_inference({"obs": torch.as_tensor(obs)})'
            '["action_dist_inputs"].argmax(1), or with continuous actions [:, :1] in place of .argmax(1)'
        )
    if hasattr(policy, "compute_action"):
        return "for a Tianshou policy, pass lambda obs: policy(Batch(obs=obs, info={})).act"
    if isinstance(batch, np.ndarray) and "Tensor" in str(error) and "numpy.ndarray" in str(error):
        return "a function is given a NumPy array; pass lambda obs: function(torch.as_tensor(obs))"
    try:
        takes_one = np.size(detached(policy(batch[0]))) > 0
    except Exception:  # the first error is the one to report
        return None
    cause = _ONE_AT_A_TIME.format(role=role)
    return f"{cause} ({type(error).__name__}: {error})" if takes_one else None


def _torchrl_action(actor: Foreign, seen: Array) -> object:
    tensordict = sys.modules["tensordict"]
    if len(actor.in_keys) != 1 or "action" not in actor.out_keys:
        raise ValueError(
            f"a TorchRL actor needs one input and the output 'action', but this one maps {actor.in_keys} to "
            f"{actor.out_keys}; pass a recurrent one to etc_gym.estimate, as a Recurrent"
        )
    data = tensordict.TensorDict({actor.in_keys[0]: as_input(actor, seen)}, batch_size=[len(seen)])
    with tensordict.nn.set_interaction_type(tensordict.nn.InteractionType.DETERMINISTIC):
        return actor(data)["action"]
