"""Take a user's environment apart, and keep a blueprint from which its wrappers can be built on another base."""

import contextlib
import io
import pickle
import sys
from dataclasses import dataclass, replace
from types import FunctionType, ModuleType

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from etc_gym._adapters.modes import Foreign, is_module, maker_of
from etc_gym._model import DEFAULT_REWARD, Problem

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "minari.", "rl_zoo3.", "etc_gym.", "etc_agents.")
_PASSIVE = """Autoreset DataCollector DictInfoToList HumanRendering Monitor OrderEnforcing PassiveEnvChecker RecordVideo
    PatchedTimeLimit RecordEpisodeStatistics RenderCollection TimeLimit VecCheckNan VecMonitor VecVideoRecorder _Metered
    _MeteredVector Wrapper VectorWrapper VecEnvWrapper VecEnv RemoteEstimationEnv RemoteEstimationVectorEnv""".split()  # noqa: SIM905
"""Left out of a copy, since they only end episodes, count or write files. Any other wrapper is tried out."""
_BATCHING = ("DummyVecEnv", "SubprocVecEnv", "SyncVectorEnv", "AsyncVectorEnv", "VecEnvAdapter")
_FETCH = "_etc_gym_stack"


class _Sink:
    """Stands for a file or a log, so that a copy writes to nothing of the user's."""

    def __getattr__(self, name: str) -> "_Sink":
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *args: object, **kwargs: object) -> None: ...


class Blueprint:
    """Of a run of layers, outermost first, whose last is the base. Pickling copies closures, as deepcopy does not."""

    def __init__(self, layers: list[Foreign], kept: list[Foreign]) -> None:
        self.classes, file, places = [type(each) for each in kept], io.BytesIO(), dict[int, int]()
        self.shared: list[object] = []
        for layer in reversed(layers):  # one that is left out stands for the next one in
            places[id(layer)] = len(kept) - sum(id(each) in places or each is layer for each in kept)

        def place(value: Foreign) -> int | None:
            """Of what is not pickled, among the layers and then among what is shared."""
            is_log = any(hasattr(type(value), name) for name in ("write", "writerow", "add_scalar"))
            if id(value) not in places and (is_log or _is_shared(value)):
                self.shared.append(_Sink() if is_log else value)
                places[id(value)] = len(kept) + len(self.shared)
            return places.get(id(value))

        type("Pickler", (cloudpickle.Pickler,), {"persistent_id": staticmethod(place)})(file).dump([*map(vars, kept)])
        self.data = file.getvalue()

    def build(self, base: Foreign, rng: np.random.Generator) -> list[Foreign]:
        """The layers, with generators of their own, and with running statistics frozen."""
        layers = [*map(object.__new__, self.classes), base]
        shared = [make(int(rng.integers(2**32))) if (make := maker_of(each)) else each for each in self.shared]
        loader = type("Unpickler", (pickle.Unpickler,), {"persistent_load": (layers + shared).__getitem__})
        for layer, state in zip(layers, loader(io.BytesIO(self.data)).load(), strict=False):
            vars(layer).update(state)
            if _is_normalizer(layer):  # its scale of rewards is read from the original
                layer.training = layer.norm_reward = False
            for each in (layer, state.get("wrapper")):  # a vectorised wrapper holds a single one
                if hasattr(type(each), "update_running_mean") or "update_running_mean" in getattr(each, "__dict__", ()):
                    each.update_running_mean = False
        return layers


@dataclass(frozen=True)
class Stack:
    """From the outside in: ``VecNormalize``, vector wrappers over so many copies, and each copy's own wrappers."""

    normalizers: tuple[Foreign, ...] = ()
    """Those on the outside, which are applied directly."""
    scalers: tuple[Foreign, ...] = ()
    """Every one."""
    vector: Blueprint | None = None
    copies: int = 1
    batching: str = ""
    """The library that batches single environments under the vector wrappers, if any does."""
    single: Blueprint | None = None
    reward: str = DEFAULT_REWARD
    space: Foreign = None
    """What the innermost environment observes."""
    unseen: str = ""
    """What could not be looked into."""
    least_count: float = np.inf
    """The fewest observations behind any running statistics, beyond those of one reset."""

    @property
    def shared(self) -> list[object]:
        """What the copies have in common with the user's own wrappers."""
        return [each for plan in (self.vector, self.single) if plan for each in plan.shared]

    def normalized(self, seen: Foreign) -> Foreign:
        for layer in reversed(self.normalizers):
            seen = layer.normalize_obs(seen)
        return seen


def take_apart(env: Foreign) -> Stack:
    """Where each copy has its own wrappers, those of the first are taken."""
    layers: list[Foreign] = []
    while env is not None and env not in layers:
        layers.append(env)
        own = getattr(env, "__dict__", {})
        held = (each for each in own.values() if isinstance(each, gym.Env | VectorEnv))
        env = own.get("venv", own.get("env", own.get("envs", next(held, None))))
        env = env[0] if isinstance(env, list) else env
    scalers = tuple(each for each in layers if _is_normalizer(each))
    count = min(map(_count, layers), default=np.inf)
    while len(layers) > 1 and _only_from(layers[0], (*_PASSIVE, *_BATCHING, "VecNormalize")):
        del layers[0]
    layers = [] if not layers or layers[-1] in scalers else layers  # as one is that was unpickled alone
    stack, outside = _below(layers) if layers else Stack(), tuple(each for each in scalers if each not in layers)
    return replace(stack, normalizers=outside, scalers=scalers, least_count=min(count, stack.least_count))


def _is_normalizer(layer: Foreign) -> bool:
    return hasattr(type(layer), "unnormalize_reward")


def _count(layer: Foreign) -> float:
    own = getattr(layer, "__dict__", {})
    statistics: Foreign = own["obs_rms"].values() if isinstance(own.get("obs_rms"), dict) else [own.get("obs_rms")]
    counts = [each.count - getattr(layer, "num_envs", 1) for each in statistics if hasattr(each, "count")]
    return float(min(counts, default=np.inf))


def _below(layers: list[Foreign]) -> Stack:
    last, own = layers[-1], getattr(layers[-1], "__dict__", {})
    if not all(isinstance(each, gym.Env | VectorEnv) or hasattr(each, "step_wait") for each in layers):
        raise ValueError(
            f"env must be an etc-gym environment, wrapped or not, or a VecNormalize, got a {type(layers[0]).__name__}"
        )
    split = sum(not isinstance(each, gym.Env) for each in layers)
    space = getattr(last, "single_observation_space", None) or getattr(last, "observation_space", None)
    found = Stack(single=_blueprint(layers[split:]), reward=own.get("_reward", DEFAULT_REWARD), space=space)
    if "processes" in own:
        found = _fetched(last)
    for each in layers[max(split - 1, 0) : split] + layers[-1:]:
        if not _only_from(each, (*_PASSIVE, *_BATCHING)):
            found = replace(found, unseen=f"the {type(each).__name__} inside")
    if not (vector := _blueprint(layers[:split])):
        return found
    is_native = split == len(layers) and "processes" not in own
    batching = "" if is_native else "gymnasium" if isinstance(layers[split - 1], VectorEnv) else "sb3"
    return replace(found, vector=vector, copies=layers[0].num_envs, batching=batching)


def _blueprint(layers: list[Foreign]) -> Blueprint | None:
    kept = [each for each in layers[:-1] if not _only_from(each, _PASSIVE)]
    return Blueprint(layers, kept) if kept else None


def _only_from(layer: Foreign, names: Foreign) -> bool:
    """Whether all that it does in a step is the code of these classes of the libraries', and in the same spaces."""
    if isinstance(layer, gym.Wrapper) and not type(layer).__module__.startswith(_LIBRARIES):
        inner = layer.env
        if (layer.observation_space, layer.action_space) != (inner.observation_space, inner.action_space):
            return False
    for name in ("reset", "step", "step_async", "step_wait", "action_masks"):
        method = getattr(layer, "__dict__", {}).get(name, getattr(type(layer), name, None))
        home, owner = str(getattr(method, "__module__", "")), getattr(method, "__qualname__", "").split(".")[0]
        if method is not None and not (home.startswith(_LIBRARIES) and owner in names):
            return False
    return hasattr(layer, "step")


def _is_shared(value: Foreign) -> bool:
    is_network = is_module(value) or hasattr(type(value), "predict")
    if isinstance(value, type | ModuleType | Problem) or is_network or maker_of(value):
        return True
    if isinstance(value, FunctionType | str | bytes | int | float | list | tuple | dict | np.ndarray | None):
        return False
    return type(value) not in cloudpickle.Pickler.dispatch_table and _fails(value.__reduce_ex__, 4)


def _fails(function: Foreign, argument: object) -> bool:
    with contextlib.suppress(Exception):
        function(argument)
        return False
    return True


def _fetched(envs: Foreign) -> Stack:
    if envs.closed or vars(envs).get("waiting"):
        return Stack(unseen="environments in other processes, which are closed or busy")
    envs.set_attr(_FETCH, _in_worker)
    data, *_ = envs.env_method(_FETCH) if hasattr(envs, "env_method") else envs.call(_FETCH)
    if isinstance(data, str):
        raise ValueError(f"the wrappers in other processes cannot be copied ({data}); pass as env= a copy in this one")
    stack: Stack = pickle.loads(data)
    return stack


def _in_worker() -> bytes | str:
    """Both libraries' workers call this as an attribute of their local ``env``. An exception would end the worker."""
    try:
        env = sys._getframe(1).f_locals["env"]  # noqa: SLF001 - documented
        vars(env).pop(_FETCH, None)
        stack = take_apart(env)
        if plan := stack.single:
            plan.shared = [None if _fails(cloudpickle.dumps, each) else each for each in plan.shared]
        return bytes(cloudpickle.dumps(stack))
    except Exception as error:
        return f"{type(error).__name__}: {error}"
