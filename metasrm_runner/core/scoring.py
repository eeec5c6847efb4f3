"""Recommending an arm after a task, and the simple regret of doing so."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.task import FreshArmsTask, RecordedTask, Task
from metasrm_runner.core.numerics.arrays import Floats, Ints, for_kernel, pick
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.numerics.linalg import maximum
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.ties import OF_REWARDS, lowest_tie

Columns = dict[str, Any]
RULES = ("proportional", "most_pulled", "posterior_mean")
OWN_RULE = "own"  # a baseline's
_REGRETS = ("simple_regret", "relative_regret", "rank_regret")
_ROUNDING = 1e-14  # of a mean: averages of equal measurements can differ by this much, and tie


@dataclass(frozen=True)
class ArmShortlist:
    """Recommends arm a with a chance in proportion to `weights[a]`."""

    weights: Floats  # (S, K)
    means: Floats  # (S, K)

    @classmethod
    def of_highest(cls, values: Floats, means: Floats) -> Self:
        """Return the shortlist of the arms that tie for the highest of `values`."""
        _mark_highest(for_kernel(values), weights := np.empty(means.shape))
        return cls(weights, means)

    def expected_gap(self) -> Floats:
        """Return each seed's simple regret in expectation over the rule's choice, (S,)."""
        _average_gaps(self.weights, self.means, gaps := np.empty(len(self.means)))
        return gaps

    def draw(self, rng: Random) -> tuple[Ints, Floats]:
        """Return the recommended arm, (S,), and the means that it is judged among, (S, K)."""
        return rng.choice(self.weights), self.means


@dataclass(frozen=True)
class RoundShortlist:
    """Recommends the pull of a random round, where each round offers other arms."""

    pulls: Ints  # (S, n)
    means: Floats  # (S, n, K)

    def expected_gap(self) -> Floats:
        pulled = np.take_along_axis(self.means, self.pulls[..., None], axis=2)[..., 0]
        return (self.means.max(axis=2) - pulled).mean(axis=1)

    def draw(self, rng: Random) -> tuple[Ints, Floats]:
        rounds = rng.choice(np.ones(self.pulls.shape))
        return pick(self.pulls, rounds), pick(self.means, rounds)


@kernel
def _mark_highest(values: Floats, marks: Floats) -> None:
    for seed in range(len(values)):
        floor = lowest_tie(maximum(values[seed]), OF_REWARDS)
        for arm in range(values.shape[1]):
            marks[seed, arm] = values[seed, arm] >= floor


@kernel
def _average_gaps(weights: Floats, means: Floats, gaps: Floats) -> None:
    for seed in range(len(means)):
        best, total, weighted = maximum(means[seed]), 0.0, 0.0
        for arm in range(means.shape[1]):
            if weights[seed, arm]:
                total += weights[seed, arm]
                weighted += weights[seed, arm] * (best - means[seed, arm])
        gaps[seed] = weighted / total


def score(task: Task, evidence: Evidence, estimates: Floats, rule: str, rng: Random) -> Columns:
    """Return one task's result columns, each (S,). A rule that does not apply gets no column."""
    shortlists = shortlists_of(task, evidence, estimates)
    arm, means = shortlists["posterior_mean" if rule == OWN_RULE else rule].draw(rng)
    columns = judge(arm, means)
    mean_gap_of_pulls = shortlists["proportional"].expected_gap()
    columns["cumulative_regret"] = evidence.pulls.shape[1] * mean_gap_of_pulls
    if rule != OWN_RULE:
        columns["regret_proportional"] = mean_gap_of_pulls
        for name, shortlist in shortlists.items():
            if name != "proportional":
                columns[f"regret_{name}"] = shortlist.expected_gap()
    if isinstance(task, RecordedTask):
        columns["task_index"] = task.index
    return columns


def shortlists_of(task: Task, evidence: Evidence, estimates: Floats) -> dict[str, Any]:
    """Return what each rule that applies would recommend, by the rule's name."""
    if isinstance(task, FreshArmsTask):
        return {
            "proportional": RoundShortlist(evidence.pulls, task.means),
            "posterior_mean": ArmShortlist.of_highest(estimates, for_kernel(task.means[:, -1])),
        }
    means = for_kernel(task.means)
    return {
        "proportional": ArmShortlist(evidence.pull_counts, means),  # ρ_s(a) = N_a / n
        "most_pulled": ArmShortlist.of_highest(evidence.pull_counts, means),
        "posterior_mean": ArmShortlist.of_highest(estimates, means),
    }


def judge(arms: Ints, means: Floats) -> Columns:
    """Return the columns that compare the recommended `arms`, (S,), with the true means, (S, K)."""
    best_arm, regrets = np.empty(len(arms), np.int64), np.empty((len(_REGRETS), len(arms)))
    _judge(arms, means, best_arm, *regrets)
    named = dict(zip(_REGRETS, regrets, strict=True))
    return {"best_arm": best_arm, "recommended_arm": arms, **named}


@kernel
def _judge(
    arms: Ints, means: Floats, best_arms: Ints, simple: Floats, relative: Floats, rank: Floats
) -> None:
    """Fill in each seed's best arm, the first of any that tie, and its three regrets."""
    for seed in range(len(arms)):
        row, own = means[seed], means[seed, arms[seed]]
        best, worst, better = maximum(row), own, 0
        for arm in range(len(row) - 1, -1, -1):
            best_arms[seed] = arm if row[arm] >= lowest_tie(best, _ROUNDING) else best_arms[seed]
            worst = min(worst, row[arm])
            better += row[arm] > own + _ROUNDING * abs(own)
        simple[seed] = best - own
        relative[seed] = (best - own) / (best - worst) if better else 0.0
        rank[seed] = better / max(1, len(row) - 1)


def rank_of(values: Floats, means: Floats) -> Ints:
    """Return 1 plus the number of `means` that are better than each value, along the last axis."""
    ordered = np.sort(means, axis=-1).reshape(-1, means.shape[-1])
    bars = (values + _ROUNDING * np.abs(values)).reshape(len(ordered), -1)
    beaten = [row.searchsorted(own, "right") for row, own in zip(ordered, bars, strict=True)]
    return 1 + means.shape[-1] - np.reshape(beaten, values.shape)


def side_by_side(tasks: Sequence[Columns]) -> Columns:
    """Return the columns of m tasks, each joined into (S, m, ...)."""
    return {name: np.stack([task[name] for task in tasks], axis=1) for name in tasks[0]}
