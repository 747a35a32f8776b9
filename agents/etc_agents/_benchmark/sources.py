"""The source of a user's agent: a snapshot of their own modules, and the check that stored results came from them.

The snapshot is taken as the benchmark begins, by following import statements, and travels with each job. It may hold
more than a job needs. So each job records what it really imported, and only those modules are compared later.
"""

import ast
import contextlib
import hashlib
import importlib.util
import site
import sys
import sysconfig
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import NotRequired, TypedDict

MOST_MODULES = 5_000
MOST_BYTES = 20 * 2**20
_OUR_PACKAGES = ("etc_gym", "etc_agents")


class Module(TypedDict):
    file: str | None
    """``None`` for a namespace package, which is a folder with no ``__init__.py``."""
    source: str
    folders: list[str] | None
    """Where a package's modules are. ``None`` for a module that is not a package."""


class Code(TypedDict):
    """A user's modules, as they were when the benchmark began."""

    modules: dict[str, Module]
    folder: str
    """Where the agent's imports are looked for first."""
    taken: float
    """The time of the snapshot, in seconds since the epoch."""


class Imported(TypedDict):
    """What a run's record keeps of a module that its job imported."""

    sha256: str
    file: NotRequired[str]
    """Only for a module that the snapshot lacked. It is relative to the code's folder, if it lies within that."""


def digest(source: str) -> str:
    return hashlib.sha256(source.encode()).hexdigest()


def read_source(file: str | Path) -> str:
    """With Unix line ends, so that a checkout on another system has the same digest."""
    return importlib.util.decode_source(Path(file).read_bytes())


def is_users_own(name: str, location: str) -> bool:
    """Whether a module at this place is part of neither Python, an installed library nor etc-gym."""
    path = Path(location).resolve()
    if name.partition(".")[0] in _OUR_PACKAGES or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    return not any(path.is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    return [Path(folder).resolve() for folder in (*folders, site.getusersitepackages())]


def snapshot(name: str, file: str, folder: Path) -> Code:
    """The agent's module, and those of the user's own that it can reach. Nothing is imported to find them."""
    taken = time.time()
    importlib.invalidate_caches()
    path = Path(file)
    agent: Module = {
        "file": file,
        "source": read_source(path),
        "folders": [str(path.parent)] if path.stem == "__init__" else None,
    }
    modules = {name: agent}
    tried = {name}
    size = 0
    waiting = [name, *_reachable(name, agent)]
    while waiting:
        parts = waiting.pop().split(".")
        for each in (".".join(parts[:length]) for length in range(1, len(parts) + 1)):
            if each in tried:
                continue
            tried.add(each)
            if module := _find(each, modules, folder):
                modules[each] = module
                size += len(module["source"])
                _check_size(len(modules), size, each)
                waiting += _reachable(each, module)
    return {"modules": modules, "folder": str(folder), "taken": taken}


def _check_size(count: int, size: int, latest: str) -> None:
    if count > MOST_MODULES or size > MOST_BYTES:
        raise ValueError(
            f"the agent's own modules travel with each job, and with {latest} they pass the limit of "
            f"{MOST_MODULES:,} modules or {MOST_BYTES >> 20} MB; install the large ones as libraries, without -e"
        )


def _find(name: str, found: Mapping[str, Module], folder: Path) -> Module | None:
    """The user's own module of this name, if there is one. Its parent has been looked for already."""
    parent, _, last = name.rpartition(".")
    if not last.isidentifier() or name in sys.builtin_module_names:
        return None
    search = [str(folder), *sys.path]
    if parent:
        search = (found[parent]["folders"] or []) if parent in found else []
    # A file that cannot be read is left out. It then fails the job that imports it, if any does.
    with contextlib.suppress(ImportError, OSError, SyntaxError, ValueError):
        spec = PathFinder.find_spec(last, search)
        if not parent and not (spec and spec.origin):
            spec = importlib.util.find_spec(name) or spec  # an editable installation has a finder of its own
        if spec is None:
            return None
        if spec.origin is None:
            places = [Path(each, last).absolute() for each in search]
            folders = [str(place) for place in places if place.is_dir()]
            is_own = folders and all(is_users_own(name, each) for each in folders)
            return {"file": None, "source": "", "folders": folders} if is_own else None
        if spec.origin.endswith(".py") and is_users_own(name, spec.origin):
            package = spec.submodule_search_locations
            return {"file": spec.origin, "source": read_source(spec.origin), "folders": package and list(package)}
    return None


def _reachable(name: str, module: Module) -> list[str]:
    """What a module imports and, for a package, its modules, among which an agent may choose by a setting."""
    inside = [f"{name}.{path.stem}" for each in module["folders"] or () for path in Path(each).glob("*.py")]
    return [*imported_names(name, module), *(each for each in inside if not each.endswith(".__init__"))]


def imported_names(name: str, module: Module) -> Iterator[str]:
    """The full names in a module's imports, at any depth. Some may be those of attributes, and not of modules."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(module["source"])
    except (SyntaxError, ValueError):
        return
    package = name if module["folders"] else name.rpartition(".")[0]
    for node in ast.walk(tree):
        for written in _names_in(node):
            with contextlib.suppress(ImportError):  # a relative import that leaves the package
                yield importlib.util.resolve_name(written, package)


def _names_in(node: ast.AST) -> Sequence[str]:
    if isinstance(node, ast.Import):
        return [each.name for each in node.names]
    if isinstance(node, ast.ImportFrom):
        prefix = "." * node.level + (f"{node.module}." if node.module else "")
        return [prefix + each.name for each in node.names]
    if isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith(("import_module", "__import__")):
        texts = (each.value for each in ast.walk(node.args[0]) if isinstance(each, ast.Constant))
        return [text for text in texts if isinstance(text, str)]
    return []


def changed(imported: Mapping[str, Imported], code: Code) -> list[str]:
    """Those of a finished job's modules that are now different, or gone."""
    return [name for name, then in imported.items() if _digest_now(name, then, code) != then["sha256"]]


def _digest_now(name: str, then: Imported, code: Code) -> str | None:
    if "file" not in then:
        return digest(code["modules"][name]["source"]) if name in code["modules"] else None
    try:
        return digest(read_source(Path(code["folder"], then["file"])))
    except (OSError, SyntaxError, ValueError):
        return None
