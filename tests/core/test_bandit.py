import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import metasrm_runner as ms
from tests.support import assert_mean_is, bandit, source


class EvenSplit(ms.Baseline):
    def identify(self, bandit, rng):
        evidence = bandit.allocate(np.ones(bandit.problem.arms))
        return evidence.reward_sums / np.maximum(evidence.pull_counts, 1)


def even_split(keys):
    return ms.compare({"env": "fixed", "horizon.rounds": 4, "jobs": 1} | keys, alg=EvenSplit())


@pytest.mark.parametrize("best", [0, 7])
def test_the_order_of_the_arms_does_not_change_how_often_an_even_split_errs(best):
    """The best arm is pulled half the time. If not, it shares the score 0 with three others."""
    rows = even_split({"env.means": np.eye(8)[best].tolist(), "seeds": 4000}).rows
    rewards = np.linspace(0, 9, 9001)
    wins_if_pulled = np.trapezoid(
        stats.norm.pdf(rewards, 1) * stats.norm.cdf(rewards) ** 3, rewards
    )
    wins_if_not = 0.5**4 / 4
    assert_mean_is(rows.recommended_arm == best, (wins_if_pulled + wins_if_not) / 2)


def test_each_task_breaks_its_ties_afresh_even_if_no_noise_is_drawn():
    keys = {"env.noise_sd": 0, "horizon.tasks": 400, "horizon.rounds": 1, "seeds": 1, "trace": 1}
    counts = np.bincount(even_split(keys).pulls.arm, minlength=4)
    assert stats.chisquare(counts).pvalue > 1e-3


def test_chance_decides_only_among_equal_remainders_and_equal_earlier_pulls():
    played = bandit(np.zeros((2000, 5)), 4)
    played.pull(np.full(2000, 3))
    counts = played.allocate([5, 2, 2, 2, 1]).pull_counts  # the quotas are 1¼, ½, ½, ½ and ¼
    assert_array_equal(counts, np.tile([1, 1, 1, 0, 0], (2000, 1)))

    counts = bandit(np.zeros((2000, 5)), 3).allocate([5, 2, 2, 2, 1]).pull_counts
    assert_array_equal(counts[:, [0, 4]], np.tile([1, 0], (2000, 1)))
    assert stats.chisquare(counts[:, 1:4].sum(axis=0)).pvalue > 1e-3


def test_breaking_ties_leaves_the_rewards_stream_alone():
    used, untouched = source(3), source(3)
    played = ms.Bandit(ms.Task(np.zeros((3, 8)), 1.0), ms.Problem(8, 1.0), 4, used)
    assert_array_equal(played.allocate(np.ones(8)).rewards, untouched.normal(4))
    assert_array_equal(used.normal(2), untouched.normal(2))
