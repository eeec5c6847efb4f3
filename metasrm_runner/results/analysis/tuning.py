"""Choosing a swept key on one half of the seeds, and scoring that choice on the other half.

To pick the best of a sweep and report its score on the same seeds would flatter it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.fingerprint import digest
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.results.analysis.comparison import Group, group_by, siblings
from metasrm_runner.results.analysis.metrics import METRICS, measure
from metasrm_runner.results.analysis.settings import (
    is_learner,
    is_number,
    rule_in_words,
    show,
    values_of,
)
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.arrow import as_numpy
from metasrm_runner.results.store.paths import RESULTS
from metasrm_runner.results.store.record import TUNED_FOR, Record
from metasrm_runner.results.store.series import Series
from metasrm_runner.results.store.spans import as_pairs, joined
from metasrm_runner.results.store.writing import Storable

_EVEN, _ODD = 0, 1
_USUAL_OBJECTIVE = METRICS["regret"].name


def tuned(all_series: Sequence[Series], keys: Sequence[str], view: View) -> list[Storable]:
    """Return one configuration for each algorithm and problem, with these keys chosen.

    The keys are chosen by the view's metric and rule.
    """
    check_tunable(all_series, keys)
    configurations: list[Storable] = []
    for candidates in _candidate_groups(all_series, keys):
        if len(candidates) == 1:
            configurations.append(candidates[0])
        else:
            configurations.append(_Tuned(candidates, keys, view))
    return configurations


def check_tunable(all_series: Sequence[Series], keys: Sequence[str]) -> None:
    """Raise a ConfigError unless each key is a key of `alg` or `base` that was swept."""
    if any(series.record.tuned for series in all_series):
        raise ConfigError(
            "these results are tuned already, and a second choice would see the seeds that score "
            "it. Give all the keys at once, as a list."
        )
    all_keys = {key for series in all_series for key in series.record.settings}
    algorithm_keys = [key for key in all_keys if key.startswith(("alg.", "base."))]
    known_keys = [key for key in keys if key in algorithm_keys]
    groups = _candidate_groups(all_series, known_keys)
    if not keys:
        raise ConfigError("tuned takes a swept key of alg or base, got none")
    for key in keys:
        if key in known_keys and any(_varies(key, group) for group in groups):
            continue
        swept = [other for other in algorithm_keys if _is_swept(other, all_series)]
        hint = suggest(str(key), swept) or "These results sweep none."
        raise ConfigError(f"tuned takes a swept key of alg or base, got {key!r}. {hint}")


def _candidate_groups(all_series: Sequence[Series], keys: Sequence[str]) -> list[Group]:
    """Return the configurations to choose among: a group for each problem and algorithm."""
    groups = []
    for problem in group_by(all_series, lambda series: series.record.problem_id):
        groups += siblings(problem, keys)
    return groups


def _is_swept(key: str, all_series: Sequence[Series]) -> bool:
    return any(_varies(key, group) for group in _candidate_groups(all_series, [key]))


def _varies(key: str, candidates: Sequence[Series]) -> bool:
    return len(values_of(key, (series.record for series in candidates))) > 1


class _Tuned:
    """One configuration made of two candidates, which can be stored like a `Series`.

    Its even seeds are those of the candidate that is best on the odd seeds, and the reverse.
    """

    def __init__(self, candidates: Sequence[Series], keys: Sequence[str], view: View) -> None:
        # Sorted, so that a tie is broken in the same way whatever the order of the sweep.
        candidates = sorted(candidates, key=lambda series: series.record.config_id)
        measured = [measure(series, view.metric, view.rule) for series in candidates]
        self._seeds: Ints = reduce(np.intersect1d, (seeds for seeds, _ in measured))
        if len(set(self._seeds % 2)) < 2:
            raise ConfigError(
                "tuning needs an even and an odd seed at every value, and "
                f"{candidates[0].record.label} has {len(self._seeds)} in common. Run more seeds."
            )
        # The metric summed over tasks, as (candidates, shared seeds).
        totals = np.array(
            [values[np.isin(seeds, self._seeds)].sum(axis=1) for seeds, values in measured]
        )
        totals[np.isnan(totals)] = np.inf  # a candidate that lacks the metric cannot win
        self._winners = []  # the candidate that supplies the even seeds, and that for the odd ones
        for parity in (_EVEN, _ODD):
            on_the_other_half = totals[:, self._seeds % 2 != parity].sum(axis=1)
            self._winners.append(candidates[on_the_other_half.argmin()])

        varied_keys = [key for key in keys if _varies(key, candidates)]
        self.record = self._describe(candidates, varied_keys, view)

    def spans(self, name: str) -> list[range]:
        """Return the seeds that it has in one of a run's files."""
        return joined(range(seed, seed + 1) for seed in self._seeds_in(name).tolist())

    def parts(self, name: str) -> Iterator[pa.Table]:
        """Yield its rows of one of a run's files, in the order of their seeds."""
        seeds = self._seeds_in(name)
        tables = []
        for parity, winner in zip((_EVEN, _ODD), self._winners, strict=True):
            half = seeds[seeds % 2 == parity]
            for part in winner.parts(name):
                tables.append(part.filter(np.isin(as_numpy(part["seed"]), half)))
        if tables:
            yield pa.concat_tables(tables, promote_options="default").sort_by("seed")

    def _seeds_in(self, name: str) -> Ints:
        """Return those of the shared seeds that both winners have in one of a run's files."""
        seeds = self._seeds
        for winner in self._winners:
            stored = [seed for span in winner.spans(name) for seed in span]
            seeds = np.intersect1d(seeds, stored).astype(np.int64)
        return seeds

    def _describe(self, candidates: Sequence[Series], keys: list[str], view: View) -> Record:
        """Return the record of the tuned configuration, in which `keys` have the chosen values."""
        even, odd = self._winners[_EVEN].record, self._winners[_ODD].record
        chosen = {key: [even.settings[key], odd.settings[key]] for key in keys}
        objective = METRICS[view.metric].name
        if view.rule and is_learner(even):
            objective += f" under the rule {rule_in_words(view.rule)}"

        settings = {key: value for key, value in even.settings.items() if key not in keys}
        swept = dict(even.swept)
        for key, values in chosen.items():
            swept[key] = values[_EVEN] if values[_EVEN] == values[_ODD] else values
        # The usual objective stays out of the id, which must not change for released results.
        id_parts = ["tuned"] if objective == _USUAL_OBJECTIVE else ["tuned", objective]
        id_parts += [series.record.config_id for series in candidates]
        caveats = [*even.caveats, *odd.caveats, *_edge_caveats(candidates, chosen)]
        return replace(
            even,
            config_id=digest(*id_parts),
            code=digest(*(series.record.code for series in candidates)),
            settings=settings | {"tuned": chosen, TUNED_FOR: objective},
            swept=swept,
            finished=as_pairs(self.spans(RESULTS)),
            caveats=tuple(dict.fromkeys(caveats)),
        )


def _edge_caveats(candidates: Sequence[Series], chosen: dict[str, list[object]]) -> Iterator[str]:
    """Yield a caveat for each number that was chosen at an end of the values that were tried."""
    label = candidates[0].record.label
    for key, chosen_values in chosen.items():
        tried = values_of(key, (series.record for series in candidates))
        if not all(is_number(value) for value in tried):
            continue
        for end, value in (("lowest", tried[0]), ("highest", tried[-1])):
            if value in chosen_values:
                yield (
                    f"{label} was tuned to {key}={show(value)}, the {end} value that was tried, "
                    "so a better one may lie beyond the edge of the grid."
                )
