"""What a header's words suggest. A reading that rests on them is proposed, and never assumed."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from itertools import product

import numpy as np

from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.names import as_key
from metasrm_runner.tables.numbers import is_numeric

_COUNTER = r"(fold|seed|run|repeat|repetition|rep|resample|replicate|trial|split|cv)"
# Words that headers use, the most telling first.
_WORDS = {
    "task": "task dataset dataname data set problem instance game env environment site loc "
    "location experiment campaign user respondent year test",
    "arm": "arm model algorithm algo method framework classifier estimator learner solver agent "
    "system variant treatment variety gen genotype cultivar config configuration pipeline prompt",
    "reward": "reward score accuracy acc yield result value loss error rmse auc f1 return runtime",
    "successes": "successes conversions clicks wins purchases signups orders correct hits",
    "trials": "trials visitors impressions views sessions attempts sent samples n total",
}
_LOWER_IS_BETTER = (
    "loss logloss nll error errors err rmse rmsle mse mae mape smape crps perplexity ppl wer "
    "regret rank cost time runtime duration seconds latency"
)
_HIGHER_IS_BETTER = "reward score accuracy acc yield auc f1 return precision recall bleu r2 revenue"
_FAR = 3  # times the largest value beside it: a whole number that large is an id, and no score


def sounds_like(role: str, header: str) -> bool:
    """Return whether a header is a usual word for the role, such as "dataset" for a task."""
    return _place(role, header) is not None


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


def reward_keys(header: str, minimize: bool) -> str:
    """Return the keys that take a column as the reward, and the right way up."""
    keys, lower = shlex.quote(f"env.reward_column={header}"), is_loss(header)
    if lower is None:
        return f"{keys}, with env.minimize=true if lower is better and false if higher is"
    return keys if lower == minimize else f"{keys} env.minimize={str(lower).lower()}"


def proposal(grid: Grid, named: dict[str, Sequence[str]], minimize: bool) -> str:
    """Return a sentence with the keys of the likeliest reading, or nothing if there is none.

    `named` has the columns that the settings give for the task, the arm and the reward.
    """
    chosen = _columns_for(grid, named)
    keys = {role: shlex.quote(f"env.{role}_column={grid.header[i]}") for role, i in chosen.items()}
    if "reward" in chosen:
        keys["reward"] = reward_keys(grid.header[chosen["reward"]], minimize)
    if "trials" in chosen:
        keys["trials"] = shlex.quote(f"env.trials={grid.header[chosen['trials']]}")
        keys["trials"] += " env.minimize=false" if minimize else ""
    if "task" in chosen and is_numeric(grid, task := chosen["task"]):
        is_a_score = not has_a_naming_header(grid.header[task])
        if is_a_score and "trials" not in chosen:  # no column names the tasks: they are the columns
            keys = {"arm": keys.get("arm", ""), "task": "env.layout=wide"}
    order = ("task", "arm", "successes", "trials", "reward")
    reading = " ".join(keys[role] for role in order if keys.get(role))
    return f"The likeliest reading is {reading}. " if reading else ""


def _columns_for(grid: Grid, named: dict[str, Sequence[str]]) -> dict[str, int]:
    """Return a column for each role that has none: by its header if possible, else by its cells."""
    roles = [role for role, names in named.items() if not all(map(grid.has, names))]
    taken = {as_key(name) for role in named.keys() - roles for name in named[role]}
    free = [i for i, name in enumerate(grid.header) if name and as_key(name) not in taken]
    free = [i for i in free if not is_counter(grid.header[i])]
    numeric = [i for i in free if is_numeric(grid, i)]

    def by_word(role: str, options: Sequence[int]) -> list[int]:
        places = {i: _place(role, grid.header[i]) for i in options}
        return sorted((i for i in options if places[i] is not None), key=lambda i: places[i] or 0)

    chosen: dict[str, int] = {}
    counts = {role: by_word(role, numeric) for role in ("successes", "trials")}
    if "reward" in roles and all(counts.values()):  # a count alone favours the arm shown most often
        chosen = {role: columns[0] for role, columns in counts.items()}
        roles.remove("reward")
    metrics = [i for i in numeric if is_loss(grid.header[i]) is not None]
    by_header = {role: by_word(role, free) for role in roles}
    by_cells = dict.fromkeys(roles, sorted(free, key=numeric.__contains__))  # text first
    by_header["reward"], by_cells["reward"] = by_word("reward", numeric) + metrics, numeric[::-1]
    for options, role in product((by_header, by_cells), roles):
        left = [i for i in options[role] if i not in chosen.values()]
        if left and role not in chosen:
            chosen[role] = left[0]
    return chosen if chosen.keys() >= set(roles) else {}


def _words(header: str) -> list[str]:
    """Return a header's words in lower case, also where it is written in camelCase."""
    return re.findall(r"[a-z]+\d?", re.sub("(?<=[a-z])(?=[A-Z])", " ", header).lower())


def _place(role: str, header: str) -> int | None:
    """Return the header's place among the usual words for a role, if it is one of them."""
    key = re.sub(r"(?<=.)(id|name|s)$", "", as_key(header))
    words = _WORDS[role].split()
    return next((words.index(each) for each in (as_key(header), key) if each in words), None)
