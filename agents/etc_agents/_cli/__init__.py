"""The ``etc-agents`` command."""

import atexit
import gc
from collections.abc import Sequence
from importlib.util import find_spec

from etc_gym._console import shell

__all__ = ["main"]
_NEEDED = ("torch", "stable_baselines3", "sb3_contrib", "filelock", "jinja2", "psutil")


def main(argv: Sequence[str] | None = None) -> None:
    if missing := [name for name in _NEEDED if not find_spec(name)]:
        shell.fail(
            f"the agents need {', '.join(missing)}, which come with the extra etc-gym[agents]; "
            'in the etc-gym checkout, run pip install ".[agents]"'
        )
    _collect_garbage_seldom()
    from etc_agents._cli import benchmark, evaluate, report, train

    commands = {
        "train": train.Train,
        "evaluate": evaluate.Evaluate,
        "benchmark": benchmark.Benchmark,
        "report": report.Report,
    }
    shell.dispatch("etc-agents", commands, argv)


def _collect_garbage_seldom() -> None:
    """The libraries make many objects that live to the end, and scanning them would take most of a second."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)  # the last scan frees nothing that the exit would not
