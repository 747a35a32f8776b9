import atexit
import os
import shutil
import tempfile

# Before NumPy loads: the test processes share the cores, and none needs a screen.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

# The session has one cache folder, which is not the user's. The processes of pytest-xdist inherit it.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="etc-gym-cache-")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    atexit.register(shutil.rmtree, os.environ["XDG_CACHE_HOME"], ignore_errors=True)

import json
from types import SimpleNamespace

import pytest


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run ``etc-gym`` or ``etc-agents`` in this process, in an empty folder."""
    import etc_agents._cli
    import etc_gym._cli

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(command, *more, status=0):
        program, *args = [*command.split(), *map(str, more)]
        monkeypatch.setattr("sys.argv", [program, *args])
        try:
            {"etc-gym": etc_gym._cli.main, "etc-agents": etc_agents._cli.main}[program]()
            code = 0
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, out + err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in args and out else None)

    return run


@pytest.fixture
def refused(cli):
    """The one line with which a command refuses its input."""

    def run(command, *more):
        result = cli(command, *more, status=1)
        assert result.out == ""
        (line,) = result.err.splitlines()
        return line

    return run
