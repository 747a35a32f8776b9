"""A policy or a critic as other libraries hold it, turned into a plain function."""

from etc_gym._adapters import critics
from etc_gym._adapters.holders import NotExactError, PolicyAdapter, check_kind
from etc_gym._adapters.modes import detached, seeded
from etc_gym._adapters.recurrent import Recurrent
from etc_gym._adapters.repeatability import batch_size, interview, shares_draws
from etc_gym._adapters.rigs import Rig
from etc_gym._adapters.wrappers import FEEDBACK

__all__ = [
    "FEEDBACK",
    "NotExactError",
    "PolicyAdapter",
    "Recurrent",
    "Rig",
    "batch_size",
    "check_kind",
    "critics",
    "detached",
    "interview",
    "seeded",
    "shares_draws",
]
