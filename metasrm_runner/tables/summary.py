"""The lines that tell the user how a table was understood, and what was passed over."""

import numpy as np

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.tables.entries import Entries, in_order
from metasrm_runner.tables.labels import Mask
from metasrm_runner.tables.names import NOT_APPLICABLE, counted, listed

_MOST_TITLES = 30  # that are listed, where the columns of a wide table are its arms or tasks


def summary(entries: Entries, source: str, layout: str, minimize: bool) -> list[Note]:
    """Return the notes on the table `source`. `layout` completes "The table was read ..."."""
    is_empty = np.isnan(entries.rewards)
    measurements = counted(int((~is_empty).sum()), "measurement")
    arms = counted(len(entries.arms.names), "arm")
    tasks = counted(len(entries.tasks.names), "task")
    better = "Lower" if minimize else "Higher"
    notes = [
        Note(f"{source}: {measurements} of {arms} in {tasks}, read {layout}. {better} is better.")
    ]

    # A column of a wide table may have been meant as something else, so its title is worth showing.
    for role, names in (
        ("task", sorted(entries.tasks.names)),
        ("arm", in_order(entries.arms.names)),
    ):
        are_titles = entries.form is not None and role not in entries.form.naming
        shown = listed(names, _MOST_TITLES) if are_titles else _first_few(names)
        notes.append(Note(f"  {role.capitalize()}s: {shown}"))

    if entries.blocks is not None:
        blocks = sorted(name or NOT_APPLICABLE for name in entries.blocks.names)
        notes.append(Note(f"  Blocks: {_first_few(blocks)}"))
    if entries.is_pending is not None and entries.is_pending.any():
        notes.append(Note(f"  Pending: {_by_arm(entries, entries.is_pending)}"))
        is_empty &= ~entries.is_pending
    if is_empty.any():
        cells = counted(int(is_empty.sum()), "cell")
        notes.append(Note(f"  Dropped {cells} with no number: {_by_arm(entries, is_empty)}"))
    has_failed = np.isinf(entries.rewards)
    if has_failed.any():
        failures = f"{has_failed.sum():,} failed runs count against their arms"
        if has_failed.sum() == 1:
            failures = "1 failed run counts against its arm"
        notes.append(warning(f"{failures}: {_by_arm(entries, has_failed)}"))
    return notes


def _by_arm(entries: Entries, mask: Mask) -> str:
    """Return words like "3 of svm, 1 of knn" for the entries in a mask."""
    counts = np.bincount(entries.arms.codes[mask])
    most_first = np.argsort(-counts, kind="stable")
    names = entries.arms.names
    return listed([f"{counts[arm]:,} of {names[arm]}" for arm in most_first if counts[arm]])


def _first_few(names: list[str]) -> str:
    are_short = sum(len(name) for name in names[:4]) < 120
    return listed(names, 4 if are_short else 2)
