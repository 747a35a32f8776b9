"""``etc-gym simulate`` on long logs, from starting Python to the saved picture."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.signal

from benchmarks.timing import Row, duration, rounded

PLANT = "A = [[0.9, 0], [0, 0.9]]\nC = [[1, 0], [0, 1]]\nQ = 4\nR = 9\nx0 = [0, 0]\nP0 = 100\nTs = 0.1\n"


def measure() -> Iterator[Row]:
    (short, _), (long, megabytes) = _simulate(10**5), _simulate(10**6)
    what = "`etc-gym simulate` on a log of 10⁶ rows"
    yield Row(what, duration(long), "", long, " s", at_most=60)
    yield Row(f"{what}: peak memory", f"{rounded(megabytes)} MB", "", megabytes, " MB", at_most=1000)
    yield Row(f"{what}, beside 10⁵", duration(long), duration(short), long / short, at_most=10)


def write_log(path: Path, rows: int) -> None:
    """A date and time, and two outputs of which 1% are missing."""
    rng = np.random.default_rng(0)
    values = scipy.signal.lfilter([2], [1, -0.9], rng.normal(size=(rows, 2)), axis=0) + 3 * rng.normal(size=(rows, 2))
    values[rng.random(values.shape) < 0.01] = np.nan
    times = (np.datetime64("2024-01-01") + np.arange(rows) * np.timedelta64(100, "ms")).astype(str)
    with path.open("w") as file:
        file.write("time,left,right\n")
        file.writelines(f"{stamp},{a:.4f},{b:.4f}\n" for stamp, (a, b) in zip(times, values.tolist(), strict=True))


def _simulate(rows: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plant.toml").write_text(PLANT)
        # Written by another process, since a child's peak memory starts from its parent's.
        code = f"from benchmarks.logs import *; write_log(Path({folder!r}, 'log.csv'), {rows})"
        subprocess.run([sys.executable, "-c", code], check=True)
        flags = ["--plant", "plant.toml", "--measurements", "log.csv"]
        start, quiet = time.perf_counter(), subprocess.DEVNULL
        with subprocess.Popen(
            [sys.executable, "-m", "etc_gym", "simulate", *flags], cwd=folder, stdout=quiet, stderr=quiet
        ) as run:
            _, status, usage = os.wait4(run.pid, 0)
        if status:
            raise RuntimeError("etc-gym simulate failed")
        return time.perf_counter() - start, usage.ru_maxrss / 1024
