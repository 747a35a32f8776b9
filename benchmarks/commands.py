"""Whole commands as a user runs them, with their imports, compiling, scoring and pictures."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import matplotlib

from benchmarks.timing import Row, duration, seconds

TASK = "FieldSensor"
_TRAIN = str(Path(__file__).parents[1] / "train.py")
_ETC_AGENTS = ("-c", "from etc_agents._cli import main; main()")


def measure() -> Iterator[Row]:
    ours = _five_seeds("jax-ppo-mlp")
    other = _five_seeds("ppo-continuous-mlp")
    what = f"`etc-agents benchmark`, five seeds of jax-ppo-mlp on {TASK} from an empty cache, beside ppo-continuous-mlp"
    yield Row(what, duration(ours), duration(other), other / ours, at_least=6)

    with tempfile.TemporaryDirectory() as folder:
        first, second = (_command(folder, _TRAIN, "--algo", "jax-ppo-mlp", "--env", TASK) for _ in range(2))
    what = f"`train.py` with jax-ppo-mlp on {TASK} a second time, beside the first"
    yield Row(what, duration(second), duration(first), second, " s", at_most=10)


def _five_seeds(algo: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return _command(folder, *_ETC_AGENTS, "benchmark", "--algos", algo, "--tasks", TASK, "--workers", "1")


def _command(folder: str, *arguments: str) -> float:
    """The seconds that Python takes with these arguments. It runs in the folder, and keeps its compiled code there."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    # Matplotlib lists the fonts once for an installation, and would do so again in a new cache folder.
    environment |= {"XDG_CACHE_HOME": folder, "MPLCONFIGDIR": matplotlib.get_cachedir()}
    command = [sys.executable, *arguments]
    return seconds(lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True))
