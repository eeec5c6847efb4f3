"""The model that some earlier tasks give, for any set of arms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from metasrm_runner.advice.model import constants
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.features import (
    Kernel,
    Sample,
    extended,
    fit_lengths,
    measured,
    pooled,
)
from metasrm_runner.advice.model.fit import Fit, fit_history
from metasrm_runner.advice.model.links import Link
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.advice.model.tails import excess_tails
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.core.progress import progress
from metasrm_runner.tables.encoding import Encoding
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

    def __init__(
        self,
        rows: Rows,
        sign: int,
        link: Link,
        arms: Sequence[str],
        settings: Mapping[str, Settings] | None,
        geometry: Geometry,
    ) -> None:
        used, places = np.unique(rows.arms, return_inverse=True)
        rows, names = replace(rows, arms=places), [arms[arm] for arm in used]
        self._places = {name: place for place, name in enumerate(names)}
        self._models: dict[bool, Model] = {}
        self._tails: dict[bool, Floats] = {}
        self._kernel: Kernel | None = None
        if settings is None and len(names) > MOST_ARMS:
            raise ConfigError(
                f"the history has {len(names):,} arms, and without features the limit is "
                f"{MOST_ARMS:,}. If they are settings, name their columns in env.features."
            )
        if settings is not None:
            self._encoding = Encoding.of([settings[name] for name in names], geometry.is_continuum)
            points = self._encoding.points([settings[name] for name in names])
            owners = self._encoding.owners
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


def without_history(kernel: Floats, is_exact: bool) -> Model:
    """Return the model of a first task, whose arms are as alike as the kernel says."""
    return Fit.before_any_task(1, kernel, is_exact).model


def _samples(rows: Rows, sign: int, link: Link, points: Floats) -> list[Sample]:
    """Return the first tasks as `fit_lengths` takes them."""
    samples = []
    for task in np.unique(rows.tasks)[: constants.KERNEL_GROUPS]:
        own = rows.take(rows.tasks == task)
        arms, places = np.unique(own.arms, return_inverse=True)
        cells = replace(own, arms=places).cells(len(arms), sign).linked(link)
        samples += measured(winsorised(cells), points[arms])
    return samples
