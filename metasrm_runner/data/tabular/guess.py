"""The likeliest reading of a table that the settings do not fit. It is suggested, never assumed."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence

from metasrm_runner.data.tabular.grid import Grid, as_key
from metasrm_runner.data.tabular.numbers import is_numeric

_COUNTER = r"(fold|seed|run|repeat|repetition|rep|resample|replicate|trial|split|cv)"
# Words that headers use, the most telling first.
_WORDS = {
    "task": "task dataset dataname data set problem instance game env environment site loc "
    "location experiment campaign user respondent year",
    "arm": "arm model algorithm algo method framework classifier estimator learner solver agent "
    "system variant treatment variety gen genotype cultivar config configuration pipeline",
    "reward": "reward score accuracy acc yield result value loss error rmse auc f1 return runtime",
}


def sounds_like(role: str, header: str) -> bool:
    return _place(role, header) is not None


def is_counter(header: str) -> bool:
    return as_key(header) != "cv" and re.fullmatch(f"{_COUNTER}|id", as_key(header)) is not None


def are_numbered_repeats(headers: Sequence[str]) -> bool:
    """As in fold1, fold2."""
    numbered = (re.fullmatch(rf"{_COUNTER}[-.#]?\d+(\D.*)?", as_key(each)) for each in headers)
    return len(headers) > 1 and all(numbered)


def are_counted(headers: Sequence[str]) -> bool:
    """As in 0, 1, 2."""
    counts = ([str(first + i) for i in range(len(headers))] for first in (0, 1))
    return len(headers) > 1 and list(headers) in counts


def long_reading(grid: Grid, named: dict[str, Sequence[str]]) -> str | None:
    """The keys that read it as a row for each measurement. `named` has each role's columns now."""
    found = {role: names for role, names in named.items() if all(map(grid.has, names))}
    taken = {as_key(name) for names in found.values() for name in names}
    free = [i for i, name in enumerate(grid.header) if name and as_key(name) not in taken]
    numeric = {i for i in free if is_numeric(grid, i)}
    free = [i for i in free if not is_counter(grid.header[i])]
    chosen: dict[str, int] = {}
    for by_word in (True, False):
        for role in ("task", "arm", "reward"):
            options = [
                i for i in free if i not in chosen.values() and (role != "reward" or i in numeric)
            ]
            if by_word:
                places = {i: _place(role, grid.header[i]) for i in options}
                options = sorted(
                    (i for i in options if places[i] is not None), key=lambda i: places[i] or 0
                )
            elif role == "reward":
                options.reverse()
            else:
                options.sort(key=lambda i: i in numeric)
            if options and role not in found:
                chosen.setdefault(role, options[0])
    if len(found) + len(chosen) < len(named):
        return None
    return " ".join(
        shlex.quote(f"env.{role}_column={grid.header[chosen[role]]}")
        for role in named
        if role in chosen
    )


def _place(role: str, header: str) -> int | None:
    key = re.sub(r"(?<=.)(id|name|s)$", "", as_key(header))
    words = _WORDS[role].split()
    return next((words.index(each) for each in (as_key(header), key) if each in words), None)
