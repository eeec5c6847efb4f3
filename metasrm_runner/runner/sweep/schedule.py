"""Cutting the missing seeds into blocks as the run goes. The cut never affects the rows.

Small blocks are stored often, and let the workers finish together. But every block also has a
fixed cost, since its Python loops take as long for one seed as for many. So a block is sized to
take a few seconds, or longer if the fixed cost would be much of that.

Times are first guessed from the size of the problem, and then corrected by the finished blocks.

The fixed cost is largest where Python loops over the rounds, and two cases have rules of their own.
One is `Experiment.wants_large_blocks`, by which built-in parts announce such a loop. The other is a
*plug-in player*: a user's base algorithm or baseline, which chooses the pulls.
"""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from metasrm_runner.core.experiment import Experiment
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.limits import bytes_per_seed
from metasrm_runner.runner.config.plugins.importing import is_built_in
from metasrm_runner.runner.sweep.work import Block, Outcome

_MOST_BYTES = 100 * 10**6
_MOST_SEEDS = 250
_TARGET_SECONDS = 3.0  # about as much as a crash can lose on each worker
_LEAST_SECONDS = 0.1  # below this, the Python loop over tasks outweighs the kernels
# A block whose time is only guessed is kept short, since the guess may be twenty times too low. It
# gets the longer of these two times, so that a run of many short tasks is not cut finely.
_FIRST_SECONDS = 0.2
_FIRST_SECONDS_PER_TASK = 5e-4
_FIXED_COST_SHARE = 0.1  # the part of a block's time that may go to its fixed cost
# For a plug-in player, these take the place of _MOST_SEEDS and _TARGET_SECONDS.
_PLUGIN_PLAYER_FIRST_SEEDS = 1000
_PLUGIN_PLAYER_SECONDS = 60.0


class _Timing(NamedTuple):
    """A finished block."""

    seeds: int
    relative_time: float  # its seconds, over the guessed seconds of one seed


class _Timings:
    """What the finished blocks of one kind of configuration show about its speed.

    Times are relative to the guess, so that they carry over to problems of other sizes.
    """

    def __init__(self, first: _Timing) -> None:
        self._smallest = self._largest = self._latest = first

    def add(self, timing: _Timing) -> None:
        if timing.seeds <= self._smallest.seeds:
            self._smallest = timing
        if timing.seeds >= self._largest.seeds:
            self._largest = timing
        self._latest = timing

    def slowdown(self) -> float:
        """Return how many times as long as guessed the latest block took."""
        return self._latest.relative_time / self._latest.seeds

    def seeds_within(self, relative_time: float) -> float:
        return relative_time / self.slowdown()

    def seeds_worth_a_block(self) -> float:
        """Return how many seeds make the fixed cost a small share of a block's time."""
        return self.seeds_within(self._fixed_cost() / _FIXED_COST_SHARE)

    def _fixed_cost(self) -> float:
        """Return the relative time of a block without seeds, by a line through two blocks."""
        small, large = self._smallest, self._largest
        if large.seeds < 2 * small.seeds:  # too close for a line, so assume one seed's time
            return small.relative_time / small.seeds
        extra_time = max(0.0, large.relative_time - small.relative_time)
        time_per_seed = extra_time / (large.seeds - small.seeds)
        return max(0.0, small.relative_time - time_per_seed * small.seeds)


@dataclass
class _Backlog:
    """The seeds of one configuration that have not been handed out yet."""

    index: int  # the configuration's place in the plan
    experiment: Experiment
    seeds: deque[range]
    total_seeds: int  # at the start
    guessed_seconds: float  # for one seed
    kind: Hashable  # configurations of one kind differ in speed only by their size
    kernel: Hashable  # the same for configurations that compile the same kernel


class Schedule:
    """Hands out the `missing` seeds of each configuration, one block at a time.

    With a `block_size`, every block has that many seeds, unless a gap in `missing` comes first.
    """

    def __init__(
        self,
        configurations: Sequence[Configuration],
        missing: Sequence[Sequence[range]],
        block_size: int | None,
    ) -> None:
        self.configurations = configurations
        self.missing = missing
        self.block_size = block_size
        self._backlogs = {
            index: _backlog_of(index, configurations[index], seeds)
            for index, seeds in enumerate(missing)
            if seeds
        }
        # The slowest go first, so that no worker is left alone with a long block at the end.
        slowest_first = sorted(self._backlogs.values(), key=lambda item: -item.guessed_seconds)
        self._queue = deque(backlog.index for backlog in slowest_first)
        self._guessed_seconds_left: dict[Hashable, float] = defaultdict(float)  # by kind
        self._timings: dict[Hashable, _Timings] = {}  # by kind
        self._started_kernels: set[Hashable] = set()
        self._compiled_kernels: set[Hashable] = set()
        self._plugin_players = 0  # how many configurations have a plug-in that chooses the pulls
        for backlog in self._backlogs.values():
            self._guessed_seconds_left[backlog.kind] += (
                backlog.guessed_seconds * backlog.total_seeds
            )
            if _has_plugin_player(backlog.experiment):
                self._plugin_players += 1

    def seconds_left(self) -> float:
        """Return how long one worker would need for the seeds that are not handed out yet."""
        total = 0.0
        for kind, guessed_seconds in self._guessed_seconds_left.items():
            correction = self._timings[kind].slowdown() if kind in self._timings else 1.0
            total += guessed_seconds * correction
        return total

    def take(self, workers: int) -> Block | None:
        """Return the next block to run, or None if all seeds have been handed out."""
        if not self._queue:
            return None
        backlog = self._next_backlog()
        self._started_kernels.add(backlog.kernel)
        seeds = backlog.seeds.popleft()
        size = self.block_size
        if size is None:
            parts = math.ceil(len(seeds) / self._best_size(backlog, workers))
            size = math.ceil(len(seeds) / parts)  # equal parts, so that no sliver is left
        block = Block(backlog.index, seeds[:size])
        if len(seeds) > size:
            backlog.seeds.appendleft(seeds[size:])
        if not backlog.seeds:
            self._queue.remove(backlog.index)
        self._guessed_seconds_left[backlog.kind] -= backlog.guessed_seconds * len(block.seeds)
        return block

    def learn(self, outcome: Outcome) -> None:
        """Note how long a block took. If it failed, drop the other seeds of its configuration."""
        backlog = self._backlogs[outcome.block.configuration]
        self._compiled_kernels.add(backlog.kernel)
        if outcome.failure:
            self._drop(backlog)
            return
        relative_time = max(outcome.seconds, 1e-6) / backlog.guessed_seconds
        timing = _Timing(len(outcome.block.seeds), relative_time)
        if backlog.kind in self._timings:
            self._timings[backlog.kind].add(timing)
        else:
            self._timings[backlog.kind] = _Timings(timing)

    def _drop(self, backlog: _Backlog) -> None:
        if backlog.seeds:
            dropped = sum(map(len, backlog.seeds))
            self._guessed_seconds_left[backlog.kind] -= backlog.guessed_seconds * dropped
            backlog.seeds.clear()
            self._queue.remove(backlog.index)

    def _next_backlog(self) -> _Backlog:
        """Return the first backlog that would not wait for another worker to compile its kernel."""
        for index in self._queue:
            kernel = self._backlogs[index].kernel
            if kernel not in self._started_kernels or kernel in self._compiled_kernels:
                return self._backlogs[index]
        return self._backlogs[self._queue[0]]

    def _best_size(self, backlog: _Backlog, workers: int) -> int:
        """Return how many seeds a configuration's next block should have."""
        experiment = backlog.experiment
        if _has_plugin_player(experiment):
            size = self._size_for_plugin_player(backlog, workers)
        elif experiment.wants_large_blocks:
            size = min(backlog.total_seeds / workers, _MOST_SEEDS)
        else:
            size = min(self._size_by_time(backlog, workers), _MOST_SEEDS)
        fitting_in_memory = _MOST_BYTES // bytes_per_seed(experiment)
        return max(1, min(math.ceil(size), fitting_in_memory))

    def _size_for_plugin_player(self, backlog: _Backlog, workers: int) -> float:
        """Return as many seeds as leave no worker idle, unless those are known to take very long.

        A loop over rounds in Python has so large a fixed cost that one small block, just to time
        the plug-in, could double the time of the run.
        """
        workers_per_configuration = max(1, workers // self._plugin_players)
        share_of_one_worker = backlog.total_seeds / workers_per_configuration
        timings = self._timings.get(backlog.kind)
        if timings is None:
            return min(share_of_one_worker, _PLUGIN_PLAYER_FIRST_SEEDS)
        in_time = timings.seeds_within(_PLUGIN_PLAYER_SECONDS / backlog.guessed_seconds)
        return min(share_of_one_worker, max(in_time, timings.seeds_worth_a_block()))

    def _size_by_time(self, backlog: _Backlog, workers: int) -> float:
        """Return how many seeds take a few seconds, or enough to outweigh the fixed cost."""
        # Towards the end of the run the blocks shrink, so that the workers finish together.
        seconds = min(max(self.seconds_left() / workers, _LEAST_SECONDS), _TARGET_SECONDS)
        timings = self._timings.get(backlog.kind)
        if timings is None:
            if backlog.experiment.has_plugins:  # the guess says nothing of a user's code
                return 1
            tasks = backlog.experiment.horizon.tasks
            first_seconds = max(_FIRST_SECONDS, _FIRST_SECONDS_PER_TASK * tasks)
            return min(seconds, first_seconds) / backlog.guessed_seconds
        in_time = timings.seeds_within(seconds / backlog.guessed_seconds)
        share_of_one_worker = backlog.total_seeds / workers
        return max(in_time, min(timings.seeds_worth_a_block(), share_of_one_worker))


def _backlog_of(index: int, configuration: Configuration, seeds: Sequence[range]) -> _Backlog:
    record = configuration.record
    return _Backlog(
        index=index,
        experiment=configuration.experiment,
        seeds=deque(seeds),
        total_seeds=sum(map(len, seeds)),
        guessed_seconds=_guess_seconds(configuration),
        kind=(record.env, record.alg, record.base),
        kernel=(record.env, record.base or record.alg),
    )


def _has_plugin_player(experiment: Experiment) -> bool:
    """Return whether a user's base algorithm or baseline chooses the pulls."""
    player = experiment.alg if experiment.base is None else experiment.base
    return not is_built_in(type(player).__module__)


def _guess_seconds(configuration: Configuration) -> float:
    """Guess one seed's time, as that of Thompson sampling and a pass over the learner's arrays.

    The nanoseconds are rough. They decide only the order of the work and the first blocks' sizes.
    """
    record, experiment = configuration.record, configuration.experiment
    round_ns = 40 + record.arms * (5 + 0.3 * (record.features or 0))
    if experiment.wants_large_blocks:
        round_ns += 15_000  # for its calls to NumPy
    task_ns = record.rounds * round_ns + 2000
    floats = experiment.alg.floats_per_seed(experiment.env.problem(), experiment.horizon)
    learning_ns = floats * record.dim
    return 1e-9 * (record.tasks * task_ns + learning_ns)
