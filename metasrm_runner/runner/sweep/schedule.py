"""Cutting the missing seeds into blocks as the run goes. The cut never affects the rows."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Hashable, Sequence

from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.limits import bytes_per_seed
from metasrm_runner.runner.sweep.pace import Pace, guess_seconds
from metasrm_runner.runner.sweep.work import Block, Outcome

_BLOCK_BYTES = 100 * 10**6
_BLOCK_SECONDS = 3.0  # about as much as a crash can lose on each worker
_TRIAL_SECONDS = 0.2  # by the guess, for a built-in's first block: it may be twenty times slower
_LEAST_SECONDS = 0.1  # below this, the Python loop over tasks outweighs the kernels
_LEAST_SECONDS_PER_TASK = 5e-4  # likewise, so that a block of many short tasks is not cut finely
_MOST_SEEDS = 250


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
        if experiment.alg.wants_large_blocks:  # each block costs much, whatever its size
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
