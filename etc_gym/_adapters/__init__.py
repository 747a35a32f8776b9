"""Turn the policies, critics and wrappers of other libraries into plain functions of raw observations.

A raw observation is a row (age, threshold, F features of the channel), as the unwrapped environment gives it. A wrapped
observation is what the user's wrappers make of it. N is the number of thresholds on the lattice.
"""

from etc_gym._adapters import critics
from etc_gym._adapters.evaluation_mode import seeded
from etc_gym._adapters.joint import Joint, JointAdapter
from etc_gym._adapters.policy_adapter import NotExactError, PolicyAdapter, check_action_kind
from etc_gym._adapters.recurrent import Recurrent
from etc_gym._adapters.repeatability import batch_size, checked_queries, shares_draws
from etc_gym._adapters.replay import FEEDBACK
from etc_gym._adapters.user_objects import detached
from etc_gym._adapters.wrapped_batch import WrappedBatch

__all__ = [
    "FEEDBACK",
    "Joint",
    "JointAdapter",
    "NotExactError",
    "PolicyAdapter",
    "Recurrent",
    "WrappedBatch",
    "batch_size",
    "check_action_kind",
    "checked_queries",
    "critics",
    "detached",
    "seeded",
    "shares_draws",
]
