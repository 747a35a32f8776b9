"""The environment and the exact score as pure JAX functions, in the manner of gymnax."""

from importlib.util import find_spec

if not find_spec("jax"):
    raise ImportError('etc_gym.jax needs the extra etc-gym[jax]; in the etc-gym checkout, run pip install ".[jax]"')

from etc_gym.jax._environment import Environment
from etc_gym.jax._jaxmarl import JaxMARLEnv
from etc_gym.jax._make import make
from etc_gym.jax._pytrees import Params, State

__all__ = ["Environment", "JaxMARLEnv", "Params", "State", "make"]
