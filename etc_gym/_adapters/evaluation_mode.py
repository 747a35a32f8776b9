"""Run a user's code without side effects: in evaluation mode, with buffers and random states restored after.

torch and Flax are never imported here. They matter only if the user has already loaded them.
"""

import contextlib
import gc
import pickle
import random
import sys
import threading
from collections import deque
from collections.abc import Iterator
from itertools import islice
from types import CodeType, FunctionType, ModuleType

import numpy as np

from etc_gym._adapters.user_objects import UserObject, generator_factory, has_stock_predict, is_module, is_sb3

_MAX_OBJECTS = 500
"""The search for a policy's networks and generators stops once it has found this many objects."""
_MAX_REFERENTS = 100
"""The most items that the search takes from one container."""


class Components:
    """The networks and random generators that a policy can reach through attributes, closures and globals.

    ``extra`` is searched too. ``uses_jax`` says whether anything found comes from JAX or Flax.
    """

    def __init__(self, root: UserObject, extra: object = None) -> None:
        self._root = root
        self._is_evaluating = False
        self._is_torch = is_module(root) or is_sb3(root)
        found = _reachable(root) + _reachable(extra)
        self._modules = list(filter(is_module, found))
        nnx = sys.modules.get("flax.nnx")
        flax = [each for each in found if nnx and isinstance(each, nnx.Module)]
        self._flax = [node for each in flax if nnx for _, node in nnx.iter_graph(each) if isinstance(node, nnx.Module)]
        self._generators = list(filter(generator_factory, found))
        packages = [each.__name__ if isinstance(each, ModuleType) else str(type(each).__module__) for each in found]
        self.uses_jax = bool(flax) or any(package.startswith(("jax", "flax")) for package in packages)

    def random_state(self) -> object:
        """A snapshot of every generator that the policy may use. Two snapshots differ if it drew between them.

        A JAX key is replaced rather than updated, so the keys are searched for again each time.
        """
        _, key, *position = np.random.get_state()  # noqa: NPY002
        torch = sys.modules.get("torch")
        own = [each.get_state().tolist() if hasattr(each, "device") else each for each in self._generators]
        if self.uses_jax and (jax := sys.modules.get("jax")):
            arrays = [each for each in _reachable(self._root) if isinstance(each, jax.Array)]
            own += [repr(each) for each in arrays if str(each.dtype).startswith(("key", "uint32"))]
        shared = np.array(key).tobytes(), position, random.getstate(), torch and bytes(torch.get_rng_state().numpy())
        return shared, pickle.dumps(own)

    @contextlib.contextmanager
    def evaluating(self) -> Iterator[None]:
        """Put the networks in evaluation mode, and restore their modes and buffers on exit.

        In training mode BatchNorm would mix the rows of a batch and overwrite the user's statistics. In nested uses
        only the outermost restores, because a policy's memory would go unnoticed if it were wiped after each call.
        """
        if self._is_evaluating:
            yield
            return
        thread = threading.get_ident()
        torch = sys.modules.get("torch")
        switched: dict[int, UserObject] = {}  # holding each module keeps its id from being reused
        with contextlib.ExitStack() as stack:

            def set_until_exit(owner: UserObject, name: str, value: bool) -> None:
                if (before := getattr(owner, name, value)) is not value:
                    stack.callback(setattr, owner, name, before)
                    setattr(owner, name, value)

            def switch_to_evaluation(module: UserObject, *_: object) -> None:
                if threading.get_ident() != thread or id(module) in switched:
                    return
                for each in module.modules():
                    switched[id(each)] = each
                    set_until_exit(each, "training", False)
                    for name, buffer in each.named_buffers(recurse=False):
                        stack.callback(_restore_buffer, each, name, buffer, buffer.clone())

            set_until_exit(self, "_is_evaluating", True)
            if torch and self._is_torch:
                stack.enter_context(torch.no_grad())
            elif torch:  # a function may need gradients, and may call modules that were not found
                stack.enter_context(torch.nn.modules.module.register_module_forward_pre_hook(switch_to_evaluation))
            for module in self._modules:
                switch_to_evaluation(module)
            for node in self._flax:
                set_until_exit(node, "use_running_average", True)
                set_until_exit(node, "deterministic", True)
                for each in vars(node).values():
                    if type(each).__name__ == "BatchStat":
                        stack.callback(each.__setitem__, ..., each[...])
            yield


def _restore_buffer(module: UserObject, name: str, buffer: UserObject, value: UserObject) -> None:
    """Restore a module's buffer to its saved value.

    Evaluation mode does not protect every buffer: a traced module keeps the mode that it was traced in, and a user's
    module may update itself in any mode.
    """
    if not buffer.is_sparse and not buffer.equal(value):
        buffer.data.copy_(value)
    if getattr(module, name, buffer) is not buffer:
        setattr(module, name, buffer)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, and restore their states on exit."""
    with contextlib.ExitStack() as stack:
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        stack.callback(random.setstate, random.getstate())
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


def _reachable(root: UserObject) -> list[UserObject]:
    """The objects that ``root`` refers to, directly or not, by a breadth-first search of bounded size."""
    found = [root]
    known = {id(root)}
    for each in found:  # grows as it goes, nearest first
        if len(found) >= _MAX_OBJECTS:
            break
        for part in _referents(each):
            if id(part) not in known and not isinstance(part, str | int | float | np.ndarray | type):
                known.add(id(part))
                found.append(part)
    return found


def _referents(value: UserObject) -> list[UserObject]:
    """The objects that a value refers to directly, as far as they could be or hold a network or a generator."""
    if has_stock_predict(value):
        return [getattr(value, "policy", None)]
    if isinstance(value, list | tuple | deque):  # it may be a replay buffer
        return list(islice(value, _MAX_REFERENTS))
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
    return gc.get_referents(value)[:_MAX_REFERENTS] + [each for each in methods if isinstance(each, FunctionType)]
