"""Running blocks through a Hydra launcher: a job for each configuration, on a shared folder."""

from __future__ import annotations

import functools
import threading
import uuid
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
from hydra._internal.callbacks import Callbacks
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext

from metasrm_runner.config.compose import Composer
from metasrm_runner.config.configuration import Configuration
from metasrm_runner.errors import RunError
from metasrm_runner.results.atomic import write_text
from metasrm_runner.results.blocks import BlockStore
from metasrm_runner.sweep.executor import worker_count
from metasrm_runner.sweep.local import LocalExecutor
from metasrm_runner.sweep.work import Block, Outcome

_POLL_SECONDS = 0.5


class LauncherExecutor:
    """A launcher returns nothing until all its jobs end, so each job stores its own blocks."""

    def __init__(self, composer: Composer, output_dir: Path, jobs: int | None) -> None:
        self.composer, self.output_dir = composer, output_dir.resolve()
        self.workers = worker_count(jobs or 1)  # inside each job

    def run(
        self, configurations: Sequence[Configuration], blocks: list[Block], failed: Container[int]
    ) -> Iterator[Outcome]:
        logs = self.output_dir / "launcher" / uuid.uuid4().hex[:8]
        errors: list[BaseException] = []
        arguments = configurations, blocks, logs, errors
        thread = threading.Thread(target=self._launch, args=arguments, daemon=True)
        thread.start()
        left, running = blocks, True
        while running:
            thread.join(_POLL_SECONDS)
            running, waiting = thread.is_alive(), []
            for block in left:
                store = BlockStore(self.output_dir, configurations[block.configuration].record)
                failure = logs / f"{block.configuration}.failed"
                if store.path(block.seeds).exists():
                    yield Outcome(block)
                elif failure.exists():
                    yield Outcome(block, failure=failure.read_text(encoding="utf-8"))
                elif running:
                    waiting.append(block)
                else:
                    cause = str(errors[0]).strip().split("\n")[0] if errors else "it stored nothing"
                    yield Outcome(block, failure=f"its job did not finish: {cause} (see {logs})")
            left = waiting

    def _launch(
        self,
        configurations: Sequence[Configuration],
        blocks: list[Block],
        logs: Path,
        errors: list[BaseException],
    ) -> None:
        folder = QuotedString(str(logs), Quote.single).with_quotes()
        quiet = ["hydra/hydra_logging=none", "hydra/job_logging=none", "hydra.output_subdir=null"]
        try:
            # Pickled here, as a launcher's own pickler may not send plug-ins by value.
            parts = {
                i: cloudpickle.dumps(configurations[i]) for i in {b.configuration for b in blocks}
            }
            job = functools.partial(_job, parts, blocks, self.output_dir, logs, self.workers)
            groups = list(self.composer.launcher_groups or ())
            config = self.composer.config([*groups, *quiet, f"hydra.sweep.dir={folder}"])
            context = HydraContext(self.composer.loader, Callbacks(config))
            launcher = Plugins.instance().instantiate_launcher(context, job, config)
            launcher.launch(
                [[*groups, f"+part={part}"] for part in sorted(parts)], initial_job_idx=0
            )
        except Exception as error:
            errors.append(error)


def _job(
    parts: dict[int, bytes],
    blocks: list[Block],
    output_dir: Path,
    logs: Path,
    workers: int,
    config: Any,
) -> None:
    configuration = cloudpickle.loads(parts[config.part])
    store = BlockStore(output_dir, configuration.record)
    seeds = [block.seeds for block in blocks if block.configuration == config.part]
    own = [Block(0, each) for each in seeds if not store.path(each).exists()]  # if it was requeued
    try:
        for outcome in LocalExecutor(workers).run([configuration], own, ()) if own else ():
            if outcome.arrays is None:
                raise RunError(outcome.failure)
            store.save(outcome.block.seeds, outcome.arrays)
    except RunError as error:
        write_text(logs / f"{config.part}.failed", str(error))
