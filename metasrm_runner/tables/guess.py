"""What a header's words suggest. A reading that they settle is proposed, and never assumed."""

import re
from collections.abc import Sequence

import numpy as np

from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import UNUSABLE, as_key
from metasrm_runner.tables.numbers import is_numeric

_COUNTER = r"(fold|seed|run|repeat|repetition|rep|resample|replicate|trial|split|cv)"
# Words that headers use for each role.
_WORDS = {
    "task": "task dataset dataname data set problem instance game env environment site loc "
    "location experiment campaign user respondent year test",
    "arm": "arm model algorithm algo method framework classifier estimator learner solver agent "
    "system variant treatment variety gen genotype cultivar config configuration pipeline prompt",
    "reward": "reward score accuracy acc yield result value loss error rmse auc f1 return runtime",
    "successes": "successes conversions clicks wins purchases signups orders correct hits",
    "trials": "trials visitors impressions views sessions attempts sent samples n total",
    "block": "block day date week month plate batch fold rep replicate session period",
    "step": "step epoch globalstep timestep checkpoint",
    "status": "status state runstatus trialstate outcome success successful succeeded ok completed "
    "finished converged solved",
}
_LOWER_IS_BETTER = (
    "loss logloss nll error errors err rmse rmsle mse mae mape smape crps perplexity ppl wer "
    "regret rank cost time runtime duration seconds latency"
)
_HIGHER_IS_BETTER = "reward score accuracy acc yield auc f1 return precision recall bleu r2 revenue"
_NAMED = "task", "arm", "successes"  # the roles whose keys end in _column, besides the reward
_MOST_SHOWN = 40  # columns
_FAR = 3  # times the largest value beside it: a whole number that large is an id, and no score


def sounds_like(role: str, header: str) -> bool:
    """Return whether a header is a usual word for the role, such as "dataset" for a task."""
    stem = re.sub(r"(?<=.)(id|name|s)$", "", as_key(header))
    return bool({as_key(header), stem} & set(_WORDS[role].split()))


def is_a_condition(header: str) -> bool:
    """Return whether a header is a usual word for a block, a step or a status."""
    return any(sounds_like(role, header) for role in ("block", "step", "status"))


def is_counter(header: str) -> bool:
    """Return whether a header names a count of repeats, such as a fold or a seed."""
    return as_key(header) != "cv" and re.fullmatch(f"{_COUNTER}|id", as_key(header)) is not None


def is_loss(header: str) -> bool | None:
    """Return whether lower values are better in such a column, or None if its name does not say."""
    words = set(_words(header))
    if words & set(_LOWER_IS_BETTER.split()):
        return not words & {"neg", "negative"}
    return False if words & set(_HIGHER_IS_BETTER.split()) else None


def are_numbered_repeats(headers: Sequence[str]) -> bool:
    """Return whether the headers are like fold1, fold2."""
    numbered = (re.fullmatch(rf"{_COUNTER}[-.#]?\d+(\D.*)?", as_key(each)) for each in headers)
    return len(headers) > 1 and all(numbered)


def are_counted(headers: Sequence[str]) -> bool:
    """Return whether the headers are like 0, 1, 2."""
    counts = ([str(first + i) for i in range(len(headers))] for first in (0, 1))
    return len(headers) > 1 and list(headers) in counts


def has_a_naming_header(header: str) -> bool:
    """Return whether a header suggests that its column names the rows."""
    named_by = {"id", "name", "no", "number", "index", "idx", "key", "code"}
    return sounds_like("task", header) or bool(named_by & {*_words(header)})


def holds_names(grid: Grid, column: int, others: Sequence[int]) -> bool:
    """Return whether a column names the rows, rather than holding scores as the `others` do."""
    if not is_numeric(grid, column) or has_a_naming_header(grid.header[column]):
        return True
    if (ids := whole_numbers(grid, column)) is None or not others:
        return False
    beside = [whole_numbers(grid, other) for other in others]
    largest = max((np.abs(each).max() for each in beside if each is not None), default=None)
    is_sorted = len(ids) > 2 and ids[0] < ids[-1] and (np.diff(ids) >= 0).all()
    return largest is None or bool(is_sorted or np.median(ids) > _FAR * largest)


def whole_numbers(grid: Grid, column: int) -> np.ndarray | None:
    """Return the first cells of a column, if they are all whole numbers."""
    codes, names = grid.columns[column].take(np.arange(min(len(grid.rows), 1000))).labels()
    if not names or not all(re.fullmatch(r"-?\d+", name, re.ASCII) for name in names):
        return None
    return np.array(names, float)[codes]


def reward_keys(header: str, minimize: bool, **others: str | bool) -> str:
    """Return the keys that take a column as the reward, and the right way up."""
    keys, lower = setting(**others, reward_column=header), is_loss(header)
    if lower is None:
        return f"{keys}, with {setting(minimize=True)} if lower is better and false if higher is"
    return keys if lower == minimize else setting(**others, reward_column=header, minimize=lower)


def way_to_read(grid: Grid, keys: ReadingKeys, if_not: str = "") -> str:
    """Return the keys of the reading that the columns' names settle, or else show the columns."""
    chosen = _settled(grid, keys)
    values: dict[str, str | bool] = {
        f"{role}_column": chosen[role] for role in _NAMED if role in chosen
    }
    if "trials" in chosen:
        values["trials"] = chosen["trials"]
        if keys.minimize:
            values["minimize"] = False
    if chosen:
        reading = setting(**values)
        if "reward" in chosen:
            reading = reward_keys(chosen["reward"], keys.minimize, **values)
        return f"By the columns' names, the likeliest reading is {reading}. {if_not}"
    return (
        f"The columns are:\n{_described(grid)}\nAn arm is one of the options to choose between, "
        "such as a model or a variety. A task is one occasion of that choice, such as a data set, "
        f"or a site in a year. Name their columns, or lists of them, as {key('arm_column')} and "
        f"{key('task_column')}, and what was measured as {key('reward_column')}. If each column of "
        f"numbers is an arm or a task, set {setting(layout='wide')}. "
    )


def _settled(grid: Grid, keys: ReadingKeys) -> dict[str, str]:
    """Return a column for each role that lacks one, if only one fits and no other is left over."""
    roles = [role for role, names in keys.named.items() if not all(map(grid.has, names))]
    taken = [name for role in keys.named.keys() - roles for name in keys.named[role]]
    taken = [as_key(name) for name in (*taken, *keys.other_columns)]
    free = [name for name in grid.header if name and as_key(name) not in taken]
    free = [name for name in free if not is_a_condition(name) and not is_counter(name)]
    numeric = [name for name in free if is_numeric(grid, grid.header.index(name))]
    fitting = {role: [name for name in free if sounds_like(role, name)] for role in roles}
    if "reward" in roles:
        measures = (n for n in numeric if sounds_like("reward", n) or is_loss(n) is not None)
        fitting["reward"] = list(measures)
        if not fitting["reward"]:  # a count of successes alone favours the arm shown most often
            del fitting["reward"]
            for role in ("successes", "trials"):
                fitting[role] = [name for name in numeric if sounds_like(role, name)]
    chosen = {role: names[0] for role, names in fitting.items() if len(names) == 1}
    return chosen if len(chosen) == len(fitting) and sorted(chosen.values()) == sorted(free) else {}


def _described(grid: Grid) -> str:
    """Return a line for each column, with its number of distinct values and an example."""
    places = [i for i, name in enumerate(grid.header) if name]
    lines = []
    for place in places[:_MOST_SHOWN]:
        names = [name for name in grid.columns[place].labels().names if name]
        count = f"{len(names):,} value{'s' * (len(names) != 1)}"
        example = f", such as {names[0][:40]!r}" if names and UNUSABLE not in names[0] else ""
        lines.append(f"  {grid.header[place]}: {count}{example}")
    more = len(places) - _MOST_SHOWN
    return "\n".join(lines + [f"  and {more:,} more"] * (more > 0))


def _words(header: str) -> list[str]:
    """Return a header's words in lower case, also where it is written in camelCase."""
    return re.findall(r"[a-z]+\d?", re.sub("(?<=[a-z])(?=[A-Z])", " ", header).lower())
