"""Cutting the missing seeds into blocks. The cut affects speed and memory, never the rows."""

from __future__ import annotations

import math
from collections.abc import Sequence

from metasrm_runner.config.configuration import Configuration
from metasrm_runner.config.limits import bytes_per_seed
from metasrm_runner.sweep.work import Block

_BLOCK_BYTES = 100 * 10**6
_BLOCK_SECONDS = 5.0  # about as much as a crash can lose on each worker
_LEAST_BLOCK_SECONDS = 0.05  # below this, the Python loop over tasks outweighs the kernels
_MOST_SEEDS = 250


def seconds_per_seed(configuration: Configuration) -> float:
    """A rough guess: what Thompson sampling takes."""
    record = configuration.record
    per_round = 40 + record.arms * (5 + 0.4 * (record.features or 0))
    return 1e-9 * record.tasks * (record.rounds * per_round + 2000)


def cut(
    configurations: Sequence[Configuration],
    missing: Sequence[Sequence[range]],
    workers: int,
    block_size: int | None,
) -> list[Block]:
    """Blocks of even size, and enough of them to keep the workers busy to the end."""
    work = [
        seconds_per_seed(c) * sum(map(len, m)) for c, m in zip(configurations, missing, strict=True)
    ]
    fair_share = sum(work) / workers / (4 if sum(map(bool, work)) > 1 and workers > 1 else 1)
    blocks = []
    for index, configuration in enumerate(configurations):
        least = 0 if configuration.plugin_folders else _LEAST_BLOCK_SECONDS
        seconds = min(max(fair_share, least), _BLOCK_SECONDS)
        by_time = math.ceil(seconds / seconds_per_seed(configuration) - 1e-6)
        by_memory = _BLOCK_BYTES // bytes_per_seed(configuration.experiment)
        size = block_size or max(1, min(by_time, by_memory, _MOST_SEEDS))
        for seeds in missing[index]:
            count = math.ceil(len(seeds) / size)
            edges = [len(seeds) * i // count for i in range(count + 1)]
            blocks += [Block(index, seeds[edges[i] : edges[i + 1]]) for i in range(count)]
    return blocks
