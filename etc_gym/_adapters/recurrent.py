"""Policies with memory."""

from collections.abc import Callable
from dataclasses import dataclass

from etc_gym._adapters.user_objects import UserObject


@dataclass(frozen=True)
class Recurrent:
    """A policy with memory, for ``estimate``.

    Args:
        step: from a batch of observations and the state to a batch of actions and the next state. The state is
            ``None`` at first, and after that whatever ``step`` returned.
    """

    step: Callable[[UserObject, UserObject], tuple[UserObject, UserObject]]

    def __post_init__(self) -> None:
        if not callable(self.step):
            raise ValueError(f"Recurrent takes a function step(observations, state), got a {type(self.step).__name__}")

    def __call__(self, observations: UserObject, state: UserObject = None) -> tuple[UserObject, UserObject]:
        result = self.step(observations, state)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise ValueError(f"a Recurrent's step must return (actions, state), got a {type(result).__name__}")
        return result[0], result[1]
