"""The earlier tasks, as rows in which higher is better, and the model that they give any arms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from metasrm_runner.advice.blocks import has_idle_blocks, without_blocks
from metasrm_runner.advice.model import constants
from metasrm_runner.advice.model.answers import excess_tails
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.features import (
    Kernel,
    Sample,
    extended,
    fit_lengths,
    measured,
    pooled,
)
from metasrm_runner.advice.model.fit import fit_history
from metasrm_runner.advice.model.links import Link, possible_links
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.console import progress
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints, Unchanging
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.encoding import Encoding
from metasrm_runner.tables.entries import Entries, in_order
from metasrm_runner.tables.limits import check_pairs
from metasrm_runner.tables.settings import Settings

MOST_ARMS = 3000  # the model keeps several K × K matrices, and inverts them


@dataclass(frozen=True)
class Geometry:
    """How arms with features become the points of a fit."""

    is_continuum: bool = False  # whether arms are draws from ranges, each scaled to run from 0 to 1
    most_fitted: int = constants.MOST_FITTED_ARMS  # more arms than this are pooled


class Learned:
    """A history on the scale of one link, and the model that is fitted to it.

    The fit has the arms that were measured, or pools of them in a long search.
    """

    def __init__(self, history: History, link: Link) -> None:
        rows, sign, geometry = history.noisy_rows, history.metric.sign, history.geometry
        used, places = np.unique(rows.arms, return_inverse=True)
        rows, names = replace(rows, arms=places), [history.arms[arm] for arm in used]
        self._places = {name: place for place, name in enumerate(names)}
        self._models: dict[bool, Model] = {}
        self._tails: dict[bool, Floats] = {}
        self._kernel: Kernel | None = None
        if not history.features and len(names) > MOST_ARMS:
            raise ConfigError(
                f"the history has {len(names):,} arms, and without features the limit is "
                f"{MOST_ARMS:,}. If they are settings, name their columns in {key('features')}."
            )
        if history.features:
            settings = [history.settings[name] for name in names]
            self._encoding = Encoding.of(settings, geometry.is_continuum)
            points, owners = self._encoding.points(settings), self._encoding.owners
            with one_thread():
                self._lengths, nugget = fit_lengths(_samples(rows, sign, link, points), owners)
            lengths = self._lengths[owners]
            if len(names) > geometry.most_fitted:
                pools, centres = pooled(points / lengths, geometry.most_fitted)
                rows, points = replace(rows, arms=pools[places]), centres * lengths
                self._places = {}  # every arm is new, beside the pools
            self._kernel = Kernel(points, lengths, nugget)
        self._cells = winsorised(rows.cells(rows.arms.max() + 1, sign).linked(link))

    def model(self, arms: Mapping[str, Settings], is_exact: bool) -> Model:
        """Return the model of a new task with these arms, by name, and their settings."""
        places = np.array([self._places.get(name, -1) for name in arms])
        if (kernel := self._kernel) is None:
            return extended(self._fitted(is_exact), places, None, np.empty(0))
        new = [settings for settings, place in zip(arms.values(), places, strict=True) if place < 0]
        encoding, points = self._encoding.widened(new, kernel.points)
        kernel = Kernel(points, self._lengths[encoding.owners], kernel.nugget)
        return extended(self._fitted(is_exact), places, kernel, encoding.points(new))

    def tails(self, is_exact: bool) -> Floats:
        """Return the `excess_tails` of the history."""
        if is_exact not in self._tails:
            self._tails[is_exact] = excess_tails(self._fitted(is_exact), self._cells)
        return self._tails[is_exact]

    def _fitted(self, is_exact: bool) -> Model:
        if is_exact not in self._models:
            matrix = self._kernel.matrix if self._kernel else None
            title = "Learning from the history"
            with (
                progress(title, constants.STEPS, unit="steps", is_quiet=True) as advance,
                one_thread(),
            ):
                fit = fit_history(self._cells, is_exact, matrix, lambda: advance(1))
            self._models[is_exact] = fit.model
        return self._models[is_exact]


def own_kernel(arms: Sequence[Settings], cells: Cells, geometry: Geometry) -> Kernel:
    """Return the kernel among these arms that a task's own cells suggest."""
    encoding = Encoding.of(arms, geometry.is_continuum)
    points = encoding.points(arms)
    lengths, nugget = fit_lengths(measured(cells, points), encoding.owners)
    return Kernel(points, lengths[encoding.owners], nugget)


def _samples(rows: Rows, sign: int, link: Link, points: Floats) -> list[Sample]:
    """Return the first tasks as `fit_lengths` takes them."""
    samples = []
    for task in np.unique(rows.tasks)[: constants.KERNEL_GROUPS]:
        own = rows.take(rows.tasks == task)
        arms, places = np.unique(own.arms, return_inverse=True)
        cells = replace(own, arms=places).cells(len(arms), sign).linked(link)
        samples += measured(winsorised(cells), points[arms])
    return samples


@dataclass(frozen=True)
class StatedMetric:
    """What the user has said about the values."""

    sign: int  # −1 for losses
    noise_sd: float | None
    trials: float | None  # behind each value, if that is the same for all
    bounds: Link | None = None  # the range of the rewards, if it is stated


@dataclass(frozen=True)
class History(Unchanging):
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
    def of(cls, entries: Entries, metric: StatedMetric, features: Sequence[str]) -> Self:
        """Return a table's entries as sorted rows, in which higher is better."""
        tasks, arms = sorted(entries.tasks.names), in_order(entries.arms.names)
        places = entries.tasks.places_in(tasks), entries.arms.places_in(arms)
        fitted = min(len(arms), constants.MOST_FITTED_ARMS) if features else len(arms)
        check_pairs(len(tasks), fitted)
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

    @property
    def is_empty(self) -> bool:
        return not len(self.rows.rewards)

    def without(self, tasks: Sequence[int]) -> Self:
        return replace(self, rows=self.rows.take(~np.isin(self.rows.tasks, tasks)))

    @cached_property
    def is_binary(self) -> bool:
        """Whether its rewards are plain 0s and 1s, and so outcomes of single trials."""
        is_stated = self.metric.noise_sd is not None or self.rows.states_noise
        return not (self.is_empty or is_stated) and self.rows.are_binary(self.metric.sign)

    @cached_property
    def typical_error(self) -> float | None:
        """The median of the stated standard errors, if there are any."""
        return self.rows.typical_error

    @cached_property
    def noisy_rows(self) -> Rows:
        """The rows with all that is known of their noise, and without their blocks' shifts."""
        rows = self.rows.with_errors_filled(self.metric.noise_sd, self.typical_error)
        rows = rows.with_noise(self.metric.noise_sd, self.is_binary)
        if rows.blocks is None:
            return rows
        return without_blocks(rows, self.metric.sign).rows

    @property
    def has_idle_blocks(self) -> bool:
        """Whether blocks were named, but change nothing since none holds two rows."""
        return has_idle_blocks(self.rows)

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
            self._learned[link] = Learned(self, link)
        return self._learned[link]

    @cached_property
    def _learned(self) -> dict[Link, Learned]:
        return {}
