"""In a job's process: import the user's modules from the snapshot, and record which of them were used."""

import importlib
import importlib.abc
import importlib.util
import linecache
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from etc_agents._benchmark import sources
from etc_agents._benchmark.sources import Code, Imported, Module


class SnapshotImporter(importlib.abc.MetaPathFinder):
    """Gives the modules as they were when the benchmark began, whether or not this machine has their files.

    Attributes:
        loaded: by name, the user's modules that have been run so far.
    """

    def __init__(self, code: Code) -> None:
        self._code = code
        self.loaded: dict[str, Module] = {}

    def import_agent(self, name: str) -> ModuleType:
        """Take over this process's imports, and import the agent's module."""
        sys.path.insert(0, self._code["folder"])
        sys.meta_path.insert(0, self)
        if name.rpartition(".")[0] in self._code["modules"]:
            return importlib.import_module(name)
        # A script's name need not be one that could be imported, so its module is made by hand.
        kept = self._code["modules"][name]
        module = sys.modules[name] = importlib.util.module_from_spec(self._spec(name, kept))
        _Loader(name, kept, self.loaded).exec_module(module)
        return module

    def record(self) -> dict[str, Imported]:
        """The digests of the modules that have been run."""
        found: dict[str, Imported] = {}
        folder = self._code["folder"]
        for name, module in sorted(self.loaded.items()):
            found[name] = {"sha256": sources.digest(module["source"])}
            if module is not self._code["modules"].get(name):
                path = Path(module["file"] or "")
                found[name]["file"] = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
        return found

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        kept = self._code["modules"].get(name)
        on_disk = None if name in sys.builtin_module_names else PathFinder.find_spec(name, path)
        file = (on_disk and on_disk.origin) or ""
        is_own = file.endswith(".py") and sources.is_users_own(name, file)
        if on_disk and is_own and (kept is None or _is_another_file(kept, file)):
            return self._spec(name, self._unforeseen(on_disk, file))
        return self._spec(name, kept) if kept else None

    def _spec(self, name: str, module: Module) -> ModuleSpec:
        loader = None if module["file"] is None else _Loader(name, module, self.loaded)
        spec = ModuleSpec(name, loader, origin=module["file"])
        spec.submodule_search_locations = module["folders"] and list(module["folders"])
        spec.has_location = loader is not None
        return spec

    def _unforeseen(self, spec: ModuleSpec, file: str) -> Module:
        """A module whose name or folder the agent computed. The disk's copy serves if it predates the snapshot."""
        source = sources.read_source(file)
        if Path(file).stat().st_mtime > self._code["taken"]:
            raise RuntimeError(
                f"{file} has changed since the benchmark began, and no import statement names it, so no copy was "
                "kept; run the benchmark again"
            )
        package = spec.submodule_search_locations
        return {"file": str(Path(file).absolute()), "source": source, "folders": package and list(package)}


class _Loader(SourceFileLoader):
    """Runs the kept source, and never the disk's or cached bytecode. Data files beside it are read as usual."""

    def __init__(self, name: str, module: Module, loaded: dict[str, Module]) -> None:
        super().__init__(name, module["file"] or "")
        self._module = module
        self._loaded = loaded

    def get_code(self, fullname: str) -> CodeType:
        self._loaded[fullname] = self._module
        source = self._module["source"]
        # Tracebacks and inspect.getsource then show the code that runs, and not what the disk holds now.
        linecache.cache[self.path] = (len(source), None, source.splitlines(keepends=True), self.path)
        return compile(source, self.path, "exec", dont_inherit=True)


def _is_another_file(kept: Module, file: str) -> bool:
    """Whether the agent has changed ``sys.path`` so that a name leads past the snapshot's file, to another."""
    return kept["file"] is not None and Path(kept["file"]).exists() and not Path(kept["file"]).samefile(file)
