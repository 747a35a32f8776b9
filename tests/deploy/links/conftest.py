import numpy as np
import pytest

from etc_gym._deploy.links import TraceHints, read_trace
from etc_gym._deploy.logs import Hints
from support import DATA


@pytest.fixture(scope="session")
def link():
    """600 steps, as 1 for a delivery and 0 for a loss. The first and the last are deliveries."""
    return np.loadtxt(DATA / "traces" / "plain.csv", skiprows=1, dtype=int)


@pytest.fixture
def read(tmp_path):
    """Read these lines. Keywords are the flags of ``etc-gym fit``."""

    def run(lines, time=(), missing=(), decimal=None, **flags):
        path = tmp_path / "log.csv"
        path.write_text("\n".join(lines) + "\n", "utf-8")
        return read_trace(path, TraceHints(Hints(time=time, missing=missing, decimal=decimal), **flags))

    return run
