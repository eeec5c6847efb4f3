"""The numbers behind the pictures of a trace: where the pulls went, and how the prior moved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.results.analysis.comparison import Curve, Panel, panels_of
from metasrm_runner.results.analysis.metrics import METRICS
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.paths import LEARNING, PULLS
from metasrm_runner.results.store.reading import Series

NO_TRACE = "these results have no trace. Run them again with trace=N, to record the first N seeds."
_MOST_RANKS = 8  # all worse arms count together
_PARTS = 20  # "early" and "late" are one such part of the tasks


def traced_panels(series: Sequence[Series], file: str = PULLS) -> list[Panel]:
    """Return the problems and algorithms that have rows in one of the files of a trace."""
    if file == LEARNING and not (series := [each for each in series if each.record.base]):
        raise ConfigError("--kind learning needs a meta-learner, since a baseline has no prior")
    if not (traced := [each for each in series if each.spans(file)]):
        raise ConfigError(NO_TRACE)
    return panels_of(traced)


def early_and_late(tasks: int) -> dict[str, slice]:
    """Return the first tasks and the last, by the words that add them to a problem's title."""
    count = max(1, tasks // _PARTS)
    words = "task" if count == 1 else f"{count} tasks"
    parts = {f", first {words}": slice(count), f", last {words}": slice(-count, None)}
    return parts if tasks > 1 else {"": slice(None)}


def regret_by_round(series: Series, view: View) -> tuple[str, Floats]:
    """Return words for the rule that is used, if one is, and the regret as (traced seeds, m, n).

    A baseline names its own arm only at the end, so it is judged by its most pulled one instead.
    """
    if METRICS[view.metric].is_share:
        raise ConfigError("--kind anytime takes --metric regret or cumulative")
    if view.metric == "cumulative":
        _, (best, own) = series.trace(PULLS, "best_mean", "true_mean")
        return "", np.abs(best - own).cumsum(axis=2)
    if not all(
        "regret_proportional" in each.column_names for each in islice(series.parts(PULLS), 1)
    ):
        raise ConfigError("this trace is of release 0.4, and has no regrets. Run it again.")
    rule = view.rule or (series.record.rule if series.record.base else "most_pulled")
    return f", {rule.replace('_', ' ')}", series.trace(PULLS, f"regret_{rule}")[1][0]


@dataclass(frozen=True)
class PullShares:
    """The share of the pulls that went to the best arm, the second best and so on."""

    tasks: int  # in each of the two parts
    seeds: int
    early: Floats
    late: Floats

    @classmethod
    def of(cls, curve: Curve) -> PullShares:
        seeds, (ranks,) = curve.members[0].trace(PULLS, "true_rank")
        tasks, shown = max(1, ranks.shape[1] // _PARTS), min(curve.record.arms, _MOST_RANKS)
        early, late = (
            np.bincount(np.minimum(part, shown).ravel() - 1, minlength=shown) / part.size
            for part in (ranks[:, :tasks], ranks[:, -tasks:])
        )
        return cls(tasks, len(seeds), early, late)


@dataclass(frozen=True)
class Learning:
    """The prior of each task beside the truth. Each array is (traced seeds, m, d)."""

    curve: Curve
    first_seed: int
    mean: Floats
    sd: Floats
    true_mean: Floats

    @classmethod
    def of(cls, curve: Curve) -> Learning:
        seeds, arrays = curve.members[0].trace(LEARNING, "mean", "sd", "true_mean")
        return cls(curve, int(seeds[0]), *arrays)

    @property
    def learns(self) -> bool:
        """Whether the prior changes, other than by being told each task's own."""
        return bool(np.ptp(self.mean, axis=1).any() and not np.allclose(self.mean, self.true_mean))

    @property
    def error(self) -> Floats:
        """For each task, the root mean square distance of the prior's mean from the true one."""
        return np.sqrt(((self.mean - self.true_mean) ** 2).mean(axis=(0, 2)))
