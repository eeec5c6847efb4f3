"""How long a block of seeds will take: first by a guess, and then by the blocks that were timed."""

import math
from typing import NamedTuple

from metasrm_runner.runner.config.check import Configuration

_MOST_GROWTH = 16  # from the largest block timed so far to the next


def guess_seconds(configuration: Configuration) -> float:
    """Guess one seed's time, as that of Thompson sampling and a pass over the learner's arrays."""
    record, experiment = configuration.record, configuration.experiment
    per_round = 40 + record.arms * (5 + 0.3 * (record.features or 0))  # in nanoseconds
    if experiment.alg.wants_large_blocks:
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
