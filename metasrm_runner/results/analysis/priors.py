"""The priors that the algorithms had learned by the last task, ready to be drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.results.analysis.comparison import Curve, ProblemTitle, panels_of
from metasrm_runner.results.store.series import Series


@dataclass(frozen=True)
class LearnedPrior:
    """One algorithm's last prior, for each seed."""

    name: str
    series: Series
    mean: Floats  # (seeds, d)
    sd: Floats  # (seeds, d)

    def correlations(self) -> Floats | None:
        """Return the arms' correlations, (d, d), or None if the algorithm learns none.

        They are of each arm's distance from its task's average. Without that centring, the level
        that a task's arms share would bring every correlation near 1.
        """
        covariances = self.series.learned_covariance()
        if covariances is None:
            return None
        covariance = covariances.mean(axis=0)
        centring = np.eye(len(covariance)) - 1 / len(covariance)
        centred = centring @ covariance @ centring
        sd = np.sqrt(np.maximum(np.diagonal(centred), 1e-300))
        return centred / np.outer(sd, sd)


@dataclass(frozen=True)
class PriorsOfProblem:
    """The priors that were learned on one problem."""

    title: ProblemTitle
    priors: list[LearnedPrior]


def learned_priors(all_series: Sequence[Series], best_of: str | None) -> list[PriorsOfProblem]:
    """Return the priors that are worth drawing. Among the values of `best_of`, the best counts."""
    problems = []
    for panel in panels_of(all_series, best_of):
        by_name = {}  # runs that differ only in their rule learned the same, and have one name
        for curve in panel.curves:
            if prior := _learned_prior(curve):
                by_name[prior.name] = prior
        if by_name:
            problems.append(PriorsOfProblem(panel.title, list(by_name.values())))
    return problems


def best_member(curve: Curve) -> Series | None:
    """Return the member with the lowest simple regret, or None if none has finished a seed."""
    finished = [member for member in curve.members if member.record.seeds]
    if len(finished) < 2:
        return finished[0] if finished else None
    return min(finished, key=lambda member: member.regret()[1].mean())


def _learned_prior(curve: Curve) -> LearnedPrior | None:
    series = best_member(curve)
    stored = series.learned_prior() if series else None
    if series is None or stored is None:
        return None
    _, mean, sd = stored
    if not np.ptp(mean, axis=1).any():  # the same for every arm, as TS's is: a blank panel
        return None
    return LearnedPrior(curve.algorithm + series.record.remark, series, mean, sd)
