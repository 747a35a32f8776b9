"""Time two things side by side, and state the outcome against a target."""

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    what: str
    ours: str
    beside: str
    result: float
    unit: str = "×"
    at_least: float = -math.inf
    at_most: float = math.inf

    def markdown(self) -> str:
        target, verdict = "", ""
        if math.isfinite(self.at_least) or math.isfinite(self.at_most):
            target = (f"≥ {self.at_least:g}" if math.isfinite(self.at_least) else f"≤ {self.at_most:g}") + self.unit
            verdict = "met" if self.at_least <= self.result <= self.at_most else "**missed**"
        return (
            f"| {self.what} | {self.ours} | {self.beside} | {rounded(self.result)}{self.unit} | {target} | {verdict} |"
        )


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 21) -> list[float]:
    """Median seconds for each, after a warm-up. They take turns, so that a slow spell of the machine hits all alike."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def rounded(value: float) -> str:
    return f"{value:.3g}" if value < 999.5 else f"{float(f'{value:.3g}'):,.0f}"


def duration(value: float) -> str:
    scale, unit = next(((scale, unit) for scale, unit in ((1, "s"), (1e3, "ms")) if value * scale >= 1), (1e6, "µs"))
    return f"{rounded(value * scale)} {unit}"
