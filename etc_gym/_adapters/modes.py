"""Run a user's code for its answers alone. torch and Flax are never imported here: if loaded, the user loaded them."""

import contextlib
import gc
import pickle
import random
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from etc_gym._base import Array

Foreign = Any
"""A user's module, model, tensor, distribution or environment."""
_MOST_PARTS, _WIDEST = 500, 100


def is_module(value: object) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].nn.Module)


def is_sb3(value: object) -> bool:
    """Whether it is a model of Stable-Baselines3's."""
    return hasattr(type(value), "get_vec_normalize_env")


def has_stock_predict(value: object) -> bool:
    """Whether its ``predict`` is Stable-Baselines3's own, which keeps no state and asks the networks alone."""
    home = getattr(getattr(type(value), "predict", None), "__module__", "")
    return str(home).startswith(("stable_baselines3.", "sb3_contrib."))


def maker_of(generator: Foreign) -> Callable[[int], object] | None:
    """From a seed to a random generator of the same kind, if it is one."""
    if (torch := sys.modules.get("torch")) and type(generator) is torch.Generator:
        return lambda seed: torch.Generator(generator.device).manual_seed(seed)
    if isinstance(generator, np.random.Generator):
        return np.random.default_rng
    return type(generator) if type(generator) in (np.random.RandomState, random.Random) else None


def as_input(module: Foreign, batch: Foreign) -> Foreign:
    if isinstance(batch, dict):
        return {key: as_input(module, each) for key, each in batch.items()}
    torch = sys.modules["torch"]
    return torch.tensor(batch).to(next(module.parameters(), torch.zeros(0)))


def detached(value: Foreign) -> Foreign:
    """A tensor, or a list of tensors, in NumPy's terms."""
    if isinstance(value, list | tuple) and value and hasattr(value[0], "detach"):
        return [detached(each) for each in value]
    if not hasattr(value, "detach"):
        return value
    return (value.float() if str(value.dtype) == "torch.bfloat16" else value).detach().cpu().numpy()


class Parts:
    """The networks and generators that a policy can reach, through attributes, closures and the globals it names."""

    def __init__(self, holder: Foreign, beside: object = None) -> None:
        self._holder, self._is_evaluating, self._is_torch = holder, False, is_module(holder) or is_sb3(holder)
        found = _reachable(holder) + _reachable(beside)
        nnx, self._modules = sys.modules.get("flax.nnx"), list(filter(is_module, found))
        flax = [each for each in found if nnx and isinstance(each, nnx.Module)]
        self._flax = [node for each in flax if nnx for _, node in nnx.iter_graph(each) if isinstance(node, nnx.Module)]
        self._generators = list(filter(maker_of, found))
        homes = [each.__name__ if isinstance(each, ModuleType) else str(type(each).__module__) for each in found]
        self.uses_jax = bool(flax) or any(home.startswith(("jax", "flax")) for home in homes)

    def draws(self) -> object:
        """The state of the generators that it may draw from. JAX's keys are replaced, so they are sought anew."""
        (_, key, *position), torch = np.random.get_state(), sys.modules.get("torch")  # noqa: NPY002
        own = [each.get_state().tolist() if hasattr(each, "device") else each for each in self._generators]
        if self.uses_jax and (jax := sys.modules.get("jax")):
            arrays = [each for each in _reachable(self._holder) if isinstance(each, jax.Array)]
            own += [repr(each) for each in arrays if str(each.dtype).startswith(("key", "uint32"))]
        shared = np.array(key).tobytes(), position, random.getstate(), torch and bytes(torch.get_rng_state().numpy())
        return shared, pickle.dumps(own)

    @contextlib.contextmanager
    def evaluating(self) -> Iterator[None]:
        """Evaluation mode, and afterwards all as it was. BatchNorm would mix the rows, and overwrite its statistics.

        Only the outermost use puts things back, since a memory that was wiped after each call would not be noticed.
        """
        if self._is_evaluating:
            yield
            return
        thread, torch, met = threading.get_ident(), sys.modules.get("torch"), dict[int, Foreign]()
        with contextlib.ExitStack() as stack:

            def change(owner: Foreign, name: str, value: bool) -> None:
                if (before := getattr(owner, name, value)) is not value:
                    stack.callback(setattr, owner, name, before)
                    setattr(owner, name, value)

            def switch(module: Foreign, *_: object) -> None:
                for each in module.modules() if threading.get_ident() == thread and id(module) not in met else ():
                    change(met.setdefault(id(each), each), "training", False)
                    for name, buffer in each.named_buffers(recurse=False):
                        stack.callback(_put_back, each, name, buffer, buffer.clone())

            change(self, "_is_evaluating", True)
            if torch and self._is_torch:
                stack.enter_context(torch.no_grad())
            elif torch:  # a function may need gradients, and may call modules that were not found
                stack.enter_context(torch.nn.modules.module.register_module_forward_pre_hook(switch))
            for module in self._modules:
                switch(module)
            for node in self._flax:
                change(node, "use_running_average", True)
                change(node, "deterministic", True)
                for each in vars(node).values():
                    if type(each).__name__ == "BatchStat":
                        stack.callback(each.__setitem__, ..., each[...])
            yield


def _put_back(module: Foreign, name: str, buffer: Foreign, value: Foreign) -> None:
    """A traced module keeps the mode that it was traced in, and a user's own may update itself in any mode."""
    if not buffer.is_sparse and not buffer.equal(value):
        buffer.data.copy_(value)
    if getattr(module, name, buffer) is not buffer:
        setattr(module, name, buffer)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, and afterwards put them back."""
    with contextlib.ExitStack() as stack:
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        stack.callback(random.setstate, random.getstate())
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


def _reachable(holder: Foreign) -> list[Foreign]:
    found, known = [holder], {id(holder)}
    for each in found:  # grows as it goes, nearest first
        for part in _inside(each) if len(found) < _MOST_PARTS else ():
            if id(part) not in known and not isinstance(part, str | int | float | np.ndarray | type):
                known.add(id(part))
                found.append(part)
    return found


def _inside(value: Foreign) -> list[Foreign]:
    if has_stock_predict(value):
        return [getattr(value, "policy", None)]
    if isinstance(value, list | tuple | deque):  # it may be a replay buffer
        return list(islice(value, _WIDEST))
    if is_module(value):  # torch's own attributes are dicts and sets, and TorchScript holds nothing of Python's
        modules = [each for each in value.modules() if not isinstance(each, sys.modules["torch"].jit.ScriptModule)]
        return [part for each in modules for part in vars(each).values() if not isinstance(part, dict | set)]
    if isinstance(value, ModuleType) or str(type(value).__module__).startswith("etc_gym._model"):
        return []
    if type(value).__name__ == "ScriptMethod":
        return [sys.modules["torch.jit._recursive"].wrap_cpp_module(value.owner)]
    if isinstance(value, FunctionType):
        codes = [value.__code__, *(each for each in value.__code__.co_consts if isinstance(each, CodeType))]
        named = [value.__globals__.get(name) for code in codes for name in code.co_names]
        return [*named, *(value.__closure__ or ()), value.__defaults__, value.__kwdefaults__, vars(value)]
    methods = [getattr(type(value), name, None) for name in ("__call__", "predict")]
    return gc.get_referents(value)[:_WIDEST] + [each for each in methods if isinstance(each, FunctionType)]


def each_array(function: Foreign, *batches: Foreign) -> Foreign:
    """Apply a function to observations that may be dicts or tuples of arrays."""
    if isinstance(first := batches[0], dict):
        return {key: each_array(function, *(each[key] for each in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(each_array(function, *parts) for parts in zip(*batches, strict=True))
    return None if first is None else function(*batches)


def rows_of(batch: Foreign, rows: Array | slice) -> Foreign:
    return each_array(lambda array: array[rows], batch)
