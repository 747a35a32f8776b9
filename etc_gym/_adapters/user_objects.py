"""Recognise and convert the objects of other libraries.

torch is never imported here. If it is not in ``sys.modules``, no object of the user's can come from it.
"""

import random
import re
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from etc_gym._base import Array

UserObject = Any
"""A user's module, model, tensor, distribution or environment."""


def is_module(value: object) -> bool:
    """Whether a value is a torch module."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].nn.Module)


def is_sb3(value: object) -> bool:
    """Whether a value is a Stable-Baselines3 model."""
    return hasattr(type(value), "get_vec_normalize_env")


def has_stock_predict(value: object) -> bool:
    """Whether an object's ``predict`` is Stable-Baselines3's own, which keeps no state and calls only the networks."""
    package = getattr(getattr(type(value), "predict", None), "__module__", "")
    return str(package).startswith(("stable_baselines3.", "sb3_contrib."))


def generator_factory(generator: UserObject) -> Callable[[int], object] | None:
    """If given a random generator, return a function from a seed to a new one of its kind. Otherwise ``None``."""
    if (torch := sys.modules.get("torch")) and type(generator) is torch.Generator:
        return lambda seed: torch.Generator(generator.device).manual_seed(seed)
    if isinstance(generator, np.random.Generator):
        return np.random.default_rng
    return type(generator) if type(generator) in (np.random.RandomState, random.Random) else None


def as_input(module: UserObject, batch: UserObject, as_indices: bool = False) -> UserObject:
    """Convert an array, or a dict of arrays, to tensors with the dtype and device of a torch module.

    With ``as_indices``, integers become int64 instead.
    """
    if isinstance(batch, dict):
        return {key: as_input(module, each, as_indices) for key, each in batch.items()}
    torch = sys.modules["torch"]
    tensor = torch.tensor(batch)
    like = next(module.parameters(), torch.zeros(0))
    return tensor.to(like.device, torch.int64 if as_indices and not tensor.is_floating_point() else like.dtype)


def call_with_tensors(
    function: Callable[[UserObject], UserObject], module: UserObject, batch: UserObject
) -> UserObject:
    """Call a function that runs a torch module, on a batch converted for that module.

    Integer observations are floats to a linear layer, but indices to an embedding, ``one_hot`` or a table. We pass
    floats first, and pass the integers if torch asks for them.
    """
    try:
        return function(as_input(module, batch))
    except (RuntimeError, IndexError) as error:
        if not re.search("long|int64", str(error), re.IGNORECASE):
            raise
    return function(as_input(module, batch, as_indices=True))


def detached(value: UserObject) -> UserObject:
    """Convert a tensor, or a list of tensors, to NumPy. Anything else is returned as it is."""
    if isinstance(value, list | tuple) and value and hasattr(value[0], "detach"):
        return [detached(each) for each in value]
    if not hasattr(value, "detach"):
        return value
    return (value.float() if str(value.dtype) == "torch.bfloat16" else value).detach().cpu().numpy()


def map_arrays(function: UserObject, *batches: UserObject) -> UserObject:
    """Apply a function array by array to batches that may be dicts or tuples of arrays, keeping the structure."""
    if isinstance(first := batches[0], dict):
        return {key: map_arrays(function, *(each[key] for each in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(map_arrays(function, *parts) for parts in zip(*batches, strict=True))
    return None if first is None else function(*batches)


def rows_of(batch: UserObject, rows: Array | slice) -> UserObject:
    """Select rows from a batch that may be a dict or a tuple of arrays."""
    return map_arrays(lambda array: array[rows], batch)
