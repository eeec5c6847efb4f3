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

    With n rounds and exact rewards, it measures the first n arms of its list. With noise it runs
    sequential halving on the first n/4.
    """

    reads_noise_sd = False
    ranks: tuple[Floats, ...] = ()  # of the arms in earlier tasks: one (tasks, K) for each `study`

    def needs(self) -> set[Need]:
        return {Need.HISTORY}

    def study(self, history: Sequence[Evidence]) -> None:
        # A history is the same for every seed, so the first seed's averages serve for all.
        new_ranks = np.array([ranks_of(averages(task)[0]) for task in history])
        self.ranks = (*self.ranks, new_ranks)

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        if problem.exact:
            return []
        return short_stages(_shortlist_size(problem, horizon.rounds), horizon.rounds)

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        return self.in_batches(bandit, rng, 1)

    def in_batches(self, bandit: Bandit, rng: Random, batch: int) -> Floats:
        """Play the task and score the arms, with the pulls chosen `batch` at a time.

        The advice's backtest calls this, to compare like with like.
        """
        rounds, problem = bandit.rounds_left, bandit.problem
        shortlist = greedy_cover(np.concatenate(self.ranks), _shortlist_size(problem, rounds))
        arms = np.tile(shortlist, (bandit.seeds, 1))
        if problem.exact:
            in_turn = np.arange(rounds) % len(shortlist)
            return averages(bandit.pull(arms[:, in_turn]))

        def averages_so_far(last_stage: Evidence) -> Floats:
            return averages(bandit.evidence())

        return halve(bandit, arms, averages_so_far, rng, batch)


def _shortlist_size(problem: Problem, rounds: int) -> int:
    size = rounds if problem.exact else max(2, rounds // _PULLS_PER_ARM)
    return min(size, rounds, problem.arms)


def greedy_cover(ranks: Floats, size: int) -> Ints:
    """Return `size` arms, each of which most lowers the mean over tasks of the best rank so far.

    `ranks` is (tasks, K), with 0 for the best. Ties go to the arm with the better mean rank.
    """
    rank_sums = ranks.sum(axis=0)
    best_ranks = np.full((len(ranks), 1), np.inf)  # in each task, among the arms chosen so far
    chosen: list[int] = []
    for _ in range(size):
        sums_if_added = np.minimum(best_ranks, ranks).sum(axis=0)
        sums_if_added[chosen] = np.inf
        arm = int(np.lexsort((rank_sums, sums_if_added))[0])  # the last key sorts first
        chosen.append(arm)
        best_ranks = np.minimum(best_ranks, ranks[:, [arm]])
    return np.array(chosen)


def ranks_of(means: Floats) -> Floats:
    """Return for each arm how many others are strictly better, as rank_regret counts them."""
    return np.searchsorted(np.sort(-means), -means).astype(float)
