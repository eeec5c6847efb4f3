"""Recommending an arm after a task, and the regret of that arm and of the task's pulls.

An arm's *gap* is how far its true mean falls short of the best arm's. A recommendation rule makes a
*shortlist*: the arms that it might name, each with its chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.task import RecordedTask, Task, has_fresh_arms
from metasrm_runner.core.numerics.arrays import Floats, Ints, for_kernel, pick
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.numerics.linalg import maximum
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.ties import OF_REWARDS, lowest_tie

Columns = dict[str, NDArray[Any]]  # by name; the first axis of each is the seeds
RULES = ("proportional", "most_pulled", "posterior_mean")
OWN_RULE = "own"  # a baseline's: it names the arm to which it gave the highest score
_MEAN_TOLERANCE = 1e-14  # relative: averages of equal measurements can differ by this much


@dataclass(frozen=True)
class ArmShortlist:
    """Recommends arm a with a chance in proportion to `weights[a]`."""

    weights: Floats  # (S, K)
    means: Floats  # the true ones, (S, K)

    @classmethod
    def of_highest(cls, values: Floats, means: Floats) -> Self:
        """Return the shortlist of the arms that tie for the highest of `values`."""
        weights = np.empty(means.shape)
        _mark_highest(for_kernel(values), weights)
        return cls(weights, means)

    def expected_gap(self) -> Floats:
        """Return each seed's simple regret in expectation over the rule's choice, (S,)."""
        gaps = np.empty(len(self.means))
        _average_gaps(self.weights, self.means, gaps)
        return gaps

    def draw(self, rng: Random) -> tuple[Ints, Floats]:
        """Return the recommended arm, (S,), and the means that it is judged among, (S, K)."""
        return rng.choice(self.weights), self.means


@dataclass(frozen=True)
class RoundShortlist:
    """Where each round offers new arms: recommends a random round's pull, among that round's arms.

    Its methods are those of `ArmShortlist`.
    """

    pulls: Ints  # (S, n)
    means: Floats  # the true ones, (S, n, K)

    def expected_gap(self) -> Floats:
        pulled_means = np.take_along_axis(self.means, self.pulls[..., None], axis=2)[..., 0]
        return (self.means.max(axis=2) - pulled_means).mean(axis=1)

    def draw(self, rng: Random) -> tuple[Ints, Floats]:
        rounds = rng.choice(np.ones(self.pulls.shape))
        return pick(self.pulls, rounds), pick(self.means, rounds)


Shortlist = ArmShortlist | RoundShortlist


def score(task: Task, evidence: Evidence, estimates: Floats, rule: str, rng: Random) -> Columns:
    """Return one task's result columns, each (S,).

    An arm is drawn by `rule` and judged. Unless the algorithm is a baseline, every rule that
    applies also gets a column `regret_<rule>`, which is the expected regret of its own choice.
    """
    shortlists = shortlists_of(task, evidence, estimates)
    # The rule "posterior_mean" names the highest of the estimates, and so serves a baseline too.
    chosen_shortlist = shortlists["posterior_mean" if rule == OWN_RULE else rule]
    recommended_arms, means = chosen_shortlist.draw(rng)
    columns = judge(recommended_arms, means)

    mean_gap_of_pulls = shortlists.pop("proportional").expected_gap()
    columns["cumulative_regret"] = evidence.pulls.shape[1] * mean_gap_of_pulls
    if rule != OWN_RULE:
        columns["regret_proportional"] = mean_gap_of_pulls
        for other_rule, shortlist in shortlists.items():
            columns[f"regret_{other_rule}"] = shortlist.expected_gap()
    if isinstance(task, RecordedTask):
        columns["task_index"] = task.index
    return columns


def shortlists_of(task: Task, evidence: Evidence, estimates: Floats) -> dict[str, Shortlist]:
    """Return the shortlist of each rule that applies, by the rule's name."""
    means = for_kernel(task.means)
    if has_fresh_arms(task):  # the estimates are then of the last round's arms
        return {
            "proportional": RoundShortlist(evidence.pulls, means),
            "posterior_mean": ArmShortlist.of_highest(estimates, for_kernel(means[:, -1])),
        }
    return {
        "proportional": ArmShortlist(evidence.pull_counts, means),  # ρ_s(a) = N_a / n
        "most_pulled": ArmShortlist.of_highest(evidence.pull_counts, means),
        "posterior_mean": ArmShortlist.of_highest(estimates, means),
    }


def judge(arms: Ints, means: Floats) -> Columns:
    """Return the columns that compare the recommended `arms`, (S,), with the true means, (S, K).

    The simple regret is the arm's gap. The relative regret divides it by the worst arm's gap. The
    rank regret is the share of the other K − 1 arms that are better.
    """
    best_arms = np.empty(len(arms), np.int64)
    simple, relative, rank = np.empty((3, len(arms)))
    _judge(arms, means, best_arms, simple, relative, rank)
    return {
        "best_arm": best_arms,
        "recommended_arm": arms,
        "simple_regret": simple,
        "relative_regret": relative,
        "rank_regret": rank,
    }


def rank_of(values: Floats, means: Floats) -> Ints:
    """Return 1 plus the number of `means` that are better than each value, along the last axis."""
    arms = means.shape[-1]
    sorted_means = np.sort(means, axis=-1).reshape(-1, arms)
    highest_ties = (values + _MEAN_TOLERANCE * np.abs(values)).reshape(len(sorted_means), -1)
    no_better = [
        row.searchsorted(thresholds, "right")
        for row, thresholds in zip(sorted_means, highest_ties, strict=True)
    ]
    return 1 + arms - np.reshape(no_better, values.shape)


def side_by_side(tasks: Sequence[Columns]) -> Columns:
    """Return the columns of m tasks, each joined into (S, m, ...)."""
    return {name: np.stack([task[name] for task in tasks], axis=1) for name in tasks[0]}


@kernel
def _mark_highest(values: Floats, marks: Floats) -> None:
    """Set `marks` to 1 where a value ties for its seed's highest, and to 0 elsewhere."""
    for seed in range(len(values)):
        floor = lowest_tie(maximum(values[seed]), OF_REWARDS)
        for arm in range(values.shape[1]):
            marks[seed, arm] = values[seed, arm] >= floor


@kernel
def _average_gaps(weights: Floats, means: Floats, out: Floats) -> None:
    """Set `out` to each seed's weighted average of the arms' gaps."""
    for seed in range(len(means)):
        best_mean = maximum(means[seed])
        total_weight = 0.0
        weighted_gaps = 0.0
        for arm in range(means.shape[1]):
            if weights[seed, arm]:
                total_weight += weights[seed, arm]
                weighted_gaps += weights[seed, arm] * (best_mean - means[seed, arm])
        out[seed] = weighted_gaps / total_weight


@kernel
def _judge(
    arms: Ints, means: Floats, best_arms: Ints, simple: Floats, relative: Floats, rank: Floats
) -> None:
    """Fill in each seed's best arm, which is the first of any that tie, and its three regrets."""
    for seed in range(len(arms)):
        row = means[seed]
        named_mean = row[arms[seed]]
        best_mean = maximum(row)
        worst_mean = named_mean
        better_arms = 0
        for arm in range(len(row) - 1, -1, -1):  # backwards, so the first best arm is set last
            if row[arm] >= lowest_tie(best_mean, _MEAN_TOLERANCE):
                best_arms[seed] = arm
            worst_mean = min(worst_mean, row[arm])
            better_arms += row[arm] > named_mean + _MEAN_TOLERANCE * abs(named_mean)
        simple[seed] = best_mean - named_mean
        relative[seed] = simple[seed] / (best_mean - worst_mean) if better_arms else 0.0
        rank[seed] = better_arms / max(1, len(row) - 1)
