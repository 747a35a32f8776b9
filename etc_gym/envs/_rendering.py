"""Show one environment's recent steps: the statistic against its threshold, the transmissions and the error."""

from collections import deque
from typing import TYPE_CHECKING

from etc_gym._base import Array, validation
from etc_gym._model import Problem, described
from etc_gym.envs._frames import FRAMES_PER_SECOND, MODES, WINDOW, Step

if TYPE_CHECKING:
    from etc_gym.envs._canvas import Canvas

METADATA = {"render_modes": MODES, "render_fps": FRAMES_PER_SECOND}
_BAR_WIDTH = 40


class Display:
    """Keeps the last steps, and loads Matplotlib only when a picture is asked for."""

    def __init__(self, mode: str, problem: Problem) -> None:
        self._mode = mode
        self._problem = problem
        self._steps: deque[Step] = deque(maxlen=WINDOW)
        self._canvas: Canvas | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_canvas": None}

    def clear(self) -> None:
        self._steps.clear()
        if self._mode == "human":
            self.render()

    def record(
        self, statistic: float, threshold: float, due: bool, sent: bool, delivered: bool, error: float, state: int
    ) -> None:
        number = self._steps[-1].number + 1 if self._steps else 1
        self._steps.append(Step(number, statistic, threshold, due, sent, delivered, error, int(state)))
        if self._mode == "human":
            self.render()

    def render(self) -> Array | str | None:
        if self._mode == "ansi":
            return self._line()
        if self._canvas is None:
            from etc_gym.envs._canvas import Canvas

            self._canvas = Canvas(self._problem, on_screen=self._mode == "human")
        return self._canvas.draw(list(self._steps))

    def close(self) -> None:
        if self._canvas is not None:
            self._canvas.close()
            self._canvas = None

    def _line(self) -> str:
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


def open_display(mode: str | None, problem: Problem) -> Display | None:
    if mode is not None and mode not in MODES:
        raise validation.unknown("render_mode", mode, MODES)
    return None if mode is None else Display(mode, problem)
