"""Blocks are sized by the time that earlier ones took. The times here are made up, not measured."""

import pytest

from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Outcome
from tests.support import plan


def blocks(seeds, overhead, per_seed):
    schedule, sizes = Schedule(plan("horizon=paper").configurations, [[range(seeds)]], None), []
    covered = []
    while block := schedule.take(workers=1):
        schedule.learn(Outcome(block, {}, seconds=overhead + per_seed * len(block.seeds)))
        sizes.append(len(block.seeds))
        covered += block.seeds
    assert covered == list(range(seeds))
    return sizes


@pytest.mark.parametrize("per_seed", [0.05, 0.7, 20])
def test_a_slow_algorithm_soon_stores_every_few_seconds(per_seed):
    later = blocks(1000, 0.03, per_seed)[2:]
    assert max(later) * per_seed <= max(per_seed, 4)
    assert max(later) * per_seed >= 2


def test_a_loop_that_costs_the_same_for_any_number_of_seeds_gets_large_blocks():
    assert len(blocks(1000, 8.0, 0.001)) < 8


def test_a_second_worker_starts_on_another_kernel_while_the_first_compiles():
    configurations = plan("horizon=paper alg=bmeta,oracle,sh").configurations
    schedule = Schedule(configurations, [[range(2)]] * 3, 1)
    first, second = schedule.take(2), schedule.take(2)
    assert [configurations[each.configuration].record.alg for each in (first, second)] == [
        "bmeta",
        "sh",
    ]
    schedule.learn(Outcome(first, {}, seconds=0.1))
    assert schedule.take(2) == (0, range(1, 2))
    assert len(list(iter(lambda: schedule.take(2), None))) == 3


def test_many_short_tasks_are_not_cut_into_small_blocks():
    """The loop over 2,000 tasks costs a block as much as some forty seeds do."""
    configurations = plan("env=correlated_gaussian alg=bmeta,oracle,mists,metats").configurations
    assert Schedule(configurations, [[range(100)]] * 4, None).take(workers=2).seeds == range(100)


def test_the_largest_problem_goes_first_so_that_the_workers_finish_together():
    configurations = plan("env=linear env.dim=4,16,8").configurations
    schedule = Schedule(configurations, [[range(1)]] * 3, None)
    blocks = iter(lambda: schedule.take(2), None)
    assert [configurations[each.configuration].record.dim for each in blocks] == [16, 8, 4]
