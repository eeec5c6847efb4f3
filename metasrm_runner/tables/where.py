"""env.where: keeping the rows that have certain values. Nothing is run as code."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.names import as_cell, as_name, listed, spelling_of


def filtered(grid: Grid, where: Mapping[str, Any] | None) -> tuple[Grid, tuple[str, ...]]:
    """Return the rows that are kept, and the grid's notes with one on each filter."""
    notes = grid.notes
    for column, wanted in (where or {}).items():
        codes, names = grid.columns[grid.find(str(column), "env.where")].labels()
        kept = []
        for value in wanted if isinstance(wanted, list) else [wanted]:
            name = as_name(as_cell(value))
            if (found := name if name in names else spelling_of(name, names)) is None:
                present = listed(sorted(names), 10)
                problem = f"no row has {column} = {value}. There are: {present}"
                raise grid.error(None, f"env.where: {problem}")
            kept.append(found)
        rows = np.flatnonzero(np.isin(codes, [names.index(name) for name in kept]))
        shown = " or ".join(name or "empty" for name in kept)
        notes += (f"  Dropped {len(grid.rows) - len(rows):,} rows whose {column} is not {shown}",)
        grid = grid.take(rows)
    return grid, notes
