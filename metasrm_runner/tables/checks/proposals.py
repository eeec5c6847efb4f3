"""What to tell a user whose table lacks the columns that the keys name.

If the titles leave only one sensible reading, we propose its keys. Otherwise we describe the
columns. A reading is never assumed from the titles.
"""

from collections.abc import Iterator

from metasrm_runner.core.errors import ConfigError, Note, warning
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables import titles
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.labels import Labels
from metasrm_runner.tables.names import UNUSABLE, counted, folded, listed
from metasrm_runner.tables.numbers import is_mostly_numeric

_MOST_DESCRIBED = 40  # columns


def missing_column_error(grid: Grid, keys: ReadingKeys, role: str, title: str) -> ConfigError:
    """Return the error for a table that has no column `title` for a role."""
    reading = likeliest_reading(grid, keys)
    if reading:
        way_out = f"{reading} Set {key(keys.key_of(role))} to one of: {listed(grid.titles, 30)}"
    else:
        way_out = columns_and_roles(grid)
    return grid.error(None, f"no column {title!r} for the {role}. {way_out}")


def likeliest_reading(grid: Grid, keys: ReadingKeys) -> str | None:
    """Return a sentence with the keys that the titles suggest, or None if they leave any doubt."""
    chosen = _columns_by_title(grid, keys)
    if not chosen:
        return None
    values: dict[str, str | bool] = {}
    for role in ("task", "arm", "successes"):
        if role in chosen:
            values[f"{role}_column"] = chosen[role]
    if "trials" in chosen:
        values["trials"] = chosen["trials"]
        if keys.minimize:
            values["minimize"] = False
    if "reward" in chosen:
        reading = keys_for_reward(chosen["reward"], keys.minimize, **values)
    else:
        reading = setting(**values)
    return f"By the columns' names, the likeliest reading is {reading}."


def keys_for_reward(title: str, is_minimizing: bool, **earlier_keys: str | bool) -> str:
    """Return the keys that take a column as the reward, in the direction that its title implies."""
    is_loss = titles.is_loss(title)
    reading = setting(**earlier_keys, reward_column=title)
    if is_loss is None:
        return f"{reading}, with {setting(minimize=True)} if lower is better and false if higher is"
    if is_loss == is_minimizing:
        return reading
    return setting(**earlier_keys, reward_column=title, minimize=is_loss)


def about_direction(title: str, keys: ReadingKeys) -> Iterator[Note]:
    """Yield a warning if a column with the title of a loss is being maximised."""
    if titles.is_loss(title) and not keys.minimize:
        yield warning(
            f"a higher {title} counts as better. If it is a loss, set {setting(minimize=True)}."
        )


def columns_and_roles(grid: Grid) -> str:
    """Return a line on each column, and then an explanation of the roles and their keys."""
    columns = [column for column, title in enumerate(grid.header) if title]
    lines = ["The columns are:"]
    for column in columns[:_MOST_DESCRIBED]:
        lines.append(f"  {grid.header[column]}: {values_in_words(grid.columns[column].labels())}")
    if len(columns) > _MOST_DESCRIBED:
        lines.append(f"  and {len(columns) - _MOST_DESCRIBED:,} more")
    lines.append(
        "An arm is one of the options to choose between, such as a model or a variety. A task is "
        "one occasion of that choice, such as a data set, or a site in a year. Name their columns, "
        f"or lists of them, as {key('arm_column')} and {key('task_column')}, and what was measured "
        f"as {key('reward_column')}. If each column of numbers is an arm or a task, set "
        f"{setting(layout='wide')}."
    )
    return "\n".join(lines)


def values_in_words(cells: Labels) -> str:
    """Return words like "12 values, such as 'iris'" for a column."""
    names = [name for name in cells.names if name]
    count = counted(len(names), "value")
    if not names or UNUSABLE in names[0]:
        return count
    return f"{count}, such as {names[0][:40]!r}"


def _columns_by_title(grid: Grid, keys: ReadingKeys) -> dict[str, str]:
    """Return a title for each role that lacks its column, or nothing if there is any doubt.

    Exactly one title must fit each role, and no column may be left over. A leftover column could
    be part of the task or of the arm, and ignoring it would then average unlike rows.
    """
    open_roles = [
        role for role, named in keys.titles_by_role.items() if not all(map(grid.has, named))
    ]
    taken = {folded(title) for title in keys.other_columns}
    for role, named in keys.titles_by_role.items():
        if role not in open_roles:
            taken.update(map(folded, named))
    free = [
        title
        for title in grid.titles
        if not (folded(title) in taken or titles.is_a_condition(title) or titles.is_counter(title))
    ]

    fitting: dict[str, list[str]] = {}
    for role in open_roles:
        if role == "reward":
            fitting |= _titles_for_reward(grid, free)
        else:
            fitting[role] = [title for title in free if titles.sounds_like(role, title)]
    if any(len(matches) != 1 for matches in fitting.values()):
        return {}
    chosen = {role: matches[0] for role, matches in fitting.items()}
    return chosen if sorted(chosen.values()) == sorted(free) else {}


def _titles_for_reward(grid: Grid, free: list[str]) -> dict[str, list[str]]:
    """Return the titles that fit the "reward", or else those for the "successes" and "trials"."""
    numeric = [title for title in free if is_mostly_numeric(grid, grid.header.index(title))]
    rewards = [
        title for title in numeric if titles.sounds_like("reward", title) or titles.is_metric(title)
    ]
    if rewards:
        return {"reward": rewards}
    # Successes without their trials would favour the arm that was shown most often.
    return {
        role: [title for title in numeric if titles.sounds_like(role, title)]
        for role in ("successes", "trials")
    }
