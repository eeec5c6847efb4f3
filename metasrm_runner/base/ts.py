"""Thompson sampling, and the γ-shot variant of Section 4.2."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from metasrm_runner.base.compiled import CompiledAlgorithm
from metasrm_runner.core.keys import Between
from metasrm_runner.core.numerics.arrays import Floats, aligned
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_REWARDS, argmax
from metasrm_runner.core.rounds.loop import Policy


@dataclass(frozen=True)
class ThompsonSampling(CompiledAlgorithm):
    """Draw γ = `shots` samples of the arms' means, and pull the arm with the highest of all."""

    shots: Annotated[int, Between(1, 10**6, "from 1 to 1,000,000")]

    recommend = "proportional"

    @property
    def draws_per_round(self) -> int:
        return self.shots

    def policy(self, posterior: object, arms: int) -> Policy:
        return ThompsonPolicy(self.shots, aligned(arms), aligned(arms))


@methods
class ThompsonPolicy(NamedTuple):
    """The compiled policy: pull the arm that is highest in any of `shots` posterior samples."""

    shots: int
    highest: Floats  # scratch: each arm's highest sample so far, (K,)
    another: Floats  # scratch: the next sample, (K,)

    def choose(self, posterior: Any, seed: int, rounds_left: int, stream: Stream) -> int:
        posterior.draw(stream, self.highest)
        for _ in range(self.shots - 1):
            posterior.draw(stream, self.another)
            for arm in range(len(self.highest)):
                self.highest[arm] = max(self.highest[arm], self.another[arm])
        return argmax(self.highest, OF_REWARDS, stream)
