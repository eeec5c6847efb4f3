"""The settings of env=table, which replays a user's measurements."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.environment import Provenance
from metasrm_runner.core.keys import Scale
from metasrm_runner.envs.replay import ReplayedBandits
from metasrm_runner.envs.source import DataSource
from metasrm_runner.tables.keys import ReadingKeys

if TYPE_CHECKING:
    from metasrm_runner.tables.arranging import Arranged


@dataclass(frozen=True, kw_only=True)
class Table(ReadingKeys, DataSource):
    """Reads a table, and makes the environment that replays it.

    Keys that are newer than the first release have defaults, for users' copies of table.yaml.
    """

    missing: Literal["drop", "worst", "error"] = "drop"
    history: bool = False
    noise_sd: Scale | None
    task_sd: Scale | None
    meta_sd: Scale | None
    add_noise: bool

    reading_keys = (*(field.name for field in fields(ReadingKeys)), "missing")

    def identifying(self, settings: dict[str, Any]) -> dict[str, Any]:
        kept = super().identifying(settings) | {"minimize": self.minimize}
        return {key: value for key, value in kept.items() if key != "history" or value}

    def read(self, frame: Any) -> Arranged:
        from metasrm_runner.envs.holes import completed
        from metasrm_runner.tables.arranging import arrange
        from metasrm_runner.tables.sources import read_entries

        table = arrange(read_entries(self, frame), self.minimize, self.missing != "drop")
        return completed(table, self.missing, self.path, self.history)

    def open(self, table: Arranged) -> ReplayedBandits:
        measurements, notes, unknown_noise = table.measurements, list(table.notes), ""
        pooled_sd = measurements.pooled_sd
        noise_sd = pooled_sd if self.noise_sd is None else self.noise_sd
        if noise_sd is None:
            noise_sd = 0.0
            unknown_noise = (
                f"{self.path} has one row per task and arm, which does not show how noisy a "
                "measurement is. Give its standard deviation as env.noise_sd"
            )
            if self.add_noise:
                raise ConfigError(f"env.add_noise: {unknown_noise}.")
        if pooled_sd is None and not self.add_noise:
            notes.append(
                "With one row per task and arm, a pull returns that value exactly. "
                "env.add_noise=true adds noise of size env.noise_sd."
            )
        if self.history and len(table.tasks) < 2:
            raise ConfigError(f"env.history needs at least 2 tasks, but {self.path} has 1")
        # Unless they are given, σ₀ and σ_q each explain half of the variance of the means.
        half = float(measurements.means.std()) / math.sqrt(2)
        if noise_sd < 1e-9 * half:  # repeats that are all alike; take the scale from the table
            noise_sd = 1e-6 * half
        task_sd, meta_sd = (half if sd is None else sd for sd in (self.task_sd, self.meta_sd))
        provenance = Provenance(
            table.digest, tuple(notes), table.arms, table.tasks, None, self.minimize, unknown_noise
        )
        features = None
        if table.settings:
            from metasrm_runner.tables.encoding import linear_features

            features = linear_features([table.settings[arm] for arm in table.arms])
        scales = noise_sd, task_sd, meta_sd
        return ReplayedBandits(
            measurements, *scales, self.add_noise, self.history, provenance, features
        )
