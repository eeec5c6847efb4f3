"""Top-two Thompson sampling (Russo, 2016)."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from metasrm_runner.base.compiled import CompiledAlgorithm
from metasrm_runner.core.keys import Between, Share
from metasrm_runner.core.numerics.arrays import Floats, aligned
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_REWARDS, argmax
from metasrm_runner.core.rounds.loop import Policy


@dataclass(frozen=True)
class TopTwoThompson(CompiledAlgorithm):
    """The leader is the best arm of a posterior sample, and is pulled with probability β.

    Otherwise sample until another arm is best, and pull that. A confident posterior could take
    for ever, so after `resamples` tries the arm that came nearest to the leader in them is pulled.
    """

    beta: Share
    resamples: Annotated[int, Between(1, 10**6, "from 1 to 1,000,000")]

    @property
    def draws_per_round(self) -> int:
        return self.resamples + 1

    def policy(self, posterior: Any, arms: int) -> Policy:
        return Resampler(self.beta, self.resamples, aligned(arms))


@methods
class Resampler(NamedTuple):
    """The compiled policy: pull a sample's best arm, or that of a sample which disagrees."""

    leader_share: float
    resamples: int
    sample: Floats

    def choose(self, posterior: Any, seed: int, rounds_left: int, stream: Stream) -> int:
        leader = challenger = -1
        nearest = -math.inf
        for attempt in range(self.resamples + 1):
            posterior.draw(stream, self.sample)
            if attempt == 0:
                leader = challenger = argmax(self.sample, OF_REWARDS, stream)
                if stream.uniform() < self.leader_share:
                    break
            else:
                lead, self.sample[leader] = self.sample[leader], -math.inf
                other = argmax(self.sample, OF_REWARDS, stream)
                margin = self.sample[other] - lead
                margin = 0.0 if abs(margin) <= OF_REWARDS * abs(lead) else margin
                if margin > nearest:
                    challenger, nearest = other, margin
                if nearest > 0:
                    break
        return challenger
