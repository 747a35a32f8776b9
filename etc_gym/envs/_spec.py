"""Keep ``env.spec.to_json()`` working when keywords hold arrays, paths or a ``Plant``."""

import dataclasses
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from etc_gym._model import Problem


class PlainSpec:
    """An environment's ``spec`` attribute, which Gymnasium sets after construction, with keywords as plain data."""

    def __get__(self, env: Any, owner: type | None = None) -> EnvSpec | None:
        return None if env is None else vars(env).get("_spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        if spec is not None:
            kwargs = {key: _plain(env.problem, key, value) for key, value in spec.kwargs.items()}
            spec = dataclasses.replace(spec, kwargs=kwargs)
        env._spec = spec


def _plain(problem: Problem, key: str, value: Any) -> Any:
    if key == "plant" and not isinstance(value, str):
        return problem.plant.to_dict()
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic | np.ndarray) else value
