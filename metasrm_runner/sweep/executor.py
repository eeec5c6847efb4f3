"""What runs blocks: this machine, a Dask cluster, or a Hydra launcher."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any, Protocol

from joblib import Parallel, cpu_count, delayed

from metasrm_runner.config.configuration import Configuration
from metasrm_runner.sweep.work import Block, Outcome, pack, run_block


class Executor(Protocol):
    workers: int

    def run(
        self, configurations: Sequence[Configuration], blocks: list[Block], failed: Container[int]
    ) -> Iterator[Outcome]:
        """Outcomes as they arrive. The caller adds to `failed`, whose blocks need not run."""
        ...


def worker_count(jobs: int | None) -> int:
    return cpu_count() if jobs is None or jobs == -1 else jobs


def in_parallel(
    configurations: Sequence[Configuration],
    blocks: Iterable[Block],
    failed: Container[int],
    **joblib_options: Any,
) -> Iterator[Outcome]:
    calls = (
        delayed(run_block)(block, pack(configurations[block.configuration]))
        for block in blocks
        if block.configuration not in failed
    )
    return Parallel(return_as="generator_unordered", batch_size=1, **joblib_options)(calls)
