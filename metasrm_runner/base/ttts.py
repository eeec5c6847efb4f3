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

    def policy(self, posterior: object, arms: int) -> Policy:
        return Resampler(self.beta, self.resamples, aligned(arms))


@methods
class Resampler(NamedTuple):
    """The compiled policy: pull a sample's best arm, or that of a sample which disagrees."""

    leader_share: float  # β
    resamples: int
    sample: Floats  # scratch, (K,)

    def choose(self, posterior: Any, seed: int, rounds_left: int, stream: Stream) -> int:
        # The first sample names the leader, and the later ones look for a challenger. They share
        # one loop so that `draw`, which is long, is compiled into this method only once.
        leader = -1
        chosen = -1
        best_margin = -math.inf  # by which another arm has beaten the leader in a sample
        for attempt in range(self.resamples + 1):
            posterior.draw(stream, self.sample)
            if attempt == 0:
                leader = argmax(self.sample, OF_REWARDS, stream)
                chosen = leader
                if stream.uniform() < self.leader_share:
                    break
            else:
                leaders_value = self.sample[leader]
                self.sample[leader] = -math.inf
                runner_up = argmax(self.sample, OF_REWARDS, stream)
                margin = self.sample[runner_up] - leaders_value
                if abs(margin) <= OF_REWARDS * abs(leaders_value):  # a tie, but for rounding
                    margin = 0.0
                if margin > best_margin:
                    chosen = runner_up
                    best_margin = margin
                if best_margin > 0:
                    break
        return chosen
