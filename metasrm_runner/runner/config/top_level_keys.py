"""The top-level keys: which seeds run, where, and on how many workers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.keys import Between, Count, Index, Positive


@dataclass(frozen=True)
class RunSettings:
    """The keys that are the same throughout a sweep. None of them changes a seed's rows."""

    seeds: Count
    first_seed: Index
    output_dir: Path | None
    plot: bool
    jobs: Annotated[int, Between(-1, 4096, "from 1 to 4096, or null for all cores")] | None
    block_size: Count | None
    backend: Literal["local", "dask"]
    scheduler: str | None
    worker_timeout: Positive
    # These have defaults, because a user's copy of an older config.yaml lacks them.
    trace: Index = 0
    metric: Literal["regret", "relative", "rank", "error", "cumulative"] = "regret"

    def __post_init__(self) -> None:
        if self.jobs == 0:
            raise ConfigError("jobs must be from 1 to 4096, or null for all cores, got 0")
        if self.scheduler and self.backend != "dask":
            raise ConfigError("scheduler needs backend=dask")

    @property
    def seed_range(self) -> range:
        return range(self.first_seed, self.first_seed + self.seeds)

    @property
    def traced(self) -> range:
        return self.seed_range[: self.trace]


@dataclass(frozen=True)
class HorizonSettings:
    """The schema of the group `horizon`. Without `tasks`, all of a table's tasks are played."""

    tasks: Count | None
    rounds: Count
    parallel: Count = 1
    share_every: Count | None = None
