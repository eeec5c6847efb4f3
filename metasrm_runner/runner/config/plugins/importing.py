"""Importing the class that a YAML file's `_target_` names."""

import ast
import importlib
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.fingerprint import digest
from metasrm_runner.runner.config.plugins.hashing import user_modules_used
from metasrm_runner.runner.config.plugins.user_code import is_users_file
from metasrm_runner.runner.config.search_path import GROUPS, SearchPath

# The user's modules that we have imported for plug-ins. The next run imports them afresh.
_plugin_modules: set[str] = set()


def is_built_in(target: str) -> bool:
    return target.partition(".")[0] == "metasrm_runner"


@contextmanager
def importing_from(folders: Sequence[Path]) -> Iterator[None]:
    """Put `folders` on Python's path for a while, and note the user's modules loaded from them."""
    if not folders:
        yield
        return
    modules_before = set(sys.modules)
    path_before, bytecode_before = list(sys.path), sys.dont_write_bytecode
    sys.path[:0] = [str(folder) for folder in folders]
    # Python matches bytecode to its source by size and whole seconds, which can hide a quick edit.
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        new_modules = sys.modules.keys() - modules_before
        _plugin_modules.update(name for name in new_modules if _lies_in(name, folders))
        sys.path[:] = path_before
        sys.dont_write_bytecode = bytecode_before


def source_digests(plugin: type) -> dict[str, str]:
    """Return, by module, a hash of the user's Python files that a plug-in may depend on."""
    digests = {}
    for name in sorted(_plugin_modules | user_modules_used(plugin)):
        file = getattr(sys.modules.get(name), "__file__", None)
        if file:
            with suppress(OSError, SyntaxError, ValueError):  # not a file of Python's source
                without_comments = ast.unparse(ast.parse(Path(file).read_bytes()))
                digests[name] = digest(without_comments)
    return digests


class Importer:
    """Imports plug-ins afresh for each run, so that an edit counts without a restart of Python."""

    def __init__(self, search_path: SearchPath, working_folder: Path | None = None) -> None:
        """`working_folder` is that of a run which is repeated. It goes before the present one."""
        folders = []
        for folder in search_path.user_folders:
            folders += [folder, *(folder / group for group in GROUPS)]
        if working_folder:
            folders.append(working_folder)
        folders.append(Path.cwd())
        # With a folder's parent on the path, `_target_: mine.module.Class` works too.
        folders += [folder.parent for folder in search_path.user_folders]
        self.folders = [folder for folder in dict.fromkeys(folders) if folder.is_dir()]
        self._classes: dict[str, type] = {}

    def load(self, target: str, group: str) -> type:
        """Return the class that `target` names as module.Class."""
        if target in self._classes:
            return self._classes[target]
        module, _, name = target.rpartition(".")
        try:
            cls = getattr(self._import(module), name)
            if not isinstance(cls, type):
                raise TypeError("it is not a class")
        except Exception as error:
            raise ConfigError(
                f"{group}._target_: cannot load {target}: {_explain(error)}"
            ) from error
        self._classes[target] = cls
        return cls

    def _import(self, module: str) -> ModuleType:
        if not module:
            raise ValueError("expected module.Class")
        if is_built_in(module) or module == "__main__":
            return importlib.import_module(module)
        is_first_plugin = all(is_built_in(target) for target in self._classes)
        if is_first_plugin:
            _forget_earlier_plugins()
        self._unload_if_caller_imported(module)
        with importing_from(self.folders):
            return importlib.import_module(module)

    def _unload_if_caller_imported(self, module: str) -> None:
        """Unload a plug-in that the calling program has imported, since it may have been edited.

        If a different module already has the plug-in's name, raise an ImportError.
        """
        if module not in sys.modules or module in _plugin_modules:
            return
        file = self._file_of(module)
        if file is None:
            return
        if not _lies_in(module, self.folders):
            raise ImportError(f"another module is called {module}; rename {file}")
        del sys.modules[module]

    def _file_of(self, module: str) -> Path | None:
        stem = module.replace(".", "/")
        for folder in self.folders:
            for file in (folder / stem / "__init__.py", folder / f"{stem}.py"):
                if file.is_file():
                    return file
        return None


def _forget_earlier_plugins() -> None:
    for name in _plugin_modules:
        sys.modules.pop(name, None)
    _plugin_modules.clear()


def _lies_in(module: str, folders: Sequence[Path]) -> bool:
    """Return whether a loaded module is a file or a package of the user's in one of the folders."""
    members = getattr(sys.modules[module], "__dict__", {})  # a lazy module's getattr would import
    place = members.get("__file__") or next(iter(members.get("__path__", ())), "")
    return is_users_file(place) and any(Path(place).is_relative_to(folder) for folder in folders)


def _explain(error: Exception) -> str:
    """Return the error of an import, with the line of the module that raised it, or a hint."""
    message = f"{type(error).__name__}: {error}"
    for frame in traceback.extract_tb(error.__traceback__):
        if frame.name == "<module>" and Path(frame.filename).is_file():
            return f"{message} ({frame.filename}, line {frame.lineno})"
    if isinstance(error, ModuleNotFoundError):
        return f"{message}. Put its .py file in the folder given as --config-dir"
    return message
