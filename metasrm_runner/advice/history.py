"""The earlier tasks, and the model that they give for any set of arms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from metasrm_runner.advice.model import constants
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.features import Kernel, extended, fit_lengths, measured, pooled
from metasrm_runner.advice.model.fit import Fit, fit_history
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.progress import progress
from metasrm_runner.tables.arranging import rate_bounds
from metasrm_runner.tables.encoding import Encoding
from metasrm_runner.tables.entries import Entries, in_order
from metasrm_runner.tables.settings import Settings

MOST_ARMS = 3000  # the model keeps several K × K matrices, and inverts one


@dataclass(frozen=True)
class Metric:
    """What the user has said about the values."""

    sign: int  # −1 for losses
    noise_sd: float | None
    trials: float | None  # behind each value, if that is the same for all

    def bounds(self, are_rates: bool) -> tuple[float, float]:
        """Return the range of a reward, once its sign makes higher better."""
        return rate_bounds(self.sign < 0) if are_rates else (-np.inf, np.inf)


@dataclass(frozen=True)
class History:
    """A table of tasks. It never changes, so copies of an advisor share it and its fits."""

    tasks: Sequence[str]
    arms: Sequence[str]
    rows: Rows
    metric: Metric
    features: Sequence[str] = ()
    settings: Mapping[str, Settings] = field(default_factory=dict)

    @classmethod
    def of(cls, entries: Entries, metric: Metric, features: Sequence[str]) -> History:
        """Return a table's entries as sorted rows, in which higher is better."""
        tasks, arms = sorted(entries.tasks.names), in_order(entries.arms.names)
        places = entries.tasks.places_in(tasks), entries.arms.places_in(arms)
        rows = Rows(*places, metric.sign * entries.rewards + 0.0, entries.trials, entries.errors)
        rows = rows.take(~np.isnan(rows.rewards)).in_order()
        return cls(tasks, arms, rows, metric, features, entries.settings)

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
        return not (self.is_empty or is_stated) and self.rows.are_binary

    @cached_property
    def noisy_rows(self) -> Rows:
        """The rows with all that is known of their noise."""
        return self.rows.with_noise(self.metric.noise_sd, self.is_binary)

    @cached_property
    def shows_noise(self) -> bool:
        return self.noisy_rows.states_noise or self.rows.repeats.shows_noise

    @cached_property
    def task_means(self) -> dict[int, tuple[Ints, Floats]]:
        """For each task that has rows, the numbers of its arms and their mean rewards."""
        tasks, starts = np.unique(self.rows.tasks, return_index=True)
        parts = np.split(np.arange(len(self.rows.tasks)), starts[1:])
        means = (self._means_of(self.noisy_rows.take(part)) for part in parts)
        return dict(zip(tasks.tolist(), means, strict=False))

    def _means_of(self, task: Rows) -> tuple[Ints, Floats]:
        arms, places = np.unique(task.arms, return_inverse=True)
        bounds = self.metric.bounds(task.trials is not None)
        cells = replace(task, tasks=0 * places, arms=places).cells(1, len(arms), bounds)
        return arms, cells.means[0]

    @cached_property
    def points(self) -> Floats:
        """Every arm's features as a point."""
        settings = [self.settings[name] for name in self.arms]
        return Encoding.of(settings).points(settings)

    def model(self, arms: Mapping[str, Settings], is_exact: bool, own: Cells) -> Model:
        """Return the model of a new task with these arms, by name, and their settings.

        With features and no history, the task's `own` cells show which features matter.
        """
        if self.is_empty:
            kernel: Floats = np.eye(len(arms))
            if self.features:
                encoding = Encoding.of(list(arms.values()))
                points = encoding.points(list(arms.values()))
                lengths = fit_lengths(measured(own.compressed()[0], points), encoding.owners)
                kernel = Kernel(points, *lengths).among(points)
            return Fit.before_any_task(1, kernel, is_exact).predictive
        fitted = self._fitted_arms
        places = np.array([fitted.places.get(name, -1) for name in arms])
        new = [settings for settings, place in zip(arms.values(), places, strict=True) if place < 0]
        points = fitted.encoding.points(new) if fitted.encoding else np.empty(0)
        return extended(self._fit(is_exact), places, fitted.kernel, points)

    def _fit(self, is_exact: bool) -> Fit:
        """Return the model fitted to all the tasks, which is worked out on the first call."""
        if is_exact not in self._fits:
            cells, kernel = self._fitted_arms.cells, self._fitted_arms.kernel
            matrix = kernel.among(kernel.points) if kernel else None
            title = "Learning from the history"
            with (
                progress(title, constants.MOST_STEPS, unit="steps", is_quiet=True) as advance,
                threadpool_limits(1),  # on a busy machine, BLAS's threads wait for each other
            ):
                self._fits[is_exact] = fit_history(cells, is_exact, matrix, lambda: advance(1))
        return self._fits[is_exact]

    @cached_property
    def _fits(self) -> dict[bool, Fit]:
        return {}

    @cached_property
    def _fitted_arms(self) -> _FittedArms:
        """The cells to fit, on the arms that were measured, and the kernel among those arms."""
        rows = self.noisy_rows
        used, arms = np.unique(rows.arms, return_inverse=True)
        tasks = np.unique(rows.tasks, return_inverse=True)[1]
        rows, names = replace(rows, tasks=tasks, arms=arms), [self.arms[arm] for arm in used]
        places = {name: place for place, name in enumerate(names)}
        if not self.features:
            if len(names) > MOST_ARMS:
                raise ConfigError(
                    f"the history has {len(names):,} arms, and without features the limit is "
                    f"{MOST_ARMS:,}. If they are settings, name their columns in env.features."
                )
            return _FittedArms(self._cells(rows), places)
        encoding = Encoding.of([self.settings[name] for name in names])
        points = encoding.points([self.settings[name] for name in names])
        lengths, nugget = fit_lengths(self._each_task(used, points), encoding.owners)
        if len(names) > constants.MOST_FITTED_ARMS:
            pools, centres = pooled(points / lengths)
            rows, points, places = replace(rows, arms=pools[arms]), centres * lengths, {}
        return _FittedArms(self._cells(rows), places, encoding, Kernel(points, lengths, nugget))

    def _cells(self, rows: Rows) -> Cells:
        bounds = self.metric.bounds(rows.trials is not None)
        return rows.cells(rows.tasks.max() + 1, rows.arms.max() + 1, bounds).compressed()[0]

    def _each_task(self, used: Ints, points: Floats) -> list[tuple[Floats, Floats]]:
        """Return the first tasks as `fit_lengths` takes them. `points` are those of `used`."""
        found = []
        for arms, means in list(self.task_means.values())[: constants.KERNEL_GROUPS]:
            cells = Cells(np.ones((1, len(arms))), means[None], np.zeros((1, len(arms))))
            found += measured(cells.compressed()[0], points[np.searchsorted(used, arms)])
        return found


@dataclass(frozen=True)
class _FittedArms:
    """The arms that the fit has: those that were measured, or pools of them in a long search."""

    cells: Cells
    places: Mapping[str, int]
    encoding: Encoding | None = None
    kernel: Kernel | None = None
