"""Show which of a network's sensors transmit."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from etc_gym._base import Array
from etc_gym._model import Network
from etc_gym.envs._frames import NetworkStep
from etc_gym.envs._rendering import Display

if TYPE_CHECKING:
    from etc_gym.envs._canvas import Canvas

_SYMBOLS = np.array(list(".bx#"))
"""For each of ``OUTCOMES``."""
_LINE_WIDTH = 64


class NetworkDisplay(Display[NetworkStep]):
    def __init__(self, mode: str, network: Network) -> None:
        super().__init__(mode)
        self._network = network

    def record(self, due: Array, sent: Array, delivered: Array) -> None:
        """Take three boolean arrays of shape (n,). Each implies the one before, so their sum names the outcome."""
        number = self._steps[-1].number + 1 if self._steps else 1
        self._append(NetworkStep(number, due.astype(np.int8) + sent + delivered, int(sent.sum())))

    def _new_canvas(self, on_screen: bool) -> "Canvas[NetworkStep]":
        from etc_gym.envs._network_canvas import NetworkCanvas

        return NetworkCanvas(self._network, on_screen)

    def _text(self) -> str:
        """A character for each sensor. Those of a large network fill several lines."""
        n_sensors = self._network.n_sensors
        step = self._steps[-1] if self._steps else NetworkStep(0, np.zeros(n_sensors, np.int8), 0)
        lines = textwrap.wrap("".join(_SYMBOLS[step.outcomes]), _LINE_WIDTH)
        summary = f"{step.transmissions:,} of {n_sensors:,} transmit (# delivered, x lost, b blocked)"
        if len(lines) == 1:
            return f"step {step.number:3d} [{lines[0]}] {summary}"
        return "\n".join([f"step {step.number:3d}: {summary}", *lines])
