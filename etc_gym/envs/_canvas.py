"""The picture behind the ``rgb_array`` and ``human`` render modes."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from etc_gym._base import Array
from etc_gym._model import Problem, derived
from etc_gym.envs._frames import FRAMES_PER_SECOND, WINDOW, Step


class Canvas:
    def __init__(self, problem: Problem, on_screen: bool) -> None:
        self._on_screen = on_screen
        if on_screen:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=(6.4, 4.0), dpi=100)
        else:
            self._figure = Figure(figsize=(6.4, 4.0), dpi=100)
            self._pixels = FigureCanvasAgg(self._figure)
        self._figure.subplots_adjust(left=0.12, right=0.97, bottom=0.12, top=0.9, hspace=0.1)
        self._trigger, self._error = self._figure.subplots(2, sharex=True, height_ratios=(3, 2))
        (self._statistic,) = self._trigger.plot([], [], ".-", color="tab:blue", label="statistic")
        (self._threshold,) = self._trigger.plot([], [], "_", color="black", markersize=6, label="threshold")
        (self._sent,) = self._trigger.plot([], [], "^", color="tab:red", label="transmission")
        (self._squared_error,) = self._error.plot([], [], color="tab:purple", drawstyle="steps-mid")
        self._trigger.set_ylabel("cumulative ‖ε‖²")
        self._trigger.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        self._error.set(xlabel="step", ylabel="‖x − x̂‖²")
        self._least_heights = (
            min(derived(problem).top, 4.0 * derived(problem).dof),
            4 * derived(problem).floor or 1e-12,
        )

    def draw(self, steps: list[Step]) -> Array | None:
        number, statistic, threshold, sent, squared_error = np.array(steps, dtype=float).reshape(-1, 5).T
        breaks = np.flatnonzero(sent) + 1  # each silence is a climb of its own
        self._statistic.set_data(np.insert(number, breaks, np.nan), np.insert(statistic, breaks, np.nan))
        self._threshold.set_data(number, threshold)
        self._sent.set_data(number[sent > 0], statistic[sent > 0])
        self._squared_error.set_data(number, squared_error)
        last = number.max(initial=WINDOW)
        self._error.set_xlim(last - WINDOW, last + 1)
        self._trigger.set_ylim(0, 1.1 * np.maximum(statistic, threshold).max(initial=self._least_heights[0]))
        self._error.set_ylim(0, 1.1 * squared_error.max(initial=self._least_heights[1]))
        if not self._on_screen:
            self._pixels.draw()  # type: ignore[no-untyped-call]
            return np.array(self._pixels.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
        canvas = self._figure.canvas
        canvas.draw_idle()
        if canvas.required_interactive_framework:  # with no screen there is nothing to show or to wait for
            self._figure.show()
            canvas.start_event_loop(1 / FRAMES_PER_SECOND)
        return None

    def close(self) -> None:
        if self._on_screen:
            from matplotlib import pyplot

            pyplot.close(self._figure)
