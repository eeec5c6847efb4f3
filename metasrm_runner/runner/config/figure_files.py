"""Finding the YAML files of the figures that the arguments of metasrm-figures name."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.errors import ConfigError, near_miss
from metasrm_runner.runner.config.hydra_adapter.yaml_source import load_yaml
from metasrm_runner.runner.config.search_path import SUFFIXES, SearchPath, read_text, yaml_files

PAPER = "paper"  # as an argument, it stands for all the figures that the paper has
_GROUP = "figure"


def is_path(word: str) -> bool:
    """Return whether an argument is the path of a file or folder, and not a figure's name.

    The word `paper` is a path only if a folder of that name holds figures.
    """
    if word == PAPER:
        return _has_figures(Path(PAPER))
    if "/" in word or os.sep in word:
        return True
    return word.lower().endswith(SUFFIXES) and user_path(word).is_file()


def _has_figures(folder: Path) -> bool:
    if yaml_files(folder / _GROUP):
        return True
    texts = [read_text(file) for file in yaml_files(folder)]
    return any(re.search(r"^sweeps:", text, re.MULTILINE) for text in texts)


def files_at(paths: Sequence[str]) -> dict[str, Path]:
    """Return by name the files that were given, or that lie in a given folder or its figure/."""
    files: dict[str, Path] = {}
    for path in map(user_path, paths):
        if path.is_file():
            matches = [path]
        elif (path / _GROUP).is_dir():
            matches = yaml_files(path / _GROUP)
        else:
            matches = yaml_files(path)
        if not matches:
            raise ConfigError(f"{path} is no figure's YAML file, and no folder that holds any")
        for match in matches:
            file = match.absolute()
            namesake = files.setdefault(file.stem, file)
            if namesake != file:
                raise ConfigError(f"{file} and {namesake} have one name. Rename one.")
    return files


def config_dirs_of(files: Sequence[Path]) -> list[str]:
    """Return the folders whose figure/ holds these files. Their options and plug-ins are used."""
    return [str(file.parent.parent) for file in files if file.parent.name == _GROUP]


def expand_paper(names: Sequence[str], search_path: SearchPath) -> tuple[list[str], list[str]]:
    """Return the names with `paper` replaced by the paper's figures, and the names so added."""
    if PAPER not in names or PAPER in search_path.options(_GROUP):
        return list(names), []
    built_in = SearchPath().options(_GROUP)
    added = [name for name, file in built_in.items() if "in_paper" in load_yaml(file)]
    added = [name for name in added if name not in names]
    return [name for name in names if name != PAPER] + added, added


def find_figure(name: str, search_path: SearchPath) -> Path:
    """Return the file of a figure, or raise a ConfigError that offers the nearest name."""
    try:
        return search_path.find(_GROUP, name)
    except ConfigError as error:
        if near_miss(name, [*search_path.options(_GROUP), PAPER], likeness=0.6) == PAPER:
            raise ConfigError(f"{name} is not a figure. Did you mean {PAPER}?") from None
        raise ConfigError(f"{error} For all of the paper's figures, say {PAPER}.") from None
