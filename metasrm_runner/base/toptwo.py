"""A top-two rule that draws no samples: it pits the leading arm against its best challenger."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from metasrm_runner.base.compiled import CompiledAlgorithm
from metasrm_runner.core.interface.problem import Need
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_SCORES
from metasrm_runner.core.rounds.duel import Duel
from metasrm_runner.core.rounds.improvement import to_log_improvements
from metasrm_runner.core.rounds.loop import Policy


@dataclass(frozen=True)
class TopTwo(CompiledAlgorithm):
    """Pull the arm that best tells the leader from its challenger.

    The leader has the highest posterior mean, and the challenger the highest expected improvement
    over the leader.
    """

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN, Need.FIXED_ARMS}

    def policy(self, posterior: object, arms: int) -> Policy:
        return ImprovementDuel(Duel.on(arms, OF_SCORES))


@methods
class ImprovementDuel(NamedTuple):
    """The compiled policy: the challenger is the arm with the highest expected improvement."""

    duel: Duel

    def choose(self, posterior: Any, seed: int, rounds_left: int, stream: Stream) -> int:
        leader = self.duel.find_leader(posterior, stream)
        if posterior.leader_goes_first(leader):
            return leader
        for arm in range(len(posterior.mean)):  # the gaps, which the next line turns into scores
            self.duel.scores[arm] = posterior.mean[leader] - posterior.mean[arm]
        to_log_improvements(self.duel.scores, self.duel.gap_sds)
        challenger = self.duel.find_challenger(stream)
        if posterior.leader_goes_first(challenger):
            return challenger
        return self.duel.most_informative_pull(posterior, challenger, stream)
