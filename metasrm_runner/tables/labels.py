"""A name for each row of a table, stored as a categorical: a code for each row, and the names."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.tables.names import Cell, as_name

Mask = NDArray[np.bool_]


class Labels(NamedTuple):
    """Row i has the name `names[codes[i]]`."""

    codes: Ints
    names: list[str]  # all different

    @classmethod
    def of(cls, codes: Ints, names: Iterable[str]) -> Labels:
        """Return the labels for codes into a list of names in which a name may stand twice."""
        code_of_name: dict[str, int] = {}
        new_codes = [code_of_name.setdefault(name, len(code_of_name)) for name in names]
        return cls(np.array(new_codes, np.int32)[codes], list(code_of_name))  # type: ignore[arg-type]

    @classmethod
    def of_cells(cls, codes: Ints, cells: Sequence[Cell]) -> Labels:
        """Return the labels for codes into a list of cells. Cells that no row has get no name."""
        is_used = np.bincount(codes, minlength=len(cells)) > 0
        names = [as_name(cells[code]) for code in np.flatnonzero(is_used).tolist()]
        index_among_used = np.cumsum(is_used) - 1
        return cls.of(index_among_used[codes], names)

    @classmethod
    def constant(cls, name: str, rows: int) -> Labels:
        """Return the labels of so many rows that all have one name."""
        return cls(np.zeros(rows, np.int64), [name])

    @classmethod
    def concatenated(cls, parts: Sequence[Labels]) -> Labels:
        """Return the labels of the rows of several tables, one table after another."""
        codes = []
        names: list[str] = []
        for part in parts:
            codes.append(part.codes + len(names))
            names += part.names
        return cls.of(np.concatenate(codes), names)

    def are(self, name: str) -> Mask:
        """Return a mask of the rows that have this name."""
        if name not in self.names:
            return np.zeros(len(self.codes), bool)
        return self.codes == self.names.index(name)

    def name_of_row(self, row: int) -> str:
        return self.names[self.codes[row]]

    def first_row_of(self, name: str) -> int:
        return int(self.are(name).argmax())

    def select(self, is_kept: Mask) -> Labels:
        """Return the labels of the rows in a mask, without the names that none of them has."""
        return Labels.of_cells(self.codes[is_kept], self.names)

    def places_in(self, ordered: Sequence[str]) -> Ints:
        """Return for each row the index of its name in the list `ordered`."""
        index_of_name = {name: index for index, name in enumerate(ordered)}
        indices = np.array([index_of_name[name] for name in self.names], np.int64)
        return indices[self.codes]

    def paired_with(self, other: Labels) -> Ints:
        """Return a number for each row. Two rows get the same number if both their names agree."""
        return self.codes.astype(np.int64) * len(other.names) + other.codes

    def tiled(self, times: int) -> Labels:
        """Return the labels of so many copies of the rows, one copy after another."""
        return Labels(np.tile(self.codes, times), self.names)
