"""Blocks are sized by the time that earlier ones took. The times here are made up, not measured."""

import numpy as np
import pytest

from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Failure, Outcome
from tests.support import PLUGINS, plan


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


def with_plugins(arguments):
    return plan_run(Request(arguments.split(), [str(PLUGINS)])).configurations


@pytest.mark.parametrize(
    ("epsilons", "workers", "sizes"),
    [("0.1", 1, [100]), ("0.1", 2, [50, 50]), ("0.1,0.2", 2, [100] * 2), ("0.1,0.2", 4, [50] * 4)],
)
def test_a_plug_ins_loop_over_rounds_is_cut_only_to_keep_workers_busy(epsilons, workers, sizes):
    configurations = with_plugins(f"base=epsilon_greedy base.epsilon={epsilons}")
    schedule = Schedule(configurations, [[range(100)]] * len(configurations), None)
    assert [len(block.seeds) for block in iter(lambda: schedule.take(workers), None)] == sizes


@pytest.mark.parametrize(("per_seed", "most_seeds"), [(0.001, 2000), (5.0, 13)])
def test_a_plug_ins_later_blocks_take_a_minute_at_most(per_seed, most_seeds):
    schedule = Schedule(with_plugins("base=epsilon_greedy horizon=tiny"), [[range(3000)]], None)
    first = schedule.take(workers=1)
    schedule.learn(Outcome(first, {}, seconds=1 + per_seed * len(first.seeds)))
    assert most_seeds / 2 < len(schedule.take(workers=1).seeds) <= most_seeds


def test_a_plug_in_learner_is_first_timed_on_one_seed():
    schedule = Schedule(with_plugins("alg=forgetful"), [[range(100)]], None)
    assert schedule.take(workers=1).seeds == range(1)


@pytest.mark.parametrize("case", range(30))
def test_every_missing_seed_is_handed_out_once_unless_its_configuration_failed(case):
    generator = np.random.default_rng(case)
    configurations = plan("alg=bmeta,oracle,sh env.arms=4,9").configurations
    missing = []
    for _ in configurations:
        edges = np.sort(generator.choice(600, 2 * generator.integers(4), replace=False))
        missing.append([range(start, stop) for start, stop in edges.reshape(-1, 2)])
    schedule = Schedule(configurations, missing, [None, None, 7][case % 3])
    workers, failing = 1 + case % 4, generator.integers(len(configurations))
    handed_out, running, has_failed = [[] for _ in configurations], [], False
    while True:
        while len(running) < workers and (block := schedule.take(workers)):
            assert not (has_failed and block.configuration == failing)
            handed_out[block.configuration] += block.seeds
            running.append(block)
        if not running:
            break
        block = running.pop(generator.integers(len(running)))
        failure = Failure("on purpose") if block.configuration == failing else None
        has_failed |= failure is not None
        schedule.learn(Outcome(block, {}, failure, seconds=10 ** generator.uniform(-4, 2)))
    for index, ranges in enumerate(missing):
        if index != failing:
            assert handed_out[index] == [seed for seeds in ranges for seed in seeds]
    assert schedule.seconds_left() == pytest.approx(0, abs=1e-6)
