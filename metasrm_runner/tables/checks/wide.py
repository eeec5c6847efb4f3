"""Checks of tables with several columns of rewards: is each column really an arm, or a repeat?

Almost any table of numbers can be read as wide. So where the user has not stated the layout, we
refuse a table that shows signs of another meaning.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from metasrm_runner.core.errors import ConfigError, Note, warning
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables import titles
from metasrm_runner.tables.checks import proposals
from metasrm_runner.tables.columns import ignored_columns, whole_numbers
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import UNUSABLE, listed
from metasrm_runner.tables.numbers import is_measurement, is_mostly_numeric

# To tell an odd column from the others, a table needs so many arms and rows.
_FEWEST_ARMS = 3
_FEWEST_ROWS = 4
_MOST_ROWS = 1000  # that are looked at for that purpose
_FAR = 3  # times the span of most columns: a column that lies so far outside it is on another scale


def refuse_columns_of_names(grid: Grid, columns: Sequence[int], keys: ReadingKeys) -> None:
    """Refuse a supposedly wide table with a second column of names, which may name the arms."""
    suspects = [column for column in columns if _holds_words(grid, column)]
    for column in ignored_columns(grid, keys):
        varies = len(grid.columns[column].labels().names) > 1
        if varies and titles.sounds_like("arm", grid.header[column]):
            suspects.append(column)
    if not suspects:
        return
    way_out = proposals.likeliest_reading(grid, keys)
    if way_out:
        way_out += f" If each column of numbers is an arm instead, set {setting(layout='wide')}."
    else:
        way_out = proposals.columns_and_roles(grid)
    raise grid.error(
        None,
        f"column {grid.header[suspects[0]]!r} holds names, so each row may be one measurement. "
        f"{way_out} If the table is wide, also list each column that is no arm, such as a name or "
        f"a parameter of the task, in {key('ignore_columns')}.",
    )


def refuse_if_hardly_wide(grid: Grid, entries: Entries, keys: ReadingKeys) -> None:
    """Refuse a table that was assumed to have a column for each arm, if it hardly can have."""
    tasks_are_stated = all(map(grid.has, keys.titles_by_role["task"]))
    tasks_are_fractions = all(
        is_measurement(name) and not name.isdigit() for name in entries.tasks.names
    )
    if tasks_are_fractions and not tasks_are_stated:
        raise ConfigError(
            f"{grid.name}: the first column should name the tasks, but holds measurements. If "
            "every column is an arm, add a first column called task. If those numbers do name the "
            f"tasks, give their column as {key('task_column')}."
        )
    doubt = _doubt_from_titles(grid, entries, tasks_are_stated)
    doubt = doubt or _doubt_from_counters(grid, entries, keys)
    if doubt:
        raise ConfigError(
            f"{grid.name}: {doubt} If it is right as a row per task and a column per arm, set "
            f"{setting(layout='wide')}."
        )


def about_assumed_layout(
    grid: Grid, task_column: int, entries: Entries, keys: ReadingKeys
) -> Iterator[Note]:
    """Yield warnings on a table that was assumed to have a row per task and a column per arm."""
    arms = entries.arms.names
    title = grid.header[task_column]
    if titles.are_consecutive_numbers(arms):
        yield warning(f"the arms are numbered like folds. {_if_a_file_of_folds()}")
    if titles.sounds_like("arm", title):
        yield warning(
            f"each {title} counts as a task, and each other column as an arm. If the rows are the "
            f"arms, set {setting(arm_column=title, layout='wide')}."
        )

    # After an untitled column of row numbers, a column of whole numbers may hold ids or scores.
    if grid.header[0] or whole_numbers(grid, 0) is None:
        return
    first_titled = task_column if title else grid.header.index(arms[0])
    if whole_numbers(grid, first_titled) is None:
        return
    if not title:
        yield warning(
            f"the row numbers name the tasks, and {arms[0]} counts as an arm. If it names the "
            f"tasks, give it as {key('task_column')}."
        )
    elif not (keys.is_set_by_key("task") or titles.suggests_names(title)):
        yield warning(
            f"the numbers in {title} name the tasks. If it is an arm, give the index, or the "
            "column of row numbers, the title 'task'."
        )


def about_odd_arms(entries: Entries) -> Iterator[Note]:
    """Yield a warning if some columns of a wide table look like parameters of the tasks.

    Arms are measured by one metric, so their columns are alike. A parameter tends to stand out.
    """
    arms = entries.arms.names
    rewards = entries.rewards.reshape(len(arms), -1)[:, :_MOST_ROWS]
    columns = {arm: row[np.isfinite(row)] for arm, row in zip(arms, rewards, strict=True)}
    columns = {arm: values for arm, values in columns.items() if len(values) >= _FEWEST_ROWS}
    if len(columns) < _FEWEST_ARMS:
        return
    odd = _odd_columns(columns)
    if odd:
        differences = listed([f"{title} {difference}" for title, difference in odd.items()])
        yield warning(
            f"every column of numbers counts as an arm, but unlike the others, {differences}. If a "
            f"column describes the task and is no arm, list it in {key('ignore_columns')}."
        )


def refuse_unless_repeats(grid: Grid, columns: Sequence[int], keys: ReadingKeys) -> None:
    """Refuse a file for one arm or task whose columns are not all repeats of one measurement."""
    if len(columns) == 1:
        return
    names = [grid.header[column] for column in columns]
    rewards = [name for name in names if titles.sounds_like("reward", name)]
    others = [name for name in names if titles.is_counter(name) or titles.is_summary(name)]
    could_all_be_repeats = not rewards and not others
    if names and could_all_be_repeats:
        return
    if len(rewards) == 1:
        reward_keys = proposals.keys_for_reward(rewards[0], keys.minimize)
    else:
        reward_keys = key("reward_column")
    raise grid.error(
        None,
        f"its columns ({listed(names) or 'no others'}) do not all look like repeats. Name one as "
        f"{reward_keys}, or list those that are not in {key('ignore_columns')}.",
    )


def _holds_words(grid: Grid, column: int) -> bool:
    """Return whether a column holds text. One of unusable cells gets a better error later."""
    return (
        not is_mostly_numeric(grid, column) and UNUSABLE not in grid.columns[column].text[0].as_py()
    )


def _if_a_file_of_folds() -> str:
    return f"If there is such a file for each arm, give their folder, and {setting(file_is='arm')}."


def _doubt_from_titles(grid: Grid, entries: Entries, tasks_are_stated: bool) -> str | None:
    """Return a sentence if the names of a wide table suggest totals, repeats or counts."""
    arms = entries.arms.names
    summaries = [name for name in (*entries.tasks.names, *arms) if titles.is_summary(name)]
    if summaries:
        return f"{min(summaries)!r} looks like a summary of the others; remove it."

    # A DataFrame made of an array has numbered columns too, but no title above its index.
    are_folds = titles.are_consecutive_numbers(arms) and grid.header[0] and not tasks_are_stated
    if are_folds or titles.are_numbered_repeats(arms):
        return f"the columns {listed(arms)} look like repeats of one arm. {_if_a_file_of_folds()}"

    has_successes = any(titles.sounds_like("successes", arm) for arm in arms)
    if has_successes and any(titles.sounds_like("trials", arm) for arm in arms):
        return (
            f"the columns {listed(arms)} look like counts. Give the table a column for the task "
            f"and one for the arm, and set {key('successes_column')} and {key('trials')}."
        )
    return None


def _doubt_from_counters(grid: Grid, entries: Entries, keys: ReadingKeys) -> str | None:
    """Return a sentence if a column of a wide table seems to number something.

    It seems to if it has a title like "fold". It also seems to if tasks have several rows, and it
    holds whole numbers beside columns of fractions.
    """
    arms = entries.arms.names
    rewards = entries.rewards.reshape(len(arms), -1)
    is_whole = ((rewards == np.round(rewards)) | np.isnan(rewards)).all(axis=1)
    stands_out = is_whole & np.isfinite(rewards).any(axis=1) & ~is_whole.all()
    tasks_repeat = grid.row_count > len(entries.tasks.names)
    for arm, arm_stands_out in zip(arms, stands_out, strict=True):
        if titles.is_counter(arm) or (tasks_repeat and arm_stands_out):
            advice = _advice_on_counter(grid, keys, arm)
            return f"column {arm!r} may be a counter and not an arm. {advice}"
    return None


def _advice_on_counter(grid: Grid, keys: ReadingKeys, title: str) -> str:
    if titles.sounds_like("block", title):
        return f"See {key('block_column')} and {key('ignore_columns')}."
    if titles.sounds_like("step", title):
        return f"See {key('step_column')} and {key('ignore_columns')}."
    if titles.sounds_like("arm", title):
        return proposals.likeliest_reading(grid, keys) or proposals.columns_and_roles(grid)
    return f"See {key('ignore_columns')}, or {key('arm_column')} if it names the arms."


def _odd_columns(columns: dict[str, Floats]) -> dict[str, str]:
    """Return the titles of the columns that are unlike most, each with words for the difference."""
    whole = {title for title, values in columns.items() if (values == np.round(values)).all()}
    most_have_fractions = len(whole) < len(columns) / 2

    variety = {title: len(np.unique(values)) / len(values) for title, values in columns.items()}
    most_are_varied = np.median(list(variety.values())) >= 0.9

    # These ends are those of the ordinary columns, if at most a third are odd on either side.
    low = np.quantile([values.min() for values in columns.values()], 1 / 3, method="higher")
    high = np.quantile([values.max() for values in columns.values()], 2 / 3, method="lower")

    odd = {}
    for title, values in columns.items():
        distance = max(np.median(values) - high, low - np.median(values))
        if most_have_fractions and title in whole:
            odd[title] = "has only whole numbers"
        elif most_are_varied and _are_levels(values):
            odd[title] = "repeats a few values"
        elif distance > _FAR * (high - low) > 0:
            odd[title] = f"runs from {values.min():g} to {values.max():g}"
    return odd


def _are_levels(values: Floats) -> bool:
    """Return whether every value occurs more than once, as the levels of a parameter do."""
    return bool(np.unique(values, return_counts=True)[1].min() > 1)
