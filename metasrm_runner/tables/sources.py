"""From the keys that say where a table is, through its files of any format, to its entries."""

from __future__ import annotations

import glob
import io
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables import limits
from metasrm_runner.tables.delimited import arff_grid, delimited_grid, is_arff
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.files import check_archive, decode, detect_encoding, read_bytes
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.layout import Layout
from metasrm_runner.tables.limits import check_cells
from metasrm_runner.tables.names import listed, look_alikes
from metasrm_runner.tables.settings import Settings, check_settings
from metasrm_runner.tables.typed import InUse, frame_grid, json_grid, parquet_grid
from metasrm_runner.tables.typos import about_typos

TABLE_SUFFIX = re.compile(
    r"(?i)\.(csv|tsv|tab|txt|dat|xlsx|parquet|arff|jsonl?|ndjson)(\.(gz|zip))?$|\.zip$"
)


def read_entries(keys: ReadingKeys, frame: Any = None, only_task: str = "") -> Entries:
    """Read the table that the keys describe, or the DataFrame `frame` in its place.

    A table may have a header and no rows. With `only_task` it need have no column of tasks, and is
    then all of that task.
    """
    layout = Layout(keys, only_task=only_task)

    def in_use(header: Sequence[str]) -> list[bool]:
        return layout.for_header(header).in_use(header)

    opener = Opener(keys.sheet, keys.encoding, [*layout.wanted, *(keys.features or ())], in_use)
    if frame is None and (keys.file_is or _is_many(keys.path)):
        source, entries = readable(str(keys.path)), _one_file_each(keys, opener)
        reading = f"with one file for each {keys.file_is}"
    else:
        grid = opener.open(keys.path) if frame is None else frame_grid(frame, in_use)
        source, (entries, reading) = grid.name, layout.for_header(grid.header).read(grid)
    entries = entries.without_margins()
    entries = entries.noting(*about_typos(entries))
    if entries.blocks:
        entries = entries.noting(*look_alikes("blocks", sorted(entries.blocks.names)))
    return replace(entries, notes=entries.described(source, reading, keys.minimize))


def read_candidates(keys: ReadingKeys, frame: Any = None) -> Entries:
    """Return the arms in a table that has a row for each, with their names, features or both."""

    def all_columns(header: Sequence[str]) -> list[bool]:
        return [True] * len(header)

    wanted = [*keys.named["arm"], *(keys.features or ())]
    opener = Opener(None, keys.encoding, wanted, all_columns)
    name = "the candidates"
    grid = opener.open(keys.path) if frame is None else frame_grid(frame, all_columns, name)
    if not len(grid.rows):
        raise ConfigError(
            f"{grid.name} has no rows, so no arm is on offer. Give a row to each arm."
        )
    return Layout(keys).for_header(grid.header).arms_only(grid)


def _is_many(path: Path) -> bool:
    """Return whether a path is a folder, or a pattern such as runs/*.csv."""
    return path.is_dir() or (not path.exists() and glob.escape(str(path)) != str(path))


def _one_file_each(keys: ReadingKeys, opener: Opener) -> Entries:
    """Return the entries of several files, each of which is about one arm or one task."""
    path, others = keys.path, []
    if path.is_dir():
        inside = sorted(each for each in path.iterdir() if not each.name.startswith("."))
        files = [each for each in inside if each.is_file() and is_table_name(each.name)]
        others = [readable(each.name) for each in inside if each not in files]
    elif _is_many(path):
        matches = map(Path, sorted(glob.glob(str(path), recursive=True)))  # noqa: PTH207
        files = [each for each in matches if each.is_file()]
    else:
        files = [path]
    if not files:
        raise ConfigError(f"there is no table in {path}")
    if keys.file_is is None:
        raise ConfigError(
            f"{path} stands for {len(files)} files "
            f"({listed([each.name for each in files])}). "
            f"Name one, or say what each is: {setting(file_is='arm')} or {setting(file_is='task')}."
        )
    parts, cells = [], 0
    settings: dict[str, tuple[Settings, str]] = {}  # of each arm, with the first file that has it
    never_seen = set(ignored := keys.ignore_columns or [])
    for file, name in zip(files, _names(files), strict=True):
        grid = opener.open(file)
        never_seen -= set(own := [*filter(grid.has, ignored)])
        layout = Layout(replace(keys, ignore_columns=own)).for_header(grid.header)
        parts.append(layout.of_one(grid, keys.file_is, readable(name)))
        check_cells(cells := cells + len(parts[-1].rewards), path)
        for arm, here in parts[-1].settings.items():
            first, source = settings.setdefault(arm, (here, grid.name))
            check_settings(grid, None, arm, here, first, source)
    for column in sorted(never_seen):
        grid.find(column, "ignore_columns")  # which refuses it
    entries = Entries.joined(parts)
    return entries.noting(Note(f"  Not read: {listed(others)}")) if others else entries


def _names(files: list[Path]) -> list[str]:
    """Return each file's name, or where those are alike, the parts of its path that differ."""
    paths = [(*file.parent.parts, TABLE_SUFFIX.sub("", file.name) or file.name) for file in files]
    names = [path[-1] for path in paths]
    if len(set(names)) < len(names):
        shared = set.intersection(*map(set, paths))
        names = ["/".join(part for part in path if part not in shared) for path in paths]
    counts = Counter(names)
    if twice := [str(files[i]) for i, name in enumerate(names) if counts[name] > 1 or not name]:
        raise ConfigError(f"{listed(twice)} would get one name. Keep one, or narrow the pattern.")
    return names


def is_table_name(name: str) -> bool:
    """Return whether a file in a folder is a table, and not a README, a lock file or the like."""
    is_other = re.match(r"(?i)[.~]|readme|licen[cs]e", name)
    return not is_other and TABLE_SUFFIX.search(name) is not None


@dataclass(frozen=True)
class Opener:
    """Opens files as grids, with the same keys for each. Their content tells their format."""

    sheet: str | None
    encoding: str | None
    wanted: Collection[str]  # names that mark the header
    in_use: InUse

    def open(self, path: Path) -> Grid:
        return self._grid(read_bytes(path, limits.LARGEST_FILE, limits.SHRINK), readable(str(path)))

    def _grid(self, content: bytes, name: str, may_be_packed: bool = True) -> Grid:
        """Return the grid of a file's content, whose first bytes tell its format."""
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            old = "an .xls or password-protected workbook"
            raise ConfigError(f"{name} is {old}. Save it as .xlsx.")
        if not content.startswith((b"PAR1", b"PK\x03\x04")):
            return self._text(content, name)
        try:
            if content.startswith(b"PAR1"):
                return parquet_grid(content, name, self.in_use)
            return self._archive(content, name, may_be_packed)
        except (ConfigError, MemoryError):
            raise
        except Exception as error:  # each library has many ways to say that a file is damaged
            problem = f"is not a readable xlsx, zip or parquet file: {error}"
            raise ConfigError(f"{name} {problem}") from None

    def _archive(self, content: bytes, name: str, may_be_packed: bool) -> Grid:
        """Return the grid of a zip archive: a workbook, or the one table packed in it."""
        check_archive(content, Path(name), limits.LARGEST_FILE, limits.SHRINK)
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [each for each in archive.namelist() if not each.endswith("/")]
        if "[Content_Types].xml" in members or not may_be_packed:
            from metasrm_runner.tables.workbook import workbook_grid

            return workbook_grid(content, name, self.sheet, self.wanted)
        tables = [each for each in members if is_table_name(PurePosixPath(each).name)] or members
        if "mimetype" in members:
            raise ConfigError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
        if len(tables) != 1:
            raise ConfigError(
                f"{name} holds {len(tables)} files ({listed(tables)}), where one table is needed. "
                f"Unpack it; then name one, or the folder with {key('file_is')}."
            )
        return self._grid(archive.read(tables[0]), f"{name} ({tables[0]})", may_be_packed=False)

    def _text(self, content: bytes, name: str) -> Grid:
        """Return the grid of a text file in any encoding: ARFF, JSON, or else CSV."""
        encoding = self.encoding or detect_encoding(content)
        if encoding != "utf-8" or not content.isascii() or any(c in content for c in b"\0\r\x1a"):
            way_out = f"Save it as UTF-8, or set {key('encoding')}."
            content = decode(content, encoding, Path(name), way_out).encode()
        if is_arff(content):
            grid = arff_grid(content, name)
        elif re.match(rb'\s*(\[\s*)?\{\s*"', content) or name.endswith((".jsonl", ".ndjson")):
            grid = json_grid(content, name, self.in_use)
        else:
            grid = delimited_grid(content, name, self.wanted)
        if encoding == "cp1252" and not self.encoding:
            note = f"{name} is not UTF-8, so it was read as cp1252; {key('encoding')} sets another."
            return replace(grid, notes=(Note(note),))
        return grid
