"""The folders in which YAML files are looked up: ours, and the user's."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Self

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.tables.files import MEGABYTE, decode, detect_encoding, read_bytes

_PACKAGE = Path(__file__).parents[2]
# A wheel has conf/ inside the package, and a checkout has it beside the package.
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
BUILT_IN_TOP_LEVEL = BUILT_IN / "config.yaml"
GROUPS = ("env", "alg", "base", "horizon")  # every run takes one option from each
SUFFIXES = (".yaml", ".yml")
_TOP_LEVEL_GROUP = ""  # as in Hydra, top-level files are the options of the group without a name


def yaml_files(folder: Path) -> list[Path]:
    """Return a folder's YAML files in order, without hidden ones."""
    if not folder.is_dir():
        return []
    names = sorted(entry.name for entry in os.scandir(folder) if _is_yaml(entry))
    return [folder / name for name in names]


def _is_yaml(entry: os.DirEntry[str]) -> bool:
    is_hidden = entry.name.startswith(".")
    return entry.name.lower().endswith(SUFFIXES) and not is_hidden and entry.is_file()


def read_text(file: Path) -> str:
    """Return a YAML file's text, in whichever encoding it was saved."""
    content = read_bytes(file, 10 * MEGABYTE)
    return decode(content, detect_encoding(content), file, "Save it as UTF-8.")


@dataclass(frozen=True)
class SearchPath:
    """The folders that offer options. If two have a file of the same name, the earlier one wins.

    The order is `leading`, our built-in folder, `added`, and `packages`.
    """

    added: tuple[Path, ...] = ()  # by --config-dir
    leading: tuple[Path, ...] = ()  # by --config-path, or by file:// in hydra.searchpath
    packages: tuple[Path, ...] = ()  # by pkg:// in hydra.searchpath

    @classmethod
    def with_folders(
        cls,
        added: Iterable[str | Path],
        leading: Iterable[str | Path] = (),
        packages: Iterable[Path] = (),
    ) -> Self:
        """Return the search path with the user's folders on it, after checking them."""
        first = _checked_folders(leading, "--config-path")
        later = _checked_folders(added, "--config-dir")
        later = tuple(folder for folder in later if folder not in first)
        search_path = cls(later, first, tuple(packages))
        for group in (_TOP_LEVEL_GROUP, *GROUPS, "figure"):
            search_path.options(group)  # which raises if an added file would be ignored
        return search_path

    @property
    def user_folders(self) -> tuple[Path, ...]:
        """The folders that may also hold the user's plug-ins."""
        return *self.leading, *self.added

    @property
    def folders(self) -> tuple[Path, ...]:
        return *self.leading, BUILT_IN, *self.added, *self.packages

    @cached_property
    def _yaml_files(self) -> Callable[[Path], list[Path]]:
        """`yaml_files` with a cache, so that a command lists each folder only once."""
        return cache(yaml_files)

    def is_group(self, name: str) -> bool:
        """Return whether `name=...` chooses an option. Figures are not chosen that way."""
        if name == "figure":
            return False
        return any(self._yaml_files(folder / name) for folder in self.folders)

    def options(self, group: str) -> dict[str, Path]:
        """Return the file of each of a group's options, by name."""
        options: dict[str, Path] = {}
        for folder in (BUILT_IN, *self.added):
            for file in self._yaml_files(folder / group):
                if file.stem in options:
                    raise _name_clash(file, options[file.stem])
                options[file.stem] = file
        for folder in self.packages:
            for file in self._yaml_files(folder / group):
                options.setdefault(file.stem, file)
        for folder in reversed(self.leading):
            for file in self._yaml_files(folder / group):
                options[file.stem] = file
        return options

    def top_level(self, name: str) -> Path:
        """Return the file that --config-name stands for, which is given by name or by path."""
        stem = name.removesuffix(".yaml").removesuffix(".yml")
        if stem not in self.options(_TOP_LEVEL_GROUP):
            for folder in (*self.user_folders, Path()):
                for suffix in SUFFIXES:
                    file = folder / user_path(stem + suffix)
                    if file.is_file():
                        return file.resolve()
        return self.find(_TOP_LEVEL_GROUP, stem)

    def find(self, group: str, option: str) -> Path:
        """Return an option's file, or raise a ConfigError that says what to type or to move."""
        options = self.options(group)
        if option in options:
            return options[option]
        hint = self._hint_at_misplaced_file(group, option) or suggest(option, options)
        raise ConfigError(f"{group or '--config-name'}={option} is not an option. {hint}")

    def _hint_at_misplaced_file(self, group: str, option: str) -> str | None:
        """Return what to do if the option's file has a wrong suffix, or is outside its group."""
        for folder in self.user_folders:
            for file in (folder / group).glob("*.*"):
                if file.name.startswith(f"{option}.") and file.suffix != ".py":
                    return f"Rename {file} to {option}.yaml."
            for file in yaml_files(folder):
                if group and file.stem == option:
                    return f"Move {file} into {folder / group}."
        return None


def _name_clash(file: Path, earlier: Path) -> ConfigError:
    """Return the error for an added file that Hydra would ignore in favour of an earlier one."""
    other = f"the built-in {file.stem}" if earlier.is_relative_to(BUILT_IN) else str(earlier)
    return ConfigError(
        f"{file} has the same name as {other}, and would be ignored. Rename it. "
        f"To build on the other, start with 'defaults: [{file.stem}, _self_]'."
    )


def _checked_folders(names: Iterable[str | Path], flag: str) -> tuple[Path, ...]:
    """Return the folders that a flag names, each once and by its full path, but not our own."""
    folders = []
    for name in names:
        path = user_path(name)
        if not path.is_dir():
            raise ConfigError(f"{flag}: {path} is not a folder")
        folder = path.resolve()
        if folder not in folders and folder != BUILT_IN.resolve():
            folders.append(folder)
    return tuple(folders)
