"""What a rule may recommend after a task, and how likely each choice is."""

from dataclasses import dataclass

import numpy as np

from metasrm_runner.numerics.arrays import Floats, Ints, pick
from metasrm_runner.numerics.random import Random


@dataclass(frozen=True)
class ArmShortlist:
    """Arm a, with a chance in proportion to `weights[a]`."""

    weights: Floats  # (S, K)
    means: Floats  # (S, K)

    @classmethod
    def of_highest(cls, values: Floats, means: Floats) -> "ArmShortlist":
        return cls((values == values.max(axis=1, keepdims=True)).astype(float), means)

    def expected_gap(self) -> Floats:
        gaps = self.means.max(axis=1, keepdims=True) - self.means
        return np.vecdot(self.weights, gaps) / self.weights.sum(axis=1)

    def draw(self, rng: Random) -> tuple[Ints, Floats]:
        """The recommended arm, (S,), and the means of the arms that it is judged among, (S, K)."""
        return rng.choice(self.weights), self.means


@dataclass(frozen=True)
class RoundShortlist:
    """The pull of a random round, where each round offers other arms."""

    pulls: Ints  # (S, n)
    means: Floats  # (S, n, K)

    def expected_gap(self) -> Floats:
        pulled = np.take_along_axis(self.means, self.pulls[..., None], axis=2)[..., 0]
        return (self.means.max(axis=2) - pulled).mean(axis=1)

    def draw(self, rng: Random) -> tuple[Ints, Floats]:
        rounds = rng.choice(np.ones(self.pulls.shape))
        return pick(self.pulls, rounds), pick(self.means, rounds)


Shortlist = ArmShortlist | RoundShortlist
