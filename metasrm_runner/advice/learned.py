"""Fits the model to the rows of a history, and gives it to a new task on any arms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from metasrm_runner.advice.model import constants
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.features import FeatureCovariance, extended, pooled
from metasrm_runner.advice.model.fit import fit_history
from metasrm_runner.advice.model.lengths import Sample, fit_lengths, samples_of
from metasrm_runner.advice.model.links import Link
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.advice.model.tails import excess_tails
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.console import progress
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.core.spelling import key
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

    Args:
        rows: the history's repeats, without blocks.
        sign: −1 if the rewards are negated losses.
        link: the scale on which the model is fitted.
        arms: the names of the arms that the rows number.
        settings: each arm's features by its name, or None if the arms have no features.
        geometry: how those features become points.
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
        measured, places = np.unique(rows.arms, return_inverse=True)
        rows = replace(rows, arms=places)
        names = [arms[arm] for arm in measured]
        self._sign, self._link = sign, link
        self._places = {name: place for place, name in enumerate(names)}
        self._covariance: FeatureCovariance | None = None
        self._models: dict[bool, Model] = {}  # by whether rewards are exact
        self._tails: dict[bool, Floats] = {}  # likewise
        if settings is not None:
            rows = self._fit_features(rows, [settings[name] for name in names], geometry)
        elif len(names) > MOST_ARMS:
            raise ConfigError(
                f"the history has {len(names):,} arms, and without features the limit is "
                f"{MOST_ARMS:,}. If they are settings, name their columns in {key('features')}."
            )
        self._cells = self._cells_of(rows)

    def model(self, arms: Mapping[str, Settings], is_exact: bool) -> Model:
        """Return the model of a new task with these arms, by name, and their settings."""
        places = np.array([self._places.get(name, -1) for name in arms])
        if self._covariance is None:
            return extended(self._fitted(is_exact), places, None, np.empty(0))
        # A new arm may have a value that no earlier one has, which needs a new column.
        new = [settings for name, settings in arms.items() if name not in self._places]
        encoding, points = self._encoding.widened(new, self._covariance.points)
        lengths = self._lengths[encoding.owners]
        covariance = FeatureCovariance(points, lengths, self._covariance.nugget)
        return extended(self._fitted(is_exact), places, covariance, encoding.points(new))

    def tails(self, is_exact: bool) -> Floats:
        """Return the `excess_tails` of the history."""
        if is_exact not in self._tails:
            self._tails[is_exact] = excess_tails(self._fitted(is_exact), self._cells)
        return self._tails[is_exact]

    def _fit_features(self, rows: Rows, settings: list[Settings], geometry: Geometry) -> Rows:
        """Fit the covariance of the arms' features. Return the rows, with any arms pooled."""
        self._encoding = Encoding.of(settings, geometry.is_continuum)
        points = self._encoding.points(settings)
        with one_thread():
            self._lengths, nugget = fit_lengths(self._samples(rows, points), self._encoding.owners)
        lengths = self._lengths[self._encoding.owners]
        if len(points) > geometry.most_fitted:
            pools, centres = pooled(points / lengths, geometry.most_fitted)
            rows = replace(rows, arms=pools[rows.arms])
            points = centres * lengths
            self._places = {}  # beside the pools, every arm is new
        self._covariance = FeatureCovariance(points, lengths, nugget)
        return rows

    def _samples(self, rows: Rows, points: Floats) -> list[Sample]:
        """Return as many of the tasks as `fit_lengths` can use."""
        samples = []
        for task in np.unique(rows.tasks)[: constants.LENGTH_GROUPS]:
            task_rows = rows.take(rows.tasks == task)
            arms, places = np.unique(task_rows.arms, return_inverse=True)
            samples += samples_of(self._cells_of(replace(task_rows, arms=places)), points[arms])
        return samples

    def _cells_of(self, rows: Rows) -> Cells:
        return winsorised(rows.cells(rows.arms.max() + 1, self._sign).linked(self._link))

    def _fitted(self, is_exact: bool) -> Model:
        if is_exact not in self._models:
            matrix = self._covariance.matrix if self._covariance else None
            title = "Learning from the history"
            with (
                progress(title, constants.STEPS, unit="steps", is_quiet=True) as advance,
                one_thread(),
            ):
                fit = fit_history(self._cells, is_exact, matrix, lambda: advance(1))
            self._models[is_exact] = fit.model
        return self._models[is_exact]


def covariance_of_one_task(
    arms: Sequence[Settings], cells: Cells, geometry: Geometry
) -> FeatureCovariance:
    """Return the covariance of these arms' features that the cells of a single task suggest."""
    encoding = Encoding.of(arms, geometry.is_continuum)
    points = encoding.points(arms)
    lengths, nugget = fit_lengths(samples_of(cells, points), encoding.owners)
    return FeatureCovariance(points, lengths[encoding.owners], nugget)
