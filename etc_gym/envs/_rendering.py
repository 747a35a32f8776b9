"""Show an environment's recent steps. For one sensor: its statistic and threshold, transmissions and error."""

from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, Generic

from etc_gym._base import Array, validation
from etc_gym._model import Problem, described
from etc_gym.envs._frames import FRAMES_PER_SECOND, MODES, WINDOW, Record, Step

if TYPE_CHECKING:
    from etc_gym.envs._canvas import Canvas

METADATA = {"render_modes": MODES, "render_fps": FRAMES_PER_SECOND}
_BAR_WIDTH = 40


class Display(ABC, Generic[Record]):
    """Keeps the last steps, and loads Matplotlib only when a picture is asked for."""

    def __init__(self, mode: str) -> None:
        if mode not in MODES:
            raise validation.unknown("render_mode", mode, MODES)
        self._mode = mode
        self._steps: deque[Record] = deque(maxlen=WINDOW)
        self._canvas: Canvas[Record] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_canvas": None}

    def clear(self) -> None:
        self._steps.clear()
        if self._mode == "human":
            self.render()

    def render(self) -> Array | str | None:
        if self._mode == "ansi":
            return self._text()
        if self._canvas is None:
            self._canvas = self._new_canvas(on_screen=self._mode == "human")
        return self._canvas.draw(list(self._steps))

    def close(self) -> None:
        if self._canvas is not None:
            self._canvas.close()
            self._canvas = None

    def _append(self, step: Record) -> None:
        self._steps.append(step)
        if self._mode == "human":
            self.render()

    @abstractmethod
    def _new_canvas(self, on_screen: bool) -> "Canvas[Record]":
        """Import Matplotlib, and make the figure."""

    @abstractmethod
    def _text(self) -> str:
        """The last step, for the ``ansi`` mode."""


class SensorDisplay(Display[Step]):
    def __init__(self, mode: str, problem: Problem) -> None:
        super().__init__(mode)
        self._problem = problem

    def record(
        self, statistic: float, threshold: float, due: bool, sent: bool, delivered: bool, error: float, state: int
    ) -> None:
        number = self._steps[-1].number + 1 if self._steps else 1
        self._append(Step(number, statistic, threshold, due, sent, delivered, error, int(state)))

    def _new_canvas(self, on_screen: bool) -> "Canvas[Step]":
        from etc_gym.envs._canvas import SensorCanvas

        return SensorCanvas(self._problem, on_screen)

    def _text(self) -> str:
        """The last step as a line of text, with a bar that fills as the statistic nears the threshold."""
        if not self._steps:
            return f"step   0 [{' ' * _BAR_WIDTH}] just after a transmission"
        number, statistic, threshold, due, sent, delivered, squared_error, state = self._steps[-1]
        filled = _BAR_WIDTH if statistic >= threshold else int(_BAR_WIDTH * statistic / threshold)
        outcome = "SENT  " if sent else "silent"
        channel_text = ""
        if (channel := self._problem.channel) is not None:
            outcome = "SENT   " if delivered else "LOST   " if sent else "blocked" if due else "silent "
            channel_text = "".join(f"  {name} {values[state]:g}" for name, values in described(channel).items())
        return (
            f"step {number:3d} [{'#' * filled:<{_BAR_WIDTH}}] statistic {statistic:6.2f}  threshold {threshold:6.2f}  "
            f"{outcome}  squared error {squared_error:.3g}{channel_text}"
        )
