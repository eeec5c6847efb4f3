"""env=table: a user's measurements."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from metasrm_runner.data.grid import read_grid
from metasrm_runner.data.layout import Entries, Layout
from metasrm_runner.data.source import Source
from metasrm_runner.envs.replay import Measurements, ReplayedBandits
from metasrm_runner.errors import ConfigError
from metasrm_runner.fingerprint import digest
from metasrm_runner.interface.environment import Provenance
from metasrm_runner.keys import Scale


@dataclass(frozen=True)
class Table(Source):
    path: Path
    minimize: bool
    layout: Literal["auto", "long", "wide"]
    task_column: str
    arm_column: str
    reward_column: str
    ignore_columns: list[str] | None
    sheet: str | None
    decimal: Literal["auto", "point", "comma"]
    encoding: str | None
    noise_sd: Scale | None
    task_sd: Scale | None
    meta_sd: Scale | None
    add_noise: bool

    reading_keys = (
        *("path", "layout", "task_column", "arm_column", "reward_column", "ignore_columns"),
        *("sheet", "decimal", "encoding"),
    )

    def open(self) -> ReplayedBandits:
        grid = read_grid(self.path, self.sheet, self.encoding)
        columns = self.task_column, self.arm_column, self.reward_column
        layout = Layout(self.layout, columns, tuple(self.ignore_columns or ()), self.decimal)
        entries = layout.entries(grid)
        tasks, arms = tuple(sorted({*entries.tasks})), tuple(sorted({*entries.arms}))
        measurements = self._arrange(entries, tasks, arms)

        notes = [
            *grid.notes,
            f"{self.path}: {len(entries.rewards):,} measurements of {len(arms)} arms in "
            f"{len(tasks)} tasks, read in {entries.reading}.",
        ]
        pooled_sd = measurements.pooled_sd()
        noise_sd = pooled_sd if self.noise_sd is None else self.noise_sd
        if noise_sd is None:
            raise ConfigError(
                f"{self.path} has one row per task and arm, which does not show how noisy a "
                "measurement is. Give its standard deviation as env.noise_sd."
            )
        if pooled_sd is None and not self.add_noise:
            notes.append(
                f"With one row per task and arm, a pull returns that value, and learners assume "
                f"env.noise_sd={noise_sd:g}. env.add_noise=true adds such noise to the pulls."
            )
        half = float(measurements.means.std()) / math.sqrt(2)
        if noise_sd < 1e-9 * half:  # repeats that are all alike; take the scale from the table
            noise_sd = 1e-6 * half
        task_sd, meta_sd = (half if sd is None else sd for sd in (self.task_sd, self.meta_sd))
        content = measurements.rewards.tobytes(), measurements.counts.tobytes(), repr((tasks, arms))
        provenance = Provenance(digest(*content), tuple(notes), arms, tasks, negated=self.minimize)
        return ReplayedBandits(measurements, noise_sd, task_sd, meta_sd, self.add_noise, provenance)

    def _arrange(
        self, entries: Entries, tasks: tuple[str, ...], arms: tuple[str, ...]
    ) -> Measurements:
        """In sorted order throughout, so that the order of rows and columns does not matter."""
        first_pair = {task: i * len(arms) for i, task in enumerate(tasks)}
        offset = {arm: i for i, arm in enumerate(arms)}
        pairs = np.array(
            [first_pair[t] + offset[a] for t, a in zip(entries.tasks, entries.arms, strict=True)]
        )
        present, counts = np.unique(pairs, return_counts=True)
        if missing := len(tasks) * len(arms) - len(present):
            first = int((present == np.arange(len(present))).sum())
            task, arm = tasks[first // len(arms)], arms[first % len(arms)]
            others = f", nor for {missing - 1:,} other pairs" if missing > 1 else ""
            raise ConfigError(
                f"{self.path} has no measurement of arm {arm!r} in task {task!r}{others}. Every "
                "task needs every arm: check the spelling, add it, or remove that task or arm."
            )
        rewards = np.array(entries.rewards) * (-1 if self.minimize else 1) + 0.0  # no -0.0
        return Measurements(rewards[np.lexsort((rewards, pairs))], counts.reshape(len(tasks), -1))
