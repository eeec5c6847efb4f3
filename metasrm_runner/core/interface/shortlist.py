"""What a rule may recommend after a task, and how likely each choice is."""

from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints, for_kernel, pick
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.numerics.linalg import maximum
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.ties import OF_REWARDS, lowest_tie


@dataclass(frozen=True)
class ArmShortlist:
    """Recommends arm a with a chance in proportion to `weights[a]`."""

    weights: Floats  # (S, K)
    means: Floats  # (S, K)

    @classmethod
    def of_highest(cls, values: Floats, means: Floats) -> "ArmShortlist":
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


Shortlist = ArmShortlist | RoundShortlist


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
