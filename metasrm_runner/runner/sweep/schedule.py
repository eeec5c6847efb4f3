"""Cutting the missing seeds into blocks as the run goes. The cut never affects the rows."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.limits import bytes_per_seed
from metasrm_runner.runner.sweep.work import Block, Outcome

_BLOCK_BYTES = 100 * 10**6
_BLOCK_SECONDS = 3.0  # about as much as a crash can lose on each worker
_TRIAL_SECONDS = 0.2  # by the guess, for a built-in's first block: it may be twenty times slower
_LEAST_SECONDS = 0.1  # below this, the Python loop over tasks outweighs the kernels
_LEAST_SECONDS_PER_TASK = 5e-4  # likewise, so that a block of many short tasks is not cut finely
_MOST_SEEDS = 250
_MOST_GROWTH = 16  # from the largest block timed so far to the next


class Schedule:
    """Hands out blocks of a few seconds each, sized by how long the earlier ones took."""

    def __init__(
        self,
        configurations: Sequence[Configuration],
        missing: Sequence[Sequence[range]],
        block_size: int | None,
    ) -> None:
        self.configurations, self.missing, self.block_size = configurations, missing, block_size
        blocks = [Block(i, seeds) for i, parts in enumerate(missing) for seeds in parts]
        self._guesses = {index: guess_seconds(configurations[index]) for index, _ in blocks}
        # The slowest go first, so that no worker is left alone with a long block at the end.
        self._left = deque(sorted(blocks, key=lambda block: -self._guesses[block.configuration]))
        self._guessed_left: dict[Hashable, float] = {}
        self._paces: dict[Hashable, Pace] = {}
        self._failed: set[int] = set()
        self._has_returned: dict[Hashable, bool] = {}  # for each kernel that was handed out
        for block in self._left:
            self._count(block, +1)

    def seconds_left(self) -> float:
        """Return how long one worker would need for the blocks that are not handed out yet."""
        slopes = {kind: pace.slope for kind, pace in self._paces.items()}
        return sum(guess * slopes.get(kind, 1.0) for kind, guess in self._guessed_left.items())

    def take(self, workers: int) -> Block | None:
        """Return the next block to run, or None if all have been handed out."""
        while self._left and self._left[0].configuration in self._failed:
            self._count(self._left.popleft(), -1)
        if not self._left:
            return None
        index, seeds = self._pop()
        size = self.block_size
        if size is None:  # even parts, so that no sliver is left
            size = math.ceil(len(seeds) / math.ceil(len(seeds) / self._size(index, workers)))
        if rest := seeds[size:]:
            self._left.appendleft(Block(index, rest))
        self._count(block := Block(index, seeds[:size]), -1)
        return block

    def learn(self, outcome: Outcome) -> None:
        """Note how long a block took, or that its configuration has failed."""
        index, seeds = outcome.block
        self._has_returned[self._kernel(index)] = True
        if outcome.failure:
            self._failed.add(index)
            return
        timing = len(seeds), max(outcome.seconds, 1e-6) / self._guesses[index]
        self._paces.setdefault(self._kind(index), Pace(*timing)).add(*timing)

    def _pop(self) -> Block:
        """Remove the next seeds, passing over any whose kernel a worker may still be compiling."""
        ready = (
            block
            for block in self._left
            if self._has_returned.get(self._kernel(block.configuration), True)
            and block.configuration not in self._failed
        )
        self._left.remove(block := next(ready, self._left[0]))
        self._has_returned.setdefault(self._kernel(block.configuration), False)
        return block

    def _kernel(self, index: int) -> Hashable:
        """Return a key that configurations share if they compile the same kernel."""
        record = self.configurations[index].record
        return record.env, record.base or record.alg

    def _size(self, index: int, workers: int) -> int:
        """Return how many seeds a configuration's next block should have."""
        experiment, guess = self.configurations[index].experiment, self._guesses[index]
        # Towards the end blocks shrink, so that the workers finish together.
        seconds = min(max(self.seconds_left() / workers, _LEAST_SECONDS), _BLOCK_SECONDS)
        if experiment.wants_large_blocks:  # each block costs much, whatever its size
            by_time = math.ceil(sum(map(len, self.missing[index])) / workers)
        elif pace := self._paces.get(self._kind(index)):
            by_time = pace.seeds_within(seconds / guess)
        elif experiment.has_plugins:  # nothing is known of its speed
            by_time = 1
        else:
            trial = max(_TRIAL_SECONDS, _LEAST_SECONDS_PER_TASK * experiment.horizon.tasks)
            by_time = math.ceil(min(seconds, trial) / guess)
        return max(1, min(by_time, _BLOCK_BYTES // bytes_per_seed(experiment), _MOST_SEEDS))

    def _kind(self, index: int) -> Hashable:
        """Return a key that configurations share if their times differ only by their sizes."""
        record = self.configurations[index].record
        return record.env, record.alg, record.base

    def _count(self, block: Block, sign: int) -> None:
        """Add a block's guessed time to the work that is left, or with `sign` −1 take it off."""
        kind, guess = self._kind(block.configuration), self._guesses[block.configuration]
        self._guessed_left[kind] = self._guessed_left.get(kind, 0) + sign * guess * len(block.seeds)


def guess_seconds(configuration: Configuration) -> float:
    """Guess one seed's time, as that of Thompson sampling and a pass over the learner's arrays."""
    record, experiment = configuration.record, configuration.experiment
    per_round = 40 + record.arms * (5 + 0.3 * (record.features or 0))  # in nanoseconds
    if experiment.wants_large_blocks:
        per_round += 15_000  # for its calls to NumPy
    own = experiment.alg.floats_per_seed(experiment.env.problem(), experiment.horizon) * record.dim
    return 1e-9 * (record.tasks * (record.rounds * per_round + 2000) + own)


class Timing(NamedTuple):
    """A block that was timed."""

    seeds: int
    time: float


class Pace:
    """Models a block's time as overhead + slope × seeds, in multiples of the guess for one seed.

    A plug-in's Python loop over rounds costs the same for one seed as for a hundred. Time per seed
    alone would keep its blocks small, and made a run of examples/plugins/epsilon_greedy.py at least
    four times as slow.
    """

    def __init__(self, seeds: int, time: float) -> None:
        self.smallest = self.largest = Timing(seeds, time)
        self.overhead, self.slope, self.is_fitted = 0.0, time / seeds, False

    def add(self, seeds: int, time: float) -> None:
        """Refit the line to the smallest and the largest block, and pass it through this one."""
        self.smallest = min(self.smallest, Timing(seeds, time))
        self.largest = max(self.largest, Timing(seeds, time))
        (few, least), (many, most) = self.smallest, self.largest
        if many >= 2 * few:
            slope = max((most - least) / (many - few), most / many / _MOST_GROWTH)
            self.overhead, self.is_fitted = max(0.0, most - slope * many), True
        self.slope = max(time - self.overhead, time / _MOST_GROWTH) / seeds

    def seeds_within(self, time: float) -> int:
        """Return how many seeds fit in `time`, or more if overhead would be most of the work."""
        fitting = max(time - self.overhead, 2 * self.overhead) / self.slope
        # Only a second size shows the overhead. It is a smaller one where that is due anyway.
        is_much_smaller = self.largest.seeds > 1 and 2 * fitting <= self.largest.seeds
        needs_a_larger_block = not (self.is_fitted or is_much_smaller)
        least = 2 * self.smallest.seeds if needs_a_larger_block else 1
        return max(least, math.ceil(min(fitting, _MOST_GROWTH * self.largest.seeds)))
