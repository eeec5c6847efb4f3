"""Reading a parquet file. Its metadata show how large each column is before any is unpacked."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.tables import limits
from metasrm_runner.tables.files import MEGABYTE
from metasrm_runner.tables.formats.frames import InUse, arrow_grid, load_from_arrow
from metasrm_runner.tables.grid import Column, Grid
from metasrm_runner.tables.names import NESTED, as_name

# A column of lists with more values per row, on average, is never unpacked: it holds curves or the
# like. (names.py has a limit on any one list that is already in memory.)
_LONGEST_LISTS = 10


def parquet_grid(content: bytes, name: str, in_use: InUse) -> Grid:
    """Return the cells of a parquet file, of which only the columns in use are unpacked."""
    file = _ParquetColumns(content)
    needed = [
        title
        for title, is_used in zip(file.titles, in_use(file.titles), strict=True)
        if is_used and not file.holds_long_lists(title)
    ]
    limits.check_cells(sum(map(file.value_count, needed)), name)
    size = sum(map(file.unpacked_size, needed))
    if size > limits.LARGEST_FILE:
        raise ConfigError(
            f"the limit is {limits.LARGEST_FILE // MEGABYTE} MB, and the columns of {name} that "
            f"are in use take {size // MEGABYTE:,} MB unpacked. {limits.SHRINK}"
        )

    table = file.read(needed)
    # The columns that were not read get a stand-in, which is an error only if one is needed.
    unusable = pa.DictionaryArray.from_arrays(np.zeros(file.row_count, np.int8), [NESTED])
    for column, title in enumerate(file.titles):
        if title not in needed:
            table = table.add_column(column, title, unusable)
    return replace(arrow_grid(table, in_use, name), load_unused=file.load_unused)


class _ParquetColumns:
    """The columns of a parquet file, by their titles."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._file = pq.ParquetFile(pa.BufferReader(content))
        self._schema = self._file.schema_arrow
        self.titles: list[str] = self._schema.names
        self.row_count: int = self._file.metadata.num_rows

    def value_count(self, title: str) -> int:
        return sum(chunk.num_values for chunk in self._chunks(title))

    def unpacked_size(self, title: str) -> int:
        return sum(chunk.total_uncompressed_size for chunk in self._chunks(title))

    def holds_long_lists(self, title: str) -> bool:
        return self._is_nested(title) and self.value_count(title) > _LONGEST_LISTS * self.row_count

    def read(self, titles: list[str]) -> pa.Table:
        """Unpack some columns. Text stays categorical, so that no long name is copied per row."""
        texts = [title for title in titles if self._is_text(title)]
        return pq.ParquetFile(pa.BufferReader(self._content), read_dictionary=texts).read(titles)

    def load_unused(self, titles: Sequence[str], rows: Ints) -> dict[str, Column]:
        """Return some rows of the columns with these titles, but for nested and very large ones."""
        plain = [
            title
            for title in self.titles
            if as_name(title) in titles and not self._is_nested(title)
        ]
        allowance = limits.LARGEST_FILE / max(len(plain), 1)
        small = [title for title in plain if self.unpacked_size(title) < allowance]
        return load_from_arrow(self.read(small), titles, rows)

    def _is_nested(self, title: str) -> bool:
        return pa.types.is_nested(self._schema.field(title).type)

    def _is_text(self, title: str) -> bool:
        return str(self._schema.field(title).type) in ("string", "large_string", "string_view")

    def _chunks(self, title: str) -> Iterator[pq.ColumnChunkMetaData]:
        """Yield the metadata of the pieces in which the file stores one column."""
        metadata = self._file.metadata
        is_nested = self._is_nested(title)
        for leaf in range(metadata.num_columns):  # a nested column has several, such as "a.b"
            path = self._file.schema.column(leaf).path
            if path == title or (is_nested and path.startswith(f"{title}.")):
                for group in range(metadata.num_row_groups):
                    yield metadata.row_group(group).column(leaf)
