"""Choosing a swept key on one half of the seeds, and scoring that choice on the other half."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.fingerprint import digest
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.results.analysis.comparison import (
    is_number,
    panels_of,
    show,
    siblings,
    without_shared_settings,
)
from metasrm_runner.results.analysis.metrics import METRICS, measure
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.columns import as_numpy
from metasrm_runner.results.store.paths import RESULTS
from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import TUNED_FOR, Record, as_pairs, joined
from metasrm_runner.results.store.writing import Storable


def tuned(series: Sequence[Series], keys: Sequence[str], view: View) -> list[Storable]:
    """Return one configuration for each algorithm and problem, with these keys chosen.

    They are chosen by the metric and the rule that the view shows.
    """
    if any(each.record.tuned for each in series):
        raise ConfigError(
            "these results are tuned already, and a second choice would see the seeds that score "
            "it. Give all the keys at once, as a list."
        )
    problems = [[m for curve in panel.curves for m in curve.members] for panel in panels_of(series)]
    names = {key for each in series for key in each.record.settings}
    knobs = [key for key in sorted(names) if key.startswith(("alg.", "base."))]
    swept = [key for key in knobs if any(len(g) > 1 for p in problems for g in siblings(p, [key]))]
    groups = [group for problem in problems for group in siblings(problem, keys)]
    for key in keys or [""]:
        if key not in knobs or not any(len(_values(group, key)) > 1 for group in groups):
            hint = suggest(str(key), swept) or "These results sweep none."
            raise ConfigError(f"tuned takes a swept key of alg or base, got {key!r}. {hint}")
    return [group[0] if len(group) == 1 else _Tuned(group, keys, view) for group in groups]


def winners(series: Sequence[Series]) -> str:
    """Return sentences on which values won, or nothing if no key was tuned."""
    panels = panels_of(series)
    places = without_shared_settings([panel.title for panel in panels])[0] if panels else []
    found: dict[str, list[str]] = {}
    for panel, place in zip(panels, places, strict=True):
        for curve in panel.curves:
            for key, values in curve.record.tuned.items():
                name = f"{curve.name.replace(', tuned', '')} has {key.partition('.')[2]} ="
                either = " or ".join(dict.fromkeys(map(show, values)))
                found.setdefault(name, []).append(f"{either} ({place})" if place else either)
    sentences = "".join(f" {name} {', '.join(values)}." for name, values in found.items())
    return sentences and f"{how_tuned([each.record for each in series])}{sentences}"


def how_tuned(records: Sequence[Record]) -> str:
    """Return a sentence on what the tuned ones among some configurations were chosen by."""
    chosen = (each.settings for each in records if each.tuned)
    aims = dict.fromkeys(each.get(TUNED_FOR, "simple regret") for each in chosen)
    return f"Each half of the seeds is scored as tuned on the other half, for {' or '.join(aims)}."


def _values(members: Sequence[Series], key: str) -> set[str]:
    return {show(each.record.settings.get(key)) for each in members}


class _Tuned:
    """The even seeds of the member that is best on the odd ones, and the reverse."""

    def __init__(self, members: Sequence[Series], keys: Sequence[str], view: View) -> None:
        members = sorted(members, key=lambda each: each.record.config_id)  # so that ties fall alike
        regrets = [measure(each, view.metric, view.rule) for each in members]
        self._seeds = seeds = reduce(np.intersect1d, (own for own, _ in regrets))
        if len(set(seeds % 2)) < 2:
            raise ConfigError(
                "tuning needs an even and an odd seed at every value, and "
                f"{members[0].record.label} has {len(seeds)} in common. Run more seeds."
            )
        totals = np.array([values[np.isin(own, seeds)].sum(axis=1) for own, values in regrets])
        on_the_others = (totals[:, seeds % 2 != half].sum(axis=1) for half in (0, 1))
        self._scored = [members[each.argmin()] for each in on_the_others]

        first = self._scored[0].record
        keys = [key for key in keys if len(_values(members, key)) > 1]
        chosen = {key: [each.record.settings[key] for each in self._scored] for key in keys}
        settings = {key: value for key, value in first.settings.items() if key not in keys}
        aim = METRICS[view.metric].name
        if view.rule and first.base:
            aim += f" under the rule {view.rule.replace('_', ' ')}"
        unusual = [aim] if aim != "simple regret" else []
        caveats = [each for member in self._scored for each in member.record.caveats]
        self.record = replace(
            first,
            config_id=digest("tuned", *unusual, *(each.record.config_id for each in members)),
            code=digest(*(each.record.code for each in members)),
            settings=settings | {"tuned": chosen, TUNED_FOR: aim},
            swept=first.swept | {key: a if a == b else [a, b] for key, (a, b) in chosen.items()},
            finished=as_pairs(self.spans(RESULTS)),
            caveats=tuple(dict.fromkeys([*caveats, *_edges(members, chosen)])),
        )

    def spans(self, name: str) -> list[range]:
        return joined(range(seed, seed + 1) for seed in self._seeds_in(name).tolist())

    def parts(self, name: str) -> Iterator[Any]:
        seeds = self._seeds_in(name)
        tables = [
            part.filter(np.isin(as_numpy(part["seed"]), seeds[seeds % 2 == half]))
            for half, member in enumerate(self._scored)
            for part in member.parts(name)
        ]
        if tables:
            yield pa.concat_tables(tables, promote_options="default").sort_by("seed")

    def _seeds_in(self, name: str) -> Ints:
        """Return the seeds that both of the scored members have in one of the files."""
        own = ([seed for span in each.spans(name) for seed in span] for each in self._scored)
        return reduce(np.intersect1d, own, self._seeds).astype(np.int64)


def _edges(members: Sequence[Series], chosen: dict[str, list[Any]]) -> Iterator[str]:
    """Yield a caveat for each number that was chosen at an end of the values that were tried."""
    for key, values in chosen.items():
        tried = [each.record.settings[key] for each in members]
        ends = {"lowest": min(tried), "highest": max(tried)} if all(map(is_number, tried)) else {}
        for end, value in ends.items():
            if value in values:
                yield (
                    f"{members[0].record.label} was tuned to {key}={show(value)}, the {end} value "
                    "that was tried, so a better one may lie beyond the edge of the grid."
                )
