"""What Auto-metaSRM makes of one task so far."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.base.toptwo import TopTwo
from metasrm_runner.beliefs.scale_free.prior import ScaleFree
from metasrm_runner.interface.bandit import Bandit
from metasrm_runner.interface.problem import Problem
from metasrm_runner.interface.task import Task
from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.numerics.random import Random, spawn

INTERVAL = 0.95
_SAMPLES = range(500, 4001)
_SAMPLING_OPERATIONS = 10**9  # each sample takes K²


def _rng() -> Random:
    """Always the same, so that the same table gets the same advice."""
    return spawn([0], 1)[0]


@dataclass(frozen=True)
class Outlook:
    """Arms are numbers here, and higher is better."""

    posterior: ScaleFree  # of one seed

    @cached_property
    def estimates(self) -> Floats:
        return self.posterior.mean[0]

    @property
    def counts(self) -> Floats:
        return self.posterior.tally.counts[0]

    @property
    def interval(self) -> Floats:
        """The low ends and the high ends, (2, K).

        Compression below the median suits some tasks and not others. For an arm that was not
        measured nothing shows which, so its interval covers both.
        """
        low, high = np.quantile(self._samples, [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2], axis=0)
        compressed = self.posterior.samples(_rng(), len(self._samples), compressed=True)[0]
        return np.array(
            [low, np.where(self.counts, high, np.quantile(compressed, (1 + INTERVAL) / 2, axis=0))]
        )

    @property
    def chances(self) -> Floats:
        """Of each arm's being the best. Arms that tie share theirs."""
        is_best = self._samples == self._samples.max(axis=1, keepdims=True)
        return (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)

    @property
    def pick(self) -> int:
        return int(self._play(0)[1].argmax())

    def next_arms(self, count: int) -> list[int]:
        """Each as TopTwo would pull it, if those before it came out as expected."""
        arms = len(self.counts)
        worth = [a for a in range(arms) if not (self.posterior.is_exact and self.counts[a])]
        if not worth:
            return [self.pick]
        chosen = list(dict.fromkeys(self._play(min(count, len(worth)))[0]))
        if len(chosen) < min(
            count, len(worth)
        ):  # it would repeat some: the likeliest others instead
            chances, others = self.chances, set(worth) - set(chosen)
            chosen += sorted(others, key=lambda arm: (-chances[arm], -self.estimates[arm], arm))
        return (
            chosen[:count] if self.posterior.is_exact else [chosen[i % arms] for i in range(count)]
        )

    def _play(self, rounds: int) -> tuple[list[int], Floats]:
        expected = self.estimates if rounds > 1 else np.zeros(len(self.counts))  # one is never seen
        bandit = Bandit(Task(expected[None]), Problem(len(expected), 0.0), rounds, _rng())
        scores = TopTwo(warmup=False).play(bandit, self.posterior, _rng())
        return bandit.evidence().pulls[0].tolist(), scores[0]

    @cached_property
    def _samples(self) -> Floats:
        count = np.clip(_SAMPLING_OPERATIONS // len(self.counts) ** 2, _SAMPLES[0], _SAMPLES[-1])
        return self.posterior.samples(_rng(), count)[0]
