"""The earlier tasks, as rows in which higher is better, and what is worked out from them once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from metasrm_runner.advice.blocks import has_idle_blocks, without_blocks
from metasrm_runner.advice.learned import Geometry, Learned
from metasrm_runner.advice.model.constants import MOST_FITTED_ARMS
from metasrm_runner.advice.model.links import Link, possible_links
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.numerics.arrays import Floats, Ints, Unchanging
from metasrm_runner.tables.encoding import Encoding
from metasrm_runner.tables.entries import Entries, in_order
from metasrm_runner.tables.limits import check_pairs
from metasrm_runner.tables.settings import Settings


@dataclass(frozen=True)
class StatedMetric:
    """What the user has said about the values."""

    sign: int  # −1 for losses
    noise_sd: float | None  # of one measurement, where 0 means exact
    trials: float | None  # behind each value, if that is the same for all
    bounds: Link | None = None  # the range of the rewards, if it is stated


@dataclass(frozen=True)
class History(Unchanging):
    """A table of tasks. It never changes, so copies of an advisor share it and its fits."""

    tasks: Sequence[str]  # the names that the rows' numbers stand for
    arms: Sequence[str]  # likewise
    rows: Rows  # as they were read
    metric: StatedMetric
    features: Sequence[str] = ()
    settings: Mapping[str, Settings] = field(default_factory=dict)  # each arm's features
    blocks: Sequence[str] = ()  # the names of the days, plates or plots
    geometry: Geometry = field(default_factory=Geometry)

    @classmethod
    def of(cls, entries: Entries, metric: StatedMetric, features: Sequence[str]) -> Self:
        """Return a table's entries as sorted rows, in which higher is better."""
        tasks = sorted(entries.tasks.names)
        arms = in_order(entries.arms.names)
        blocks = sorted(entries.blocks.names) if entries.blocks else []
        fitted_arms = min(len(arms), MOST_FITTED_ARMS) if features else len(arms)
        check_pairs(len(tasks), fitted_arms)
        rows = Rows(
            tasks=entries.tasks.places_in(tasks),
            arms=entries.arms.places_in(arms),
            rewards=metric.sign * entries.rewards + 0.0,  # adding 0 turns −0 into 0
            trials=entries.trials,
            errors=entries.errors,
            blocks=entries.blocks.places_in(blocks) if entries.blocks else None,
        )
        rows = rows.take(~np.isnan(rows.rewards)).in_order()
        return cls(tasks, arms, rows, metric, features, entries.settings, blocks)

    @property
    def is_empty(self) -> bool:
        return not len(self.rows.rewards)

    def without(self, tasks: Sequence[int]) -> Self:
        """Return the history without the rows of some tasks."""
        return replace(self, rows=self.rows.take(~np.isin(self.rows.tasks, tasks)))

    @cached_property
    def is_binary(self) -> bool:
        """Whether the rewards are plain 0s and 1s, and so the outcomes of single trials."""
        if self.is_empty or self.metric.noise_sd is not None or self.rows.states_noise:
            return False
        return self.rows.are_binary(self.metric.sign)

    @cached_property
    def typical_error(self) -> float | None:
        """The median of the stated standard errors, if there are any."""
        return self.rows.typical_error

    @cached_property
    def noisy_rows(self) -> Rows:
        """The rows as plain repeats: with all that is known of their noise, and without blocks.

        The error of the blocks' shifts is left out, since the fit takes cells as independent.
        """
        rows = self.rows.with_errors_filled(self.metric.noise_sd, self.typical_error)
        rows = rows.with_noise(self.metric.noise_sd, as_trials=self.is_binary)
        if rows.blocks is None:
            return rows
        return without_blocks(rows, self.metric.sign).rows

    @property
    def has_idle_blocks(self) -> bool:
        """Whether blocks were named, but change nothing since none holds two rows."""
        return has_idle_blocks(self.rows)

    @cached_property
    def possible_links(self) -> dict[Link, int]:
        """The links whose ranges hold the rewards, with their log priors."""
        return possible_links(self.rows.rewards, self.metric.bounds)

    @cached_property
    def links(self) -> list[Link]:
        """The links that suit the tasks, the best first."""
        return self.noisy_rows.links(self.metric.sign, self.possible_links)

    @cached_property
    def shows_noise(self) -> bool:
        """Whether the noise is stated, or some repeats disagree."""
        return self.noisy_rows.states_noise or self.rows.repeats_disagree

    @property
    def is_exact(self) -> bool:
        """Whether a second measurement of an arm is taken to show the same as the first."""
        return not self.shows_noise or self.metric.noise_sd == 0

    @cached_property
    def task_means(self) -> dict[int, tuple[Ints, Floats]]:
        """For each task that has rows, the numbers of its arms and their mean rewards."""
        rows = self.noisy_rows
        tasks, starts, sizes = np.unique(rows.tasks, return_index=True, return_counts=True)
        return {
            int(task): rows.take(slice(start, start + size)).plain_means(self.metric.sign)
            for task, start, size in zip(tasks, starts, sizes, strict=True)
        }

    @cached_property
    def points(self) -> Floats:
        """Every arm's features as a point."""
        settings = [self.settings[name] for name in self.arms]
        return Encoding.of(settings).points(settings)

    def learned(self, link: Link) -> Learned:
        """Return what the tasks teach on the scale of a link, which is worked out only once."""
        if link not in self._learned:
            settings = self.settings if self.features else None
            self._learned[link] = Learned(
                self.noisy_rows, self.metric.sign, link, self.arms, settings, self.geometry
            )
        return self._learned[link]

    @cached_property
    def _learned(self) -> dict[Link, Learned]:
        return {}
