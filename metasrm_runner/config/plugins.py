"""Finding the class that a YAML file's `_target_` names, and the source code behind it."""

from __future__ import annotations

import ast
import importlib
import sys
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from metasrm_runner.config.library import GROUPS, Library
from metasrm_runner.config.live_code import is_users_module, live_code
from metasrm_runner.errors import ConfigError
from metasrm_runner.fingerprint import digest

_OURS = "metasrm_runner"
_imported: set[str] = set()  # users' modules that an earlier run in this process loaded


@dataclass(frozen=True)
class Target:
    cls: type
    code: str = ""  # a hash of a plug-in's sources; empty for a built-in class
    modules: frozenset[str] = frozenset()  # the user's, to be sent to the workers


class Importer:
    """Imports plug-ins afresh for each run, so the code that is hashed is the code that runs."""

    def __init__(self, library: Library) -> None:
        own = [folder / group for folder in library.user_folders for group in ("", *GROUPS)]
        around = [Path.cwd(), *(folder.parent for folder in library.user_folders)]
        self.folders = [folder for folder in dict.fromkeys(own + around) if folder.is_dir()]
        self._targets: dict[str, Target] = {}
        self._fresh: set[str] = set()

    def load(self, target: str, group: str) -> Target:
        if target not in self._targets:
            module, _, name = target.rpartition(".")
            try:
                sources = self._import(module)
                cls = getattr(sys.modules[module], name)
                if not isinstance(cls, type):
                    raise TypeError("it is not a class")
            except Exception as error:
                raise ConfigError(
                    f"{group}._target_: cannot load {target}: {self._explain(error)}"
                ) from error
            self._targets[target] = _hashed(cls, module, sources)
        return self._targets[target]

    def _import(self, module: str) -> dict[str, Path]:
        if not module:
            raise ValueError("expected module.Class")
        sources: dict[str, Path] = {}
        self._gather(module, sources)
        self._import_own(module, sources)
        return sources

    def _import_own(self, module: str, sources: dict[str, Path]) -> None:
        for name in sources.keys() - self._fresh:
            loaded = getattr(sys.modules.get(name), "__file__", None)
            is_ours = name in _imported or (loaded and Path(loaded).resolve() == sources[name])
            if name in sys.modules and not is_ours:
                raise ImportError(f"another module is called {name}; rename {sources[name]}")
            sys.modules.pop(name, None)
        # Bytecode is matched by size and whole seconds, and could hide a quick edit.
        saved = sys.path[:], sys.dont_write_bytecode
        if module.partition(".")[0] != _OURS:
            sys.path[:0], sys.dont_write_bytecode = map(str, self.folders), True
            importlib.invalidate_caches()
        try:
            importlib.import_module(module)
        finally:
            sys.path[:], sys.dont_write_bytecode = saved
            _imported.update(sources)
        self._fresh.update(sources)

    def _gather(self, module: str, sources: dict[str, Path]) -> None:
        """The module's file, and those of all that it imports from the user's folders."""
        if not module or module in sources or module.partition(".")[0] in (_OURS, "__main__"):
            return
        self._gather(module.rpartition(".")[0], sources)
        stem = module.replace(".", "/")
        places = (f / name for f in self.folders for name in (f"{stem}/__init__.py", f"{stem}.py"))
        if file := next((place for place in places if place.is_file()), None):
            sources[module] = file.resolve()
            package = module if file.name == "__init__.py" else module.rpartition(".")[0]
            for name in _imports(file, package):
                self._gather(name, sources)

    def _explain(self, error: Exception) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if f.name == "<module>" and Path(f.filename).is_file()]
        place = f" ({own[0].filename}, line {own[0].lineno})" if own else ""
        if isinstance(error, ModuleNotFoundError) and not own:
            place = ". Put its .py file in the folder given as --config-dir"
        return f"{type(error).__name__}: {error}{place}"


def _hashed(cls: type, module: str, sources: dict[str, Path]) -> Target:
    if module.partition(".")[0] == _OURS:
        return Target(cls)
    files = sorted(sources.values()) if sources else _installed_sources(module)
    code = digest(*(file.read_bytes() for file in files))
    if sources or not is_users_module(module):
        return Target(cls, code, frozenset(sources))
    live = live_code(cls)  # not imported afresh, so its file may not be what runs
    return Target(cls, digest(code, live.digest), live.modules)


def _imports(file: Path, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_bytes(), str(file))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".")
            start = parents[: len(parents) - node.level + 1] if node.level else []
            module = ".".join(filter(None, [*start, node.module]))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def _installed_sources(module: str) -> list[Path]:
    if module == "__main__":
        return []
    files = [
        getattr(sys.modules[name], "__file__", None) for name in (module.split(".")[0], module)
    ]
    top = next((Path(file) for file in files if file and Path(file).is_file()), None)
    if top is None:
        return []
    return sorted(top.parent.rglob("*.py")) if top.name == "__init__.py" else [top]
