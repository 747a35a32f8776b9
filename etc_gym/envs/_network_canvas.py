"""The picture of a network, behind the ``rgb_array`` and ``human`` render modes."""

import math

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from etc_gym._model import Network
from etc_gym.envs._canvas import Canvas
from etc_gym.envs._frames import OUTCOMES, WINDOW, NetworkStep

_COLOURS = ("0.92", "orange", "black", "tab:red")
"""For each of ``OUTCOMES``."""
_MOST_LANES = 64


class NetworkCanvas(Canvas[NetworkStep]):
    """A panel with the sensors' outcomes, above one with the number of transmissions in each recent step.

    In a small network each sensor has a lane along the same time axis, which shows whether they take turns. In a large
    one each has a tile, in reading order, which shows the last step alone.
    """

    def __init__(self, network: Network, on_screen: bool) -> None:
        super().__init__((6.4, 4.8), on_screen)
        self._n_sensors = network.n_sensors
        self._has_lanes = self._n_sensors <= _MOST_LANES
        self._figure.subplots_adjust(left=0.12, right=0.97, bottom=0.1, top=0.91, hspace=0.15)
        self._sensors, self._load = self._figure.subplots(2, height_ratios=(3, 1))
        self._image = self._sensors.imshow(
            [[0]],
            cmap=ListedColormap(_COLOURS),
            vmin=-0.5,
            vmax=len(OUTCOMES) - 0.5,
            aspect="auto",
            interpolation="nearest",
        )
        self._sensors.legend(
            handles=[Patch(color=colour, label=name) for colour, name in zip(_COLOURS, OUTCOMES, strict=True)][::-1],
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=len(OUTCOMES),
            frameon=False,
        )
        self._sensors.set(xticks=[], ylabel="sensor" if self._has_lanes else "sensors, in the last step")
        self._sensors.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 4, 8, 10]))
        self._tiles_in_row = 2 ** math.ceil(math.log2(2 * self._n_sensors) / 2)
        if not self._has_lanes:
            self._sensors.yaxis.set_major_formatter(lambda row, _: f"{row * self._tiles_in_row:.0f}")
        (self._transmissions,) = self._load.plot([], [], color="tab:blue", drawstyle="steps-mid")
        self._load.set(xlabel="step", ylabel="transmissions")
        self._load.yaxis.set_major_locator(MaxNLocator(3, integer=True))

    def _update(self, steps: list[NetworkStep]) -> None:
        last = max(WINDOW, steps[-1].number if steps else 0)
        left, right = last - WINDOW + 0.5, last + 0.5
        # Cells that stand for no step or for no sensor hold NaN, and stay blank.
        if self._has_lanes:
            cells = np.full((self._n_sensors, WINDOW), np.nan)
            for column, step in enumerate(steps):
                cells[:, column] = step.outcomes
        else:
            cells = np.full((math.ceil(self._n_sensors / self._tiles_in_row), self._tiles_in_row), np.nan)
            cells.flat[: self._n_sensors] = steps[-1].outcomes if steps else 0
        self._image.set_data(cells)
        self._image.set_extent((left, right, len(cells) - 0.5, -0.5))
        counts = [step.transmissions for step in steps]
        self._transmissions.set_data([step.number for step in steps], counts)
        self._load.set(xlim=(left, right), ylim=(0, 1.1 * max([2, *counts])))
