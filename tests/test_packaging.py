"""The project as users install it. The dependencies are borrowed from this environment, so nothing is downloaded."""

import ast
import json
import shutil
import subprocess
import sysconfig
import venv
from pathlib import Path

import pytest

from support import REFERENCE, ROOT, python

PACKAGES = [ROOT / "etc_gym", ROOT / "agents" / "etc_agents"]
AGENTS_EXTRA = ("torch", "stable_baselines3", "filelock", "jinja2")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    for package in PACKAGES:
        shutil.copytree(package, folder / package.relative_to(ROOT), ignore=shutil.ignore_patterns("__pycache__"))
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        subprocess.run(["git", *command], cwd=folder, check=True, capture_output=True)
    return folder


def install(source, folder, without=()):
    """Returns the new environment's folder of commands, and its site-packages."""
    venv.create(folder / "env", symlinks=True)
    (site,) = folder.glob("env/lib/python*/site-packages")
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not entry.name.lower().startswith(("etc_gym", "__editable__", "__pycache__", *without)):
            (site / entry.name).symlink_to(entry)
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
    python("-m", "pip", "install", *flags, source, cwd=folder, executable=folder / "env/bin/python")
    return folder / "env/bin", site


def test_the_wheel_holds_every_file_and_runs_the_main_job(repository, tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, repository, cwd=tmp_path)
    commands, site = install(next(tmp_path.glob("*.whl")), tmp_path)
    for package in PACKAGES:
        files = [path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
        assert package / "py.typed" in files
        assert [path for path in files if not (site / path.relative_to(package.parent)).is_file()] == []
    trained = python("train", "--n-timesteps", 1024, "--json", cwd=tmp_path, executable=commands / "etc-agents")
    evaluated = python(ROOT / "evaluate.py", "--json", cwd=tmp_path, executable=commands / "python")
    assert json.loads(trained.stdout) == json.loads(evaluated.stdout)


def test_from_a_git_url_and_without_torch_all_but_the_agents_works(repository, tmp_path):
    commands, _ = install(f"git+{repository.as_uri()}", tmp_path, without=AGENTS_EXTRA)
    solved = json.loads(python("solve", "--json", cwd=tmp_path, executable=commands / "etc-gym").stdout)
    assert solved["discounted_cost"] == pytest.approx(
        REFERENCE["tasks"]["DoubleIntegrator"]["optimum"]["discounted_cost"]
    )
    code = "import gymnasium as g; e = g.make('etc_gym:etc_gym/Tracker-v0'); e.reset(); print(e.step(0)[1] < 0)"
    assert python("-c", code, cwd=tmp_path, executable=commands / "python").stdout == "True\n"
    (line,) = python("train", cwd=tmp_path, status=1, executable=commands / "etc-agents").stderr.splitlines()
    assert "etc-gym[agents]" in line


def test_making_and_solving_loads_no_heavy_library(tmp_path):
    code = """if True:
        import sys, gymnasium, etc_gym
        etc_gym.solve(gymnasium.make("etc_gym/Tracker-v0").unwrapped.problem)
        print(*{"torch", "matplotlib", "rich", "tyro", "etc_agents"} & sys.modules.keys())
    """
    assert python("-c", code, cwd=tmp_path).stdout.split() == []


@pytest.mark.parametrize(("folder", "forbidden"), [("etc_gym", "etc_agents"), ("etc_gym/envs", "_oracle")])
def test_imports_run_one_way(folder, forbidden):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports
    assert [line for line in imports if forbidden in line] == []
