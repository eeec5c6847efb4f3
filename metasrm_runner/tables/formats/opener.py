"""Opening a file as a grid. Its first bytes tell its format, whatever its name.

The modules for parquet files and workbooks are slow to import, so they are imported on demand.
"""

import io
import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.core.spelling import key
from metasrm_runner.tables import limits
from metasrm_runner.tables.files import check_archive, decode, detect_encoding, read_bytes
from metasrm_runner.tables.formats.arff import arff_grid, is_arff
from metasrm_runner.tables.formats.delimited import delimited_grid
from metasrm_runner.tables.formats.frames import InUse
from metasrm_runner.tables.formats.json_lines import is_json, json_grid
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.names import listed

TABLE_SUFFIX = re.compile(
    r"(?i)\.(csv|tsv|tab|txt|dat|xlsx|parquet|arff|jsonl?|ndjson)(\.(gz|zip))?$|\.zip$"
)
_PARQUET_SIGNATURE = b"PAR1"
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


def is_table_name(name: str) -> bool:
    """Return whether a file's name is a table's, and not that of a README or a lock file."""
    if re.match(r"(?i)[.~]|readme|licen[cs]e", name):
        return False
    return TABLE_SUFFIX.search(name) is not None


@dataclass(frozen=True)
class Opener:
    """Opens files as grids, with the same keys for each file."""

    sheet: str | None
    encoding: str | None
    expected_titles: Collection[str]  # which help to find the header below any other text
    in_use: InUse

    def open(self, path: Path) -> Grid:
        content = read_bytes(path, limits.LARGEST_FILE, limits.SHRINK)
        return self._grid(content, readable(str(path)))

    def _grid(self, content: bytes, name: str, is_from_zip: bool = False) -> Grid:
        if content.startswith(_OLD_OFFICE_SIGNATURE):
            raise ConfigError(
                f"{name} is an .xls or password-protected workbook. Save it as .xlsx."
            )
        # A text may start with the title PAR10, but has no zero bytes.
        is_parquet = content.startswith(_PARQUET_SIGNATURE) and b"\0" in content
        if not (is_parquet or content.startswith(_ZIP_SIGNATURE)):
            return self._text_grid(content, name)
        try:
            if is_parquet:
                from metasrm_runner.tables.formats.parquet import parquet_grid

                return parquet_grid(content, name, self.in_use)
            return self._zip_grid(content, name, is_from_zip)
        except (ConfigError, MemoryError):
            raise
        except Exception as error:  # each library has many ways to say that a file is damaged
            problem = f"is not a readable xlsx, zip or parquet file: {error}"
            raise ConfigError(f"{name} {problem}") from None

    def _zip_grid(self, content: bytes, name: str, is_from_zip: bool) -> Grid:
        """Return the grid of a zip archive, which is a workbook or holds one table."""
        check_archive(content, Path(name), limits.LARGEST_FILE, limits.SHRINK)
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [member for member in archive.namelist() if not member.endswith("/")]
        # A zip inside a zip can only be a workbook, so that unpacking comes to an end.
        if "[Content_Types].xml" in members or is_from_zip:
            from metasrm_runner.tables.formats.workbook import workbook_grid

            return workbook_grid(content, name, self.sheet, self.expected_titles)
        if "mimetype" in members:
            raise ConfigError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
        tables = [member for member in members if is_table_name(PurePosixPath(member).name)]
        tables = tables or members
        if len(tables) != 1:
            raise ConfigError(
                f"{name} holds {len(tables)} files ({listed(tables)}), where one table is needed. "
                f"Unpack it; then name one, or the folder with {key('file_is')}."
            )
        return self._grid(archive.read(tables[0]), f"{name} ({tables[0]})", is_from_zip=True)

    def _text_grid(self, content: bytes, name: str) -> Grid:
        """Return the grid of a text file in any encoding: ARFF, JSON, or else CSV."""
        encoding = self.encoding or detect_encoding(content)
        if not (encoding == "utf-8" and _needs_no_decoding(content)):
            way_out = f"Save it as UTF-8, or set {key('encoding')}."
            content = decode(content, encoding, Path(name), way_out).encode()

        if is_arff(content):
            grid = arff_grid(content, name)
        elif is_json(content, name):
            grid = json_grid(content, name, self.in_use)
        else:
            grid = delimited_grid(content, name, self.expected_titles)

        if encoding == "cp1252" and not self.encoding:
            note = f"{name} is not UTF-8, so it was read as cp1252; {key('encoding')} sets another."
            return replace(grid, notes=(Note(note),))
        return grid


def _needs_no_decoding(content: bytes) -> bool:
    """Return whether `decode` would leave UTF-8 text as it is. Skipping it saves two copies."""
    return content.isascii() and not any(byte in content for byte in b"\0\r\x1a")
