"""Importing the class that a YAML file's `_target_` names."""

import importlib
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.plugins.pickling import is_users_file
from metasrm_runner.runner.config.search_path import GROUPS, SearchPath

_imported: set[str] = set()  # the modules that runs in this process have loaded for plug-ins


def is_built_in(target: str) -> bool:
    return target.partition(".")[0] == "metasrm_runner"


@contextmanager
def importing_from(folders: Sequence[Path]) -> Iterator[None]:
    """Let a plug-in import from `folders`, and note the user's modules that it loads."""
    if not folders:
        yield
        return
    before, saved = set(sys.modules), (sys.path[:], sys.dont_write_bytecode)
    # Bytecode is matched by size and whole seconds, and could hide a quick edit.
    sys.path[:0], sys.dont_write_bytecode = map(str, folders), True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        _imported.update(name for name in sys.modules.keys() - before if _lies_in(name, folders))
        sys.path[:], sys.dont_write_bytecode = saved


class Importer:
    """Imports plug-ins afresh for each run, so that an edit counts without a restart of Python."""

    def __init__(self, search_path: SearchPath) -> None:
        own = [folder / group for folder in search_path.user_folders for group in ("", *GROUPS)]
        around = [Path.cwd(), *(folder.parent for folder in search_path.user_folders)]
        self.folders = [folder for folder in dict.fromkeys(own + around) if folder.is_dir()]
        self._classes: dict[str, type] = {}

    def load(self, target: str, group: str) -> type:
        """Return the class that `target` names as module.Class."""
        if target not in self._classes:
            module, _, name = target.rpartition(".")
            try:
                cls = getattr(self._import(module), name)
                if not isinstance(cls, type):
                    raise TypeError("it is not a class")
            except Exception as error:
                raise ConfigError(
                    f"{group}._target_: cannot load {target}: {_explained(error)}"
                ) from error
            self._classes[target] = cls
        return self._classes[target]

    def _import(self, module: str) -> object:
        """Import a module. With a run's first plug-in, those of earlier runs are forgotten."""
        if not module:
            raise ValueError("expected module.Class")
        if is_built_in(module) or module == "__main__":
            return importlib.import_module(module)
        if all(map(is_built_in, self._classes)):  # this is the run's first plug-in
            while _imported:
                sys.modules.pop(_imported.pop(), None)
        self._make_room_for(module)
        with importing_from(self.folders):
            return importlib.import_module(module)

    def _make_room_for(self, module: str) -> None:
        """Forget the program's own import of the plug-in, and refuse a name that is taken."""
        stem = module.replace(".", "/")
        places = (f / name for f in self.folders for name in (f"{stem}/__init__.py", f"{stem}.py"))
        file = next((place for place in places if place.is_file()), None)
        if file and module in sys.modules and module not in _imported:
            if not _lies_in(module, self.folders):
                raise ImportError(f"another module is called {module}; rename {file}")
            del sys.modules[module]


def _lies_in(name: str, folders: Sequence[Path]) -> bool:
    """Return whether a loaded module is a user's file in one of the folders."""
    members = getattr(sys.modules[name], "__dict__", {})
    place = members.get("__file__") or next(iter(members.get("__path__", ())), "")
    return is_users_file(place) and any(Path(place).is_relative_to(each) for each in folders)


def _explained(error: Exception) -> str:
    """Return the error of an import, with the line that raised it or a way out."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if f.name == "<module>" and Path(f.filename).is_file()]
    place = f" ({own[0].filename}, line {own[0].lineno})" if own else ""
    if isinstance(error, ModuleNotFoundError) and not own:
        place = ". Put its .py file in the folder given as --config-dir"
    return f"{type(error).__name__}: {error}{place}"
