"""Opening a table's file, whose format is told from its content and not from its name."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.tables import limits
from metasrm_runner.tables.delimited import arff_grid, delimited_grid, is_arff
from metasrm_runner.tables.files import check_archive, decode, detect_encoding, read_bytes
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.names import listed
from metasrm_runner.tables.typed import InUse, json_grid, parquet_grid

TABLE_SUFFIX = re.compile(
    r"(?i)\.(csv|tsv|tab|txt|dat|xlsx|parquet|arff|jsonl?|ndjson)(\.(gz|zip))?$|\.zip$"
)


def is_table_name(name: str) -> bool:
    """Return whether a file in a folder is a table, and not a README, a lock file or the like."""
    is_other = re.match(r"(?i)[.~]|readme|licen[cs]e", name)
    return not is_other and TABLE_SUFFIX.search(name) is not None


@dataclass(frozen=True)
class Opener:
    """Opens files of any supported format as grids, with the same keys for each."""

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
                "Unpack it; then name one, or the folder with env.file_is=arm or task."
            )
        return self._grid(archive.read(tables[0]), f"{name} ({tables[0]})", may_be_packed=False)

    def _text(self, content: bytes, name: str) -> Grid:
        """Return the grid of a text file in any encoding: ARFF, JSON, or else CSV."""
        encoding = self.encoding or detect_encoding(content)
        if encoding != "utf-8" or not content.isascii() or any(c in content for c in b"\0\r\x1a"):
            way_out = "Save it as UTF-8, or set env.encoding."
            content = decode(content, encoding, Path(name), way_out).encode()
        if is_arff(content):
            grid = arff_grid(content, name)
        elif re.match(rb'\s*(\[\s*)?\{\s*"', content) or name.endswith((".jsonl", ".ndjson")):
            grid = json_grid(content, name, self.in_use)
        else:
            grid = delimited_grid(content, name, self.wanted)
        if encoding == "cp1252" and not self.encoding:
            note = f"{name} is not UTF-8, so it was read as cp1252; env.encoding sets another."
            return replace(grid, notes=(note,))
        return grid
