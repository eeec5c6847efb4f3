"""The earlier tasks, as rows in which higher is better."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.blocks import without_blocks
from metasrm_runner.advice.learned import Geometry, Learned
from metasrm_runner.advice.model.constants import MOST_FITTED_ARMS
from metasrm_runner.advice.model.links import Link, possible_links
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.encoding import Encoding
from metasrm_runner.tables.entries import Entries, in_order
from metasrm_runner.tables.limits import check_pairs
from metasrm_runner.tables.settings import Settings


@dataclass(frozen=True)
class StatedMetric:
    """What the user has said about the values."""

    sign: int  # −1 for losses
    noise_sd: float | None
    trials: float | None  # behind each value, if that is the same for all
    bounds: Link | None = None  # the range of the rewards, if it is stated


@dataclass(frozen=True)
class History:
    """A table of tasks. It never changes, so copies of an advisor share it and its fits."""

    tasks: Sequence[str]
    arms: Sequence[str]
    rows: Rows
    metric: StatedMetric
    features: Sequence[str] = ()
    settings: Mapping[str, Settings] = field(default_factory=dict)
    blocks: Sequence[str] = ()
    geometry: Geometry = field(default_factory=Geometry)

    @classmethod
    def of(cls, entries: Entries, metric: StatedMetric, features: Sequence[str]) -> History:
        """Return a table's entries as sorted rows, in which higher is better."""
        tasks, arms = sorted(entries.tasks.names), in_order(entries.arms.names)
        places = entries.tasks.places_in(tasks), entries.arms.places_in(arms)
        check_pairs(len(tasks), min(len(arms), MOST_FITTED_ARMS) if features else len(arms))
        blocks = sorted(entries.blocks.names) if entries.blocks else []
        rows = Rows(
            *places,
            metric.sign * entries.rewards + 0.0,
            entries.trials,
            entries.errors,
            entries.blocks.places_in(blocks) if entries.blocks else None,
        )
        rows = rows.take(~np.isnan(rows.rewards)).in_order()
        return cls(tasks, arms, rows, metric, features, entries.settings, blocks)

    def __deepcopy__(self, memo: Any) -> History:
        return self  # it never changes

    @property
    def is_empty(self) -> bool:
        return not len(self.rows.rewards)

    def without(self, tasks: Sequence[int]) -> History:
        return replace(self, rows=self.rows.take(~np.isin(self.rows.tasks, tasks)))

    @cached_property
    def is_binary(self) -> bool:
        """Whether its rewards are plain 0s and 1s, and so outcomes of single trials."""
        is_stated = self.metric.noise_sd is not None or self.rows.states_noise
        return not (self.is_empty or is_stated) and self.rows.are_binary(self.metric.sign)

    @cached_property
    def noisy_rows(self) -> Rows:
        """The rows with all that is known of their noise, and without their blocks' shifts."""
        rows = self.rows.with_noise(self.metric.noise_sd, self.is_binary)
        return rows if rows.blocks is None else without_blocks(rows, self.metric.sign)[0]

    @cached_property
    def ranges(self) -> dict[Link, int]:
        """The links whose ranges hold the rewards, with their log priors."""
        return possible_links(self.rows.rewards, self.metric.bounds)

    @cached_property
    def links(self) -> list[Link]:
        """The links that suit the tasks, the best first."""
        return self.noisy_rows.links(self.metric.sign, self.ranges)

    @cached_property
    def shows_noise(self) -> bool:
        return self.noisy_rows.states_noise or self.rows.repeats_disagree

    @property
    def is_exact(self) -> bool:
        return not self.shows_noise or self.metric.noise_sd == 0

    @cached_property
    def task_means(self) -> dict[int, tuple[Ints, Floats]]:
        """For each task that has rows, the numbers of its arms and their mean rewards."""
        tasks, starts = np.unique(self.noisy_rows.tasks, return_index=True)
        parts = np.split(np.arange(len(self.noisy_rows.tasks)), starts[1:])
        means = (self.noisy_rows.take(part).plain_means(self.metric.sign) for part in parts)
        return dict(zip(tasks.tolist(), means, strict=False))

    @cached_property
    def points(self) -> Floats:
        """Every arm's features as a point."""
        settings = [self.settings[name] for name in self.arms]
        return Encoding.of(settings).points(settings)

    def learned(self, link: Link) -> Learned:
        """Return what the tasks teach on the scale of a link, which is worked out only once."""
        if link not in self._learned:
            self._learned[link] = Learned(
                self.noisy_rows,
                self.metric.sign,
                link,
                self.arms,
                self.settings if self.features else None,
                self.geometry,
            )
        return self._learned[link]

    @cached_property
    def _learned(self) -> dict[Link, Learned]:
        return {}
