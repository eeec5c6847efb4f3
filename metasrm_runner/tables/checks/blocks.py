"""Blocks that are not what the user is likely to have meant."""

from collections.abc import Iterator

import numpy as np

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import listed, look_alikes


def about_blocks(entries: Entries, keys: ReadingKeys) -> Iterator[Note]:
    """Yield a warning if the names of blocks look alike, or if every block has a single row.

    Blocks of one row come from naming crossed factors together, such as a field's rows and columns.
    """
    if entries.blocks is None:
        return
    yield from look_alikes("blocks", sorted(entries.blocks.names))

    if len(keys.block_columns) < 2:
        return
    blocks = entries.tasks.paired_with(entries.blocks)[~np.isnan(entries.rewards)]
    if len(blocks) > len(entries.tasks.names) and len(np.unique(blocks)) == len(blocks):
        yield warning(
            f"each combination of the columns {listed(keys.block_columns)} is one block, and holds "
            "a single measurement. So the blocks have no effect, and no shifts are removed. "
            f"Crossed blocks are not supported: give {key('block_column')} the column that "
            "matters most."
        )
