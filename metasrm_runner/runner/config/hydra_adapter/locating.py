"""Finding a command's top-level file and its search path.

Besides the flags, two things put folders on the search path: the key hydra.searchpath, and a
snapshot, which brings its copies of the options that its run used.
"""

import importlib.util
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from omegaconf import ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.runner.config.hydra_adapter.yaml_source import FileRead, load_yaml
from metasrm_runner.runner.config.plugins.importing import importing_from
from metasrm_runner.runner.config.request import Request, key_of
from metasrm_runner.runner.config.search_path import BUILT_IN, BUILT_IN_TOP_LEVEL, SearchPath
from metasrm_runner.runner.config.snapshot.manifest import SEARCH_PATH, Manifest


@dataclass(frozen=True)
class Locations:
    """Where one command's YAML files are."""

    top_level: Path
    search_path: SearchPath
    manifest: Manifest | None  # if the top-level file is a snapshot's
    searchpath_entries: dict[str, Path | None]  # each with its folder, if that was found

    def notes(self, files: Mapping[str, FileRead]) -> list[str]:
        """Return what to tell the user about hydra.searchpath, given the files that a run reads."""
        notes: list[str] = []
        for entry, folder in self.searchpath_entries.items():
            if folder is not None:
                notes += _notes_on_same_names(entry, folder, files)
            elif self.manifest is None:  # a snapshot has copies of what it needs from the folder
                notes.append(warning(f"hydra.searchpath names {entry}, which was not found."))
        return notes


def locate(request: Request) -> Locations:
    """Return where the request's files are."""
    leading: list[str | Path] = [request.config_path] if request.config_path else []
    top_level = SearchPath.with_folders(request.config_dirs, leading).top_level(request.config_name)
    manifest = Manifest.beside(top_level, overridden_keys=map(key_of, request.arguments))
    if manifest and manifest.options_folder.is_dir():
        leading.insert(0, manifest.options_folder)

    entries: dict[str, Path | None] = {}
    packages = []
    for entry in _search_path_entries(top_level, request.arguments):
        if entry.startswith("pkg://"):
            folder = _folder_of_package(entry.removeprefix("pkg://"), manifest)
            if folder:
                packages.append(folder)
        else:
            folder = _folder_at(entry.removeprefix("file://"), manifest)
            if folder:
                leading.append(folder)
        entries[entry] = folder
    search_path = SearchPath.with_folders(request.config_dirs, leading, packages)
    return Locations(top_level, search_path, manifest, entries)


def _search_path_entries(top_level: Path, arguments: Sequence[str]) -> list[str]:
    """Return the entries of hydra.searchpath, from the command line or else the top-level file."""
    entries = [] if top_level == BUILT_IN_TOP_LEVEL else _entries_in_file(top_level)
    for argument in arguments:
        if key_of(argument) == SEARCH_PATH:
            items = argument.partition("=")[2].strip("[]").split(",")
            entries = [item.strip(" '\"") for item in items if item.strip()]
    return entries


def _entries_in_file(top_level: Path) -> list[str]:
    content = load_yaml(top_level)
    if not content:
        raise ConfigError(f"{top_level} is empty. Start it with 'defaults: [config, _self_]'.")
    try:
        entries = OmegaConf.select(content, SEARCH_PATH)
        if isinstance(entries, ListConfig | None):
            return [str(entry) for entry in entries or []]
    except OmegaConfBaseException as error:
        raise ConfigError(f"{top_level}: hydra.searchpath: {error}") from None
    raise ConfigError(f"{top_level}: hydra.searchpath must be a list, as in [file://mine]")


def _folder_at(path: str, manifest: Manifest | None) -> Path | None:
    if manifest:
        path = manifest.relocate(SEARCH_PATH, path)
    folder = user_path(path)
    return folder.resolve() if folder.is_dir() else None


def _folder_of_package(name: str, manifest: Manifest | None) -> Path | None:
    """Return the folder of a package, which is installed or lies in the working folder."""
    working_folders = [manifest.working_folder, Path.cwd()] if manifest else [Path.cwd()]
    try:
        with importing_from(working_folders):
            spec = importlib.util.find_spec(name.replace("/", ".").rstrip("."))
            places = list(spec.submodule_search_locations or []) if spec else []
    except (ModuleNotFoundError, ValueError):
        return None
    except Exception as error:  # finding a.b runs the user's a/__init__.py
        reason = f"{type(error).__name__}: {error}"
        raise ConfigError(f"hydra.searchpath: cannot import pkg://{name}: {reason}") from error
    if not places or not Path(places[0]).is_dir():
        return None
    return Path(places[0]).resolve()


def _notes_on_same_names(entry: str, folder: Path, files: Mapping[str, FileRead]) -> list[str]:
    """Say which file is used, wherever an entry has one with the name of a built-in option."""
    notes = []
    for name, file in files.items():
        group, _, option = name.rpartition("/")
        in_entry = SearchPath(leading=(folder,)).options(group).get(option)
        built_in = SearchPath().options(group).get(option)
        is_in_both = built_in is not None and in_entry != built_in
        if not group or not is_in_both:  # a top-level file is chosen by --config-name alone
            continue
        if file.path == in_entry:
            notes.append(f"{in_entry} replaces the built-in {group}={option}.")
        elif file.path.is_relative_to(BUILT_IN):
            notes.append(f"{group}={option} is the built-in option, and not the one in {entry}.")
    return notes
