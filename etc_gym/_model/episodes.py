"""What all the environments share beside their problem: the rewards, the time limit and the form of an id."""

EPISODE_STEPS = 400
REWARDS = ("stage", "realized", "expected")
DEFAULT_REWARD = "stage"


def env_id(name: str) -> str:
    """The Gymnasium id of the task with this name."""
    return f"etc_gym/{name}-v0"
