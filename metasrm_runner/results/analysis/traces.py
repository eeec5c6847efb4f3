"""The numbers behind the pictures of a trace: where the pulls went, and how the prior moved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.results.analysis.comparison import Curve, Panel, panels_of
from metasrm_runner.results.store.paths import LEARNING, PULLS
from metasrm_runner.results.store.reading import Series

NO_TRACE = "these results have no trace. Run them again with trace=N, to record the first N seeds."
_MOST_RANKS = 8  # all worse arms count together
_PARTS = 20  # "early" and "late" are one such part of the tasks


def traced_panels(series: Sequence[Series], file: str = PULLS) -> list[Panel]:
    """Return the problems and algorithms that have rows in one of the files of a trace."""
    if not any(each.record.rows_per_seed(file) for each in series):
        raise ConfigError("--kind learning needs a meta-learner, since a baseline has no prior")
    if not (traced := [each for each in series if each.spans(file)]):
        raise ConfigError(NO_TRACE)
    return panels_of(traced)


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
