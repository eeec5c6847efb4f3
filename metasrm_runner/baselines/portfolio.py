"""What practitioners do with a history: try a short list of arms that covers it."""

from collections.abc import Sequence

import numpy as np

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.algorithm import Baseline
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.stages import averages, halve, short_stages

_PULLS_PER_ARM = 4  # where rewards are noisy


class Portfolio(Baseline):
    """Tries the arms that together did best in the other tasks.

    With exact rewards it measures the first n arms of its list. With noise it runs sequential
    halving on the first n/4.
    """

    reads_noise_sd = False
    ranks: tuple[Floats, ...] = ()  # of the arms in each earlier task, in batches (T, K)

    def needs(self) -> set[Need]:
        return {Need.HISTORY}

    def study(self, history: Sequence[Evidence]) -> None:
        self.ranks += (np.array([ranks_of(averages(task)[0]) for task in history]),)

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        rounds = horizon.rounds
        return [] if problem.exact else short_stages(_listed(problem, rounds), rounds)

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        return self.in_batches(bandit, rng, 1)

    def in_batches(self, bandit: Bandit, rng: Random, batch: int) -> Floats:
        """Play the task where pulls must be chosen `batch` at a time, and score the arms."""
        rounds, problem = bandit.rounds_left, bandit.problem
        listed = greedy_cover(np.concatenate(self.ranks), _listed(problem, rounds))
        chosen = np.tile(listed, (bandit.seeds, 1))
        if problem.exact:
            return averages(bandit.pull(chosen[:, np.arange(rounds) % chosen.shape[1]]))
        return halve(bandit, chosen, lambda _: averages(bandit.evidence()), rng, batch)


def _listed(problem: Problem, rounds: int) -> int:
    """Return how many arms are tried."""
    size = rounds if problem.exact else max(2, rounds // _PULLS_PER_ARM)
    return min(size, rounds, problem.arms)


def greedy_cover(ranks: Floats, size: int) -> Ints:
    """Return `size` arms, each of which most lowers the mean over tasks of the best rank so far.

    Ties go to the arm with the better mean rank.
    """
    best, totals = np.full((len(ranks), 1), np.inf), ranks.sum(axis=0)
    chosen: list[int] = []
    for _ in range(size):
        covered = np.minimum(best, ranks).sum(axis=0)
        covered[chosen] = np.inf
        chosen.append(int(np.lexsort((totals, covered))[0]))
        best = np.minimum(best, ranks[:, chosen[-1:]])
    return np.array(chosen)


def ranks_of(means: Floats) -> Floats:
    """Return for each arm how many others are strictly better, as rank_regret counts them."""
    return np.searchsorted(np.sort(-means), -means).astype(float)
