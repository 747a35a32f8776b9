"""Policies that see a whole network, and act for all its sensors."""

from dataclasses import dataclass

from etc_gym._adapters import sb3
from etc_gym._adapters.policy_adapter import PolicyAdapter
from etc_gym._adapters.user_objects import UserObject
from etc_gym._adapters.wrappers import Wrapping
from etc_gym._model import Problem


@dataclass(frozen=True)
class Joint:
    """Marks a policy of a whole network, for ``estimate``. An unmarked one is taken to be local.

    Args:
        policy: from whole observations (k, n·D) to actions (k, n). It is a function, an object with ``predict``, or a
            ``Recurrent``.
    """

    policy: UserObject

    def __post_init__(self) -> None:
        if not (callable(self.policy) or hasattr(self.policy, "predict")):
            raise ValueError(f"Joint takes a function or a model, got a {type(self.policy).__name__}")

    def __call__(self, *arguments: UserObject) -> UserObject:
        """Call the function or the ``Recurrent`` that this marks."""
        return self.policy(*arguments)


class JointAdapter(PolicyAdapter):
    """A joint policy, which is called as a local one is. Of wrappers, only a ``VecNormalize`` is applied."""

    def _wrapping(self, problem: Problem, model: UserObject, env: object) -> Wrapping:
        return sb3.normalizers_only(problem, model, env)
