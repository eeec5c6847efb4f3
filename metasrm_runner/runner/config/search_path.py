"""The YAML files on offer: the built-in ones, and those in a user's --config-dir."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain, product
from pathlib import Path
from typing import Self

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.tables.files import MEGABYTE, decode, detect_encoding, read_bytes

_PACKAGE = Path(__file__).parents[2]
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
GROUPS = ("env", "alg", "base", "horizon")
SUFFIXES = (".yaml", ".yml")


def yaml_files(folder: Path) -> list[Path]:
    """Return a folder's YAML files in order, without hidden ones."""
    if not folder.is_dir():
        return []
    names = sorted(each.name for each in os.scandir(folder) if _is_yaml(each))
    return [folder / name for name in names]


def _is_yaml(entry: os.DirEntry[str]) -> bool:
    return entry.name.lower().endswith(SUFFIXES) and entry.name[0] != "." and entry.is_file()


def read_text(file: Path) -> str:
    content = read_bytes(file, 10 * MEGABYTE)
    return decode(content, detect_encoding(content), file, "Save it as UTF-8.")


@dataclass(frozen=True)
class SearchPath:
    """The folders in which a group's options are looked up."""

    added: tuple[Path, ...] = ()  # by --config-dir
    leading: tuple[Path, ...] = ()  # by --config-path or hydra.searchpath: these replace our files

    @classmethod
    def with_folders(cls, added: Iterable[str | Path], leading: Iterable[str | Path] = ()) -> Self:
        """Return the files on offer with the user's folders among them.

        Hydra would ignore an added file that has the name of another, so that is refused.
        """
        first = _folders(leading, "--config-path")
        last = tuple(folder for folder in _folders(added, "--config-dir") if folder not in first)
        search_path = cls(last, first)
        for group in ("", *GROUPS, "figure"):
            search_path.options(group)
        return search_path

    @property
    def user_folders(self) -> tuple[Path, ...]:
        return *self.leading, *self.added

    @property
    def folders(self) -> tuple[Path, ...]:
        return *self.leading, BUILT_IN, *self.added

    @cached_property
    def _files_in(self) -> Callable[[Path], list[Path]]:
        """`yaml_files`, which lists each folder just once for a command."""
        return cache(yaml_files)

    def is_group(self, name: str) -> bool:
        return name != "figure" and any(self._files_in(folder / name) for folder in self.folders)

    def options(self, group: str) -> dict[str, Path]:
        """Return the file of each of a group's options, by name."""
        options: dict[str, Path] = {}
        for file in chain(*(self._files_in(folder / group) for folder in (BUILT_IN, *self.added))):
            if (other := options.setdefault(file.stem, file)) != file:
                taken = f"the built-in {file.stem}" if other.is_relative_to(BUILT_IN) else other
                raise ConfigError(
                    f"{file} has the same name as {taken}, and would be ignored. Rename it. "
                    f"To build on the other, start with 'defaults: [{file.stem}, _self_]'."
                )
        for folder in reversed(self.leading):
            options |= {file.stem: file for file in self._files_in(folder / group)}
        return options

    def top_level(self, name: str) -> Path:
        """Return the file that --config-name stands for: an option, or any file by its path."""
        stem = name.removesuffix(".yaml").removesuffix(".yml")
        if stem not in self.options(""):
            for folder, suffix in product((*self.user_folders, Path()), SUFFIXES):
                if (place := folder / user_path(stem + suffix)).is_file():
                    return place.resolve()
        return self.find("", stem)

    def find(self, group: str, option: str) -> Path:
        """Return an option's file, or raise an error that says where a misplaced one belongs."""
        options = self.options(group)
        if option in options:
            return options[option]
        hint = suggest(option, options)
        for folder in self.user_folders:
            for stray in folder.glob("*"):
                if group and stray.stem == option and stray.suffix.lower() in SUFFIXES:
                    hint = f"Move {stray} into {folder / group}."
            for misnamed in (folder / group).glob("*.*"):
                if misnamed.name.startswith(f"{option}.") and misnamed.suffix != ".py":
                    hint = f"Rename {misnamed} to {option}.yaml."
        raise ConfigError(f"{group or '--config-name'}={option} is not an option. {hint}")


def _folders(names: Iterable[str | Path], flag: str) -> tuple[Path, ...]:
    """Return the folders that a flag names, each once and by its full path."""
    paths = [user_path(name) for name in names]
    for path in paths:
        if not path.is_dir():
            raise ConfigError(f"{flag}: {path} is not a folder")
    found = dict.fromkeys(path.resolve() for path in paths)
    return tuple(path for path in found if path != BUILT_IN.resolve())
