"""What import-linter leaves open: the order of the layers is its contract, and what each one offers is checked here."""

import ast
import dataclasses
import importlib
import importlib.util
import inspect
import re

import pytest

import etc_gym
from etc_agents._benchmark import protocol
from etc_agents._training import ALGORITHMS
from etc_gym import Problem
from etc_gym._console import ProblemOptions
from etc_gym.envs import RemoteEstimationEnv, RemoteEstimationVectorEnv
from support import ROOT

PACKAGES = [ROOT / "etc_gym", ROOT / "agents" / "etc_agents"]
MODULES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts): path
    for package in PACKAGES
    for path in package.rglob("*.py")
} | {name: ROOT / f"{name}.py" for name in ("train", "evaluate")}
FOLDERS = sorted({name.rpartition(".")[0] for name in MODULES if name.count(".") > 1})


def imported_names(source, package):
    """The full dotted name of everything that the source imports, at any depth."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def unlisted(source, package):
    """What a module of this package takes from another folder, though that folder does not offer it."""
    return [
        name
        for name in imported_names(source, package)
        for folder in FOLDERS
        if name.startswith(f"{folder}.")
        and not f"{package}.".startswith(f"{folder}.")
        and not offers(folder, name.removeprefix(f"{folder}."))
    ]


def offers(folder, name):
    """Whether the folder lists the name, or a folder inside it that answers for the rest of the name."""
    first = name.partition(".")[0]
    listed = first if f"{folder}.{first}" in FOLDERS else name
    return listed in getattr(importlib.import_module(folder), "__all__", ())


def test_folders_use_only_what_other_folders_list():
    found = {name: unlisted(path.read_bytes(), name.rpartition(".")[0]) for name, path in MODULES.items()}
    assert {name: imports for name, imports in found.items() if imports} == {}


@pytest.mark.parametrize(
    "line",
    [
        "from etc_gym._model.problem import Problem",
        "from etc_gym._model import problem",
        "import etc_gym._model.problem",
        "from .._model.problem import Problem",
        "def later(): from etc_gym._model import *",
    ],
)
def test_each_way_around_a_folders_list_is_seen(line):
    assert unlisted(line, "etc_gym._oracle")
    assert not unlisted(line, "etc_gym._model")


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_says_in_a_line_what_it_is_for_and_lists_names_that_exist(folder):
    module = importlib.import_module(folder)
    summary = (module.__doc__ or "").partition("\n\n")[0]
    assert len(summary.strip().splitlines()) == 1
    assert module.__all__
    unloaded = [f"{folder}.{name}" for name in module.__all__ if not hasattr(module, name)]
    assert [name for name in unloaded if name not in MODULES and name not in FOLDERS] == []


def test_the_agents_never_look_at_the_problem_behind_a_task():
    """import-linter keeps them from the model. That leaves the public names, and the task's own attribute."""
    for name, path in MODULES.items():
        if name.startswith("etc_agents."):
            source = path.read_text("utf-8")
            public = {each for each in imported_names(source, name) if each.removeprefix("etc_gym.") in etc_gym.__all__}
            assert public <= {"etc_gym.Recurrent"}, name
            assert not re.search(r"\w\.problem\b|etc_gym\.(solve|evaluate|estimate)\(", source), name


def test_the_folders_of_the_tests_mirror_the_packages():
    homes = {"etc_gym": "tests", "etc_agents": "tests/agents"}
    mirrored = {
        homes[name.split(".")[0]] + name[name.index(".") :].replace("._", ".").replace(".", "/") for name in FOLDERS
    }
    found = {path.parent.relative_to(ROOT).as_posix() for path in ROOT.glob("tests/**/test_*.py")}
    assert found - {"tests", "tests/agents", "tests/recipes"} <= mirrored


def test_each_field_of_a_problem_has_a_flag():
    fields, flags = ({field.name for field in dataclasses.fields(each)} for each in (Problem, ProblemOptions))
    assert fields - flags == set()


@pytest.mark.parametrize("env", [RemoteEstimationEnv, RemoteEstimationVectorEnv])
def test_each_field_of_a_problem_shows_in_the_environments_signatures(env):
    shown, own = inspect.signature(env.__init__).parameters, inspect.signature(Problem).parameters
    assert {name: shown[name].default for name in own} == {name: each.default for name, each in own.items()}


@pytest.mark.parametrize(
    "command",
    [f"etc-gym {each}" for each in ("solve", "simulate", "fit", "export", "reproduce")]
    + [f"etc-agents {each}" for each in ("train", "evaluate", "benchmark", "report")],
)
def test_help_states_each_default_once_and_names_every_algorithm(cli, command):
    text = " ".join(re.sub(r"\x1b\[[\d;]*m|[│╭╮╰╯─]", " ", cli(command, "--help").out).split())
    assert not re.search(r"\(default: ?(None|False|'')?\)", text)
    assert [each for each in text.split(" --") if "By default" in each and "(default" in each] == []
    algorithms = {"etc-agents train": ALGORITHMS, "etc-agents benchmark": (*ALGORITHMS, *protocol.FUNCTION_AGENTS)}
    assert [name for name in algorithms.get(command, ()) if name not in text.replace("- ", "-")] == []
