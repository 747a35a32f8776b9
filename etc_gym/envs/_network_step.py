"""One step of copies of a network: every sensor's own step, and the contention between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Array, Floats, Ints, Keywords, limits
from etc_gym._model import Network, NetworkLike, row_problems, sensor_kinds, spaces
from etc_gym._tasks import as_network
from etc_gym.envs._arithmetic import ARRAYS
from etc_gym.envs._kinds import Kinds
from etc_gym.envs._network_errors import NetworkErrors
from etc_gym.envs._network_rendering import NetworkDisplay
from etc_gym.envs._step import Simulator


def changed_network(
    network: NetworkLike | None, continuous: bool | None, contention: float | None, counts: ArrayLike | None
) -> Network:
    """The network that an environment's keywords describe. Those that are not ``None`` replace the network's own."""
    if network is None:
        raise ValueError("pass network=, with a Network, a task's name, or plain data or a file that describes one")
    given: Keywords = {"continuous": continuous, "contention": contention, "counts": counts}
    changes = {key: value for key, value in given.items() if value is not None}
    return replace(as_network(network), **changes) if changes else as_network(network)


def info_at_reset(network: Network) -> Keywords:
    """The ``info`` of a reset. It has a step's keys, each with a 0 for every sensor."""
    types = {"sent": bool, "delivered": bool, "threshold": float, "squared_error": float, "own_rewards": float}
    return {key: np.zeros(network.n_sensors, dtype) for key, dtype in types.items()}


class NetworkSimulator:
    """One ``Simulator`` over all n sensors of all the copies, whose values have the shape (copies, n).

    Raises:
        ValueError: if there would be too many numbers.
    """

    def __init__(self, network: Network, reward: str, copies: int) -> None:
        problems = row_problems(network)
        features = np.vstack([spaces.features(problem) for problem in problems])
        size = max(sum(problem.plant.C.shape) for problem in problems) + features.shape[1]
        if copies * network.n_sensors * size > limits.MAX_BATCH_NUMBERS:
            raise ValueError(
                f"{copies:,} copies of {network.n_sensors:,} sensors, with {size:,} states, outputs and features each, "
                f"pass the limit of {limits.MAX_BATCH_NUMBERS:,} numbers; lower num_envs or counts"
            )
        self._contention = network.contention
        self._uses_chances = reward == "expected"
        self._errors = NetworkErrors(network, copies)
        kinds = Kinds[Array](problems, ARRAYS, np.tile(sensor_kinds(network), (copies, 1)))
        self._simulator = Simulator[Array](kinds, reward, self._errors)
        assert self._simulator.channel is not None
        self._channel = self._simulator.channel
        self._row_templates = np.pad(features, ((0, 0), (2, 0)))
        """For each channel state of each kind, its row, with 0 for the age and the threshold."""

    def restart(self, rng: np.random.Generator, mask: Array, reseed: bool) -> None:
        """Begin a new episode for the copies in ``mask``. With ``reseed``, all take new streams of noise."""
        self._errors.restart(rng, mask, reseed)
        self._simulator.restart_some(mask[:, None])
        self._channel.restart(rng, mask[:, None], reseed or bool(mask.all()))

    def step(self, levels: Ints, displays: Sequence[NetworkDisplay]) -> tuple[Floats, Keywords]:
        """Apply the levels (copies, n), and show the first copies on the displays.

        Returns:
            The team rewards (copies,), and the info, whose values have the shape (copies, n).
        """
        simulator = self._simulator
        chances = simulator.chance_of_sending(levels) if self._uses_chances else None
        own_rewards, sent, delivered, threshold, squared_error = simulator.step(levels)
        # Given the state and the actions the sensors are independent, so the mean of a product is that of the chances.
        load = sent.astype(float) if chances is None else chances
        others = load.sum(axis=1, keepdims=True) - load
        own_rewards -= self._contention * load * others
        for copy, display in enumerate(displays):
            display.record(simulator.age[copy] == 0, sent[copy], delivered[copy])
        info = {
            "sent": sent,
            "delivered": delivered,
            "threshold": threshold,
            "squared_error": squared_error,
            "own_rewards": own_rewards,
        }
        return own_rewards.sum(axis=1) / levels.shape[1], info

    def observe(self) -> Array:
        """The observations, of shape (copies, n·D)."""
        rows = self._row_templates.take(self._channel.state, 0)
        rows[..., 0] = self._simulator.age
        rows[..., 1] = self._simulator.observed_threshold
        return rows.reshape(len(rows), -1)
