"""The suite ``ladder``: how long, and how much, an agent remembers. Each family of tasks turns one knob."""

from etc_gym._base import Keywords
from etc_gym._model import EPISODE_STEPS
from etc_gym._tasks import memory
from etc_gym._tasks.channel import on_channel
from etc_gym._tasks.records import Suite, TaskSpec, sensor

_SENSOR = sensor("double-integrator", 20.0, 8, 0.15)
_BLIND = "best schedule that ignores the link"


def _recall(mean_wait: int, reward_threshold: float, blind: float) -> TaskSpec:
    """Hold one message for ``mean_wait`` steps on average."""
    channel: Keywords = {"kind": "announced", "prices": [0.25, 1, 4], "change": 1 / mean_wait, "at_start": True}
    return TaskSpec(
        on_channel(_SENSOR, channel),
        reward_threshold,
        reference_scores={_BLIND: blind},
        parameters={"L": mean_wait},
        episode_steps=max(EPISODE_STEPS, 4 * mean_wait),
    )


def _forecast(steps: int, reward_threshold: float, blind: float) -> TaskSpec:
    """Hold ``steps`` bits in order, and renew one at each step."""
    channel: Keywords = {"kind": "forecast", "prices": [0.25, 4], "steps": steps}
    return TaskSpec(
        on_channel(_SENSOR, channel), reward_threshold, reference_scores={_BLIND: blind}, parameters={"k": steps}
    )


SUITE = Suite(
    "ladder",
    {
        "Recall16": _recall(16, -8239.83, blind=0.255),
        "Recall64": _recall(64, -8298.73, blind=0.271),
        "Recall256": _recall(256, -21293, blind=0.275),
        "Recall1024": _recall(1024, -85231.7, blind=0.276),
        "Forecast1": _forecast(1, -6945.45, blind=0.095),
        "Forecast2": _forecast(2, -6933.08, blind=0.094),
        "Forecast4": _forecast(4, -6936.89, blind=0.094),
        "Forecast6": _forecast(6, -6953.03, blind=0.094),
    },
    default_agents=("jax-ppo-gru",),
    budget=memory.SUITE.budget,
    near_optimum=memory.SUITE.near_optimum,
)
