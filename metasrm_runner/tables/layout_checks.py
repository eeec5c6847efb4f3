"""Signs that a table which can be read in some way may not be meant that way.

A strong sign refuses the table, and says which keys settle it. A weak one gives a warning.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from metasrm_runner.core.errors import ConfigError, Note, warning
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables import guess
from metasrm_runner.tables.entries import SUMMARIES, Entries
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import UNUSABLE, as_key, listed
from metasrm_runner.tables.numbers import is_number, is_numeric

_IF_WIDE = "If it is right as a row per task and a column per arm"


def _if_folds() -> str:
    return f"If there is such a file for each arm, give their folder, and {setting(file_is='arm')}"


def about_direction(keys: ReadingKeys) -> Iterator[Note]:
    """Yield a warning if a loss is being maximised."""
    if guess.is_loss(keys.reward_column) and not keys.minimize:
        yield warning(
            f"a higher {keys.reward_column} counts as better. If it is a loss, set "
            f"{setting(minimize=True)}."
        )


def about_wide(grid: Grid, naming: int, entries: Entries, keys: ReadingKeys) -> Iterator[Note]:
    """Refuse a table that was taken to be wide and hardly is, or yield warnings about it."""
    if doubt := _strong_doubt(grid, entries, keys):
        raise ConfigError(f"{grid.name}: {doubt} {_IF_WIDE}, set {setting(layout='wide')}.")
    arms, title = entries.arms.names, grid.header[naming]
    if guess.are_counted(arms):
        yield warning(f"the arms are numbered like folds. {_if_folds()}.")
    if guess.sounds_like("arm", title):
        yield warning(
            f"each {title} counts as a task, and each other column as an arm. If the rows "
            f"are the arms, set {setting(arm_column=title, layout='wide')}."
        )
    first = naming if title else grid.header.index(arms[0])
    has_row_numbers = not grid.header[0] and guess.whole_numbers(grid, 0) is not None
    if has_row_numbers and guess.whole_numbers(grid, first) is not None:
        if not title:
            yield warning(
                f"the row numbers name the tasks, and {arms[0]} counts as an arm. If it "
                f"names the tasks, give it as {key('task_column')}."
            )
        elif keys.task_column == "task" and not guess.has_a_naming_header(title):
            yield warning(
                f"the numbers in {title} name the tasks. If it is an arm, call the index, "
                "or the column of row numbers, task."
            )


def refuse_text(grid: Grid, columns: Sequence[int], keys: ReadingKeys) -> None:
    """Refuse a column of names beside the tasks', which is likelier to name the arms."""

    def holds_words(i: int) -> bool:
        return not is_numeric(grid, i) and UNUSABLE not in grid.columns[i].text[0].as_py()

    def hides_arms(i: int) -> bool:
        return guess.sounds_like("arm", grid.header[i]) and len(grid.columns[i].labels().names) > 1

    ignored = [grid.find(name, "{key('ignore_columns')}") for name in keys.ignore_columns or ()]
    doubtful = [*filter(holds_words, columns), *filter(hides_arms, ignored)]
    if names := [grid.header[i] for i in doubtful]:
        raise grid.error(
            None,
            f"column {names[0]!r} holds names, so each row may be one measurement. "
            + guess.way_to_read(grid, keys)
            + f"Only if each column of numbers is an arm, set {setting(layout='wide')} and list "
            f"{listed(names)} in {key('ignore_columns')}.",
        )


def refuse_measures(grid: Grid, columns: Sequence[int], keys: ReadingKeys) -> None:
    """Refuse a file for one arm or task whose columns are not all repeats of one measurement."""
    names = [grid.header[i] for i in columns]
    odd = [name for name in names if guess.is_counter(name) or as_key(name) in SUMMARIES]
    measures = [name for name in names if guess.sounds_like("reward", name)]
    if not names or (len(names) > 1 and (odd or measures)):
        named = guess.reward_keys(measures[0], keys.minimize) if measures else key("reward_column")
        raise grid.error(
            None,
            f"its columns ({listed(names) or 'no others'}) do not all look like repeats. Name one "
            f"as {named}, or list those that are not in {key('ignore_columns')}.",
        )


def _strong_doubt(grid: Grid, entries: Entries, keys: ReadingKeys) -> str | None:
    """Return why the table can hardly have a column for each arm, if there is a reason."""
    tasks, arms = entries.tasks.names, entries.arms.names
    rewards = entries.rewards.reshape(len(arms), -1)
    is_named = all(map(grid.has, keys.named["task"]))
    if not is_named and all(is_number(task) and not task.isdigit() for task in tasks):
        return "the first column should name the tasks, but holds measurements."
    if summaries := sorted(name for name in (*tasks, *arms) if as_key(name) in SUMMARIES):
        return f"{summaries[0]!r} looks like a summary of the others; remove it."
    are_numbered = guess.are_counted(arms) and not is_named and grid.header[0]
    if guess.are_numbered_repeats(arms) or are_numbered:
        return f"the columns {listed(arms)} look like repeats of one arm. {_if_folds()}."
    if all(any(guess.sounds_like(role, arm) for arm in arms) for role in ("successes", "trials")):
        return (
            f"the columns {listed(arms)} look like counts. Give the table a column for the task "
            f"and one for the arm, and set {key('successes_column')} and {key('trials')}."
        )
    are_whole = ((rewards == np.round(rewards)) | np.isnan(rewards)).all(axis=1)
    tasks_repeat = len(grid.rows) > len(tasks)
    for arm, is_whole, row in zip(arms, are_whole, rewards, strict=True):
        is_odd = is_whole and not are_whole.all() and np.isfinite(row).any()
        if guess.is_counter(arm) or (tasks_repeat and is_odd):
            doubt = f"column {arm!r} may be a counter and not an arm"
            for role in (role for role in ("block", "step") if guess.sounds_like(role, arm)):
                return f"{doubt}; see {key(role + '_column')} and {key('ignore_columns')}."
            if guess.sounds_like("arm", arm):
                return f"{doubt}. {guess.way_to_read(grid, keys)}".strip()
            return (
                f"{doubt}; see {key('ignore_columns')}, or "
                f"{key('arm_column')} if it names the arms."
            )
    return None
