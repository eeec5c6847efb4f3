"""Reading a table as a run does, or only as far as its entries."""

from pathlib import Path

import numpy as np

from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.sources import read_entries
from tests.support import experiment


def opened(path, *settings):
    return experiment(["env=table", f"env.path={Path(path).absolute()}", "alg=sh", *settings]).env


def notes(env):
    return "\n".join(env.provenance.notes)


def entries(source, task_name=None, **keys):
    is_path = isinstance(source, str | Path)
    keys = ReadingKeys(path=Path(source if is_path else "DataFrame"), **keys)
    return read_entries(keys, None if is_path else source, task_name)


def read(source, **keys):
    """The measurements as a sorted list of (task, arm, reward)."""
    table = entries(source, **keys)
    tasks = [table.tasks.names[code] for code in table.tasks.codes]
    arms = [table.arms.names[code] for code in table.arms.codes]
    rows = zip(tasks, arms, table.rewards, strict=True)
    return sorted(row for row in rows if not np.isnan(row[2]))


def warnings_on(source, **keys):
    return [note.message for note in entries(source, **keys).notes if note.level == "warning"]
