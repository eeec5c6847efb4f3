"""Reading a table from several files, each of which is about one arm or one task."""

import glob
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError, Note, warning
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.formats.opener import TABLE_SUFFIX, Opener, is_table_name
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.limits import check_cells
from metasrm_runner.tables.names import folded, listed
from metasrm_runner.tables.reader import Reader
from metasrm_runner.tables.settings import Settings, conflict


def is_many_files(path: Path) -> bool:
    """Return whether a path is a folder, or a pattern such as runs/*.csv."""
    return path.is_dir() or _is_pattern(path)


def read_files(reader: Reader, opener: Opener) -> Entries:
    """Return the entries of all the files at the path of the reader's keys, as one table."""
    keys = reader.keys
    files, other_names = _find_files(keys.path)
    if not files:
        raise ConfigError(f"there is no table in {keys.path}")
    if keys.file_is is None:
        raise ConfigError(
            f"{keys.path} stands for {len(files)} files ({listed([file.name for file in files])}). "
            f"Name one, or say what each is: {setting(file_is='arm')} or {setting(file_is='task')}."
        )

    parts: dict[str, Entries] = {}  # by the file's name in messages
    cell_count = 0
    to_ignore = keys.ignore_columns or []
    never_seen = set(to_ignore)  # each file may lack some of these columns, but not all files
    features = None
    for file, name in zip(files, _names_of(files), strict=True):
        grid = opener.open(file)
        features = _features_of(grid, keys, features)
        ignored = [title for title in to_ignore if grid.has(title)]
        never_seen -= set(ignored)
        file_keys = replace(keys, ignore_columns=ignored, features=features)
        file_reader = replace(reader, keys=file_keys).for_header(grid.header)
        part = file_reader.read_file_of(keys.file_is, readable(name), grid)
        parts[grid.name] = part
        cell_count += len(part.rewards)
        check_cells(cell_count, keys.path)
    if never_seen:
        absent = listed(sorted(never_seen))
        raise ConfigError(
            f"{key('ignore_columns')}: no file in {keys.path} has the column {absent}"
        )
    _check_that_files_agree(parts)

    entries = Entries.concatenated(list(parts.values()))
    if other_names:
        entries = entries.noting(Note(f"  Not read: {listed(other_names)}"))
    if keys.file_is == "arm" and _no_two_arms_share_a_task(entries):
        entries = entries.noting(warning(f"no two arms share a task. {if_one_experiment()}"))
    return entries


def if_one_experiment() -> str:
    """Return the advice for files of arms whose first column was wrongly taken for the tasks."""
    return (
        "If the files are one experiment, whose first column names no tasks, list that column in "
        f"{key('ignore_columns')}."
    )


def _is_pattern(path: Path) -> bool:
    return not path.exists() and glob.escape(str(path)) != str(path)


def _find_files(path: Path) -> tuple[list[Path], list[str]]:
    """Return the tables at a path, and the names of whatever else a folder holds."""
    if path.is_dir():
        visible = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
        tables = [entry for entry in visible if entry.is_file() and is_table_name(entry.name)]
        return tables, [readable(entry.name) for entry in visible if entry not in tables]
    if _is_pattern(path):
        matches = map(Path, sorted(glob.glob(str(path), recursive=True)))  # noqa: PTH207
        return [match for match in matches if match.is_file()], []
    return [path], []


def _names_of(files: list[Path]) -> list[str]:
    """Return the name of the arm or task in each file.

    That is the file's name without its suffix. Where those names are not all different, as for
    runs/*/scores.csv, it is made of the parts of the path that not all files share.
    """
    paths = [(*file.parent.parts, TABLE_SUFFIX.sub("", file.name) or file.name) for file in files]
    names = [path[-1] for path in paths]
    if len(set(names)) < len(names):
        shared = set(paths[0]).intersection(*paths)
        names = ["/".join(part for part in path if part not in shared) for path in paths]
    counts = Counter(names)
    clashing = [
        str(file) for file, name in zip(files, names, strict=True) if counts[name] > 1 or not name
    ]
    if clashing:
        raise ConfigError(
            f"{listed(clashing)} would get one name. Keep one, or narrow the pattern."
        )
    return names


def _features_of(grid: Grid, keys: ReadingKeys, earlier: list[str] | None) -> list[str] | None:
    """Return the titles of a file's features, in the order that the `earlier` files have them.

    A pattern such as params_* must match the same titles in every file.
    """
    features = keys.for_header(grid.header).features
    if not (features and earlier):
        return features
    if set(map(folded, features)) != set(map(folded, earlier)):
        raise grid.error(
            None,
            f"the features are {listed(features, 30)} here, but {listed(earlier, 30)} in an "
            "earlier file. Give all files the same features.",
        )
    return earlier


def _check_that_files_agree(parts: dict[str, Entries]) -> None:
    """Refuse files of which only some name tasks, or which give one arm different settings."""
    without_tasks = [file for file, part in parts.items() if part.is_one_task]
    with_tasks = [file for file, part in parts.items() if not part.is_one_task]
    if without_tasks and with_tasks:
        raise ConfigError(
            f"the first column of {with_tasks[0]} names tasks, but {without_tasks[0]} has no such "
            "column. Give all files the same columns."
        )
    first_seen: dict[str, tuple[Settings, str]] = {}  # each arm's settings, and in which file
    for file, part in parts.items():
        for arm, settings in part.settings.items():
            earlier, earlier_file = first_seen.setdefault(arm, (settings, file))
            if problem := conflict(arm, settings, earlier, earlier_file):
                raise ConfigError(f"{file}: {problem}")


def _no_two_arms_share_a_task(entries: Entries) -> bool:
    if len(entries.arms.names) < 2 or len(entries.tasks.names) < 2:
        return False
    an_arm_of_task = np.zeros(len(entries.tasks.names), np.int64)
    an_arm_of_task[entries.tasks.codes] = entries.arms.codes
    return bool((an_arm_of_task[entries.tasks.codes] == entries.arms.codes).all())
