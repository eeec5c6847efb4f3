"""The margins of a pivot table: a last row and a last column that sum up the others."""

from metasrm_runner.core.errors import warning
from metasrm_runner.tables import titles
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.names import folded


def without_margins(entries: Entries) -> Entries:
    """Drop a task and an arm that share a name like "All".

    A "Total" that is only a task, or only an arm, is kept with a warning.
    """
    for name in sorted(set(entries.tasks.names) & set(entries.arms.names)):
        if folded(name) == "all" or titles.is_summary(name):
            is_margin = entries.tasks.are(name) | entries.arms.are(name)
            note = warning(f"dropped the task and the arm called {name}, which sum up the others.")
            entries = entries.select(~is_margin).noting(note)

    for role, labels in (("a task", entries.tasks), ("an arm", entries.arms)):
        totals = [name for name in labels.names if folded(name) in ("total", "grandtotal")]
        for name in sorted(totals):
            note = warning(f"{name} counts as {role}. If it sums up others, remove it.")
            entries = entries.noting(note)
    return entries
