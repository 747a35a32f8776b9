"""The suite ``memory``: channels whose state is hidden from the agent."""

from etc_gym._base import Keywords
from etc_gym._tasks.channel import DUTY_CYCLE
from etc_gym._tasks.records import Suite, TaskSpec, sensor

_TARIFF = {"kind": "announced", "prices": [0.25, 1, 4], "change": 0.02}
_BEACON = {"kind": "clock", "prices": [4] * 8 + [0.25] * 8 + [4] * 8}
_SHADOWS = {"kind": "fading", "prices": [0.25, 4], "move": 0.005, "noisy": [[0.6, 0.4], [0.4, 0.6]]}
_QUEUE = {"idle": [[0.99, 0.01], [0.01, 0.99]], "delivery": [0.98, 0.7], "price": [0.25, 4], "showing": []}
_PRICED = sensor("double-integrator", 20.0, 8, 0.15)
_UNPRICED = sensor("unstable-scalar", 0.0, 20, 0.25)


def _task(settings: Keywords, channel: Keywords, reward_threshold: float, memoryless: float) -> TaskSpec:
    """``memoryless`` is the best score known for a policy of the current observation. It is no bound."""
    return TaskSpec(
        settings | {"discount": 0.99, "channel": [channel]},
        reward_threshold,
        reference_scores={"best found without memory": memoryless},
    )


SUITE = Suite(
    "memory",
    {
        "Tariff": _task(_PRICED, _TARIFF, -8381.81, memoryless=0.382),
        "Beacon": _task(_PRICED, _BEACON, -11040, memoryless=0.339),
        "Budget": _task(_UNPRICED, DUTY_CYCLE | {"showing": []}, -1398.9, memoryless=0.639),
        "Shadowing": _task(_PRICED, _SHADOWS, -9765.63, memoryless=0.518),
        "Congestion": _task(_PRICED, _QUEUE, -12790.2, memoryless=0.453),
    },
    default_agents=("ppo-lstm", "ppo-stack", "ppo-continuous-mlp", "ppo-belief-control"),
    near_optimum=0.5,
)
