"""The posterior of the arms' means μ in a new task, as a mixture over its kind and its units.

Given a kind with the covariance C = α²V + (1 − α²)Σ, and given u, ℓ and ρ, this is the regression
of a Gaussian process (Rasmussen and Williams, 2006, section 2.2). With r for the measured arms,

    E[u (μ − centre)]   = ℓ1 + αθ + C_·r A⁻¹ (u y − ℓ1 − αθ_r),
    Cov[u (μ − centre)] = C − C_·r A⁻¹ C_r·.

units.py defines A. One eigendecomposition for each kind gives A⁻¹ = U D Uᵀ for every ρ, where only
the diagonal matrix D depends on ρ. Every array has a first axis of B tasks.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.sampling import RandomSource
from metasrm_runner.advice.model.units import Mixture, Rotated, infer_units
from metasrm_runner.advice.model.weighted import WeightedCells
from metasrm_runner.core.numerics.arrays import Floats, Ints, pick
from metasrm_runner.core.numerics.blocks import ShiftError


class Moments(NamedTuple):
    """A mean, and the covariance of_theta · V + of_deviation · Σ + leftᵀ right."""

    mean: Floats  # (B, K)
    of_theta: Floats  # (B,)
    of_deviation: Floats  # (B,)
    left: Floats  # (B, rank, K)
    right: Floats  # (B, rank, K)
    noise: Floats  # the variance of one pull of an average arm, (B,)


class _Components(NamedTuple):
    """The components that some draws come from, and their u. The arrays are (B, count, 1)."""

    numbers: Ints  # among a task's J · 2G components, (B, count)
    alpha: Floats
    log_ratio: Floats
    u: Floats
    level: Floats  # the mean of ℓ, given u
    level_variance: Floats


class Posterior:
    """The posterior of B tasks, each with at most r = `most_measured` measured arms.

    The model has a row for each task, or one for all. A single task that was measured in blocks may
    have a `shift_error`, which correlates the errors of its means.

    Attributes:
        task: the measured cells.
        centre: what is taken off all means, to spare them rounding errors, (B,).
        mixture: the posterior of the kind and the units.
    """

    def __init__(
        self, model: Model, cells: Cells, most_measured: int, shift_error: ShiftError | None = None
    ) -> None:
        model_of_task = np.arange(len(cells.counts)) % len(model.theta)
        self.model = model
        self.theta = model.theta[model_of_task]
        self.kinds = model.kinds.take(model_of_task)
        free_shifts = shift_error.unseen if shift_error else 0
        self.task = task = WeightedCells(cells, most_measured, model.is_exact, free_shifts)
        self._shift_error = shift_error.on(task.arms[0]) if shift_error else None
        prior = model.units.take(model_of_task)
        self.centre = np.where(task.size > 0, task.centre, prior.origin)

        measured_rows = model_of_task[:, None], task.arms
        alpha_squared = self.kinds.agreements[..., None, None] ** 2
        covariances = alpha_squared * model.theta_covariance[measured_rows][:, None]
        covariances += (1 - alpha_squared) * model.covariance[measured_rows][:, None]  # C_r·
        variances, self._basis = self._diagonalised(covariances)  # U, (B, J, r, r)
        self._reach = self._basis.mT @ covariances  # Uᵀ C_r·, (B, J, r, K)

        vectors = np.stack([np.ones_like(task.values), task.values, pick(self.theta, task.arms)], 1)
        ones, values, thetas = np.moveaxis(vectors[:, None] @ self._basis, 2, 0)
        self._rotated = Rotated(np.maximum(variances, 0), ones, values, thetas)
        self.mixture = infer_units(task, self._rotated, prior, self.kinds)

    def _diagonalised(self, covariances: Floats) -> tuple[Floats, Floats]:
        """Return the variances and the basis U with Uᵀ A U = diag(variances) + ρ²I, given C_r·."""
        task = self.task
        by_column = covariances.transpose(0, 3, 1, 2)  # (B, K, J, r)
        among_measured = pick(by_column, task.arms).transpose(0, 2, 3, 1)  # C_rr, (B, J, r, r)
        among_measured += (task.outlier_variances[..., None] * np.eye(task.arms.shape[1]))[:, None]

        # First whiten the noise, so that its covariance is ρ²I.
        roots = np.sqrt(task.weights)[:, None, :, None]
        whitened = roots * among_measured * roots.mT
        if self._shift_error:
            whitened = self._shift_error.whitened(self._shift_error.whitened(whitened).mT)
        variances, vectors = np.linalg.eigh(whitened)
        if self._shift_error:
            vectors = self._shift_error.whitened(vectors)
        return variances, roots * vectors

    @cached_property
    def _diagonals(self) -> Floats:
        """D for each component, (B, J, r, 2G)."""
        noise = np.exp(2 * self.mixture.log_ratio)[:, :, None]
        return 1 / (self._rotated.variances[..., None] + noise)

    @cached_property
    def scale(self) -> Floats:
        """The task's typical scale, 1 / E u, (B,)."""
        return 1 / self.mixture.average(self.mixture.u)

    @property
    def agreement(self) -> Floats:
        """How far the task is expected to agree with θ, E α, (B,)."""
        return self.mixture.average(self.kinds.agreements[..., None])

    @cached_property
    def for_choosing(self) -> Mixture:
        """The mixture weighted by u, under which choices minimise regret in units of the scale.

        Otherwise any slight chance that the scale is a thousand times larger would rule them.
        """
        mixture = self.mixture
        weight = mixture.weight * mixture.u
        weight /= weight.sum(axis=(1, 2), keepdims=True)
        return mixture._replace(weight=weight, log_u=mixture.log_u + mixture.log_u_variance)

    @cached_property
    def moments(self) -> Moments:
        """The moments of μ − centre, under the mixture `for_choosing`.

        Within a kind, every conditional mean is a combination of r + 2 directions: 1, θ and the
        rows of Uᵀ C_r·. So the work is done on the coefficients, and not on all K arms.
        """
        mixture = self.for_choosing
        tasks, kinds, measured, arms = self._reach.shape
        directions = np.empty((tasks, kinds, measured + 2, arms))
        directions[:, :, 0] = 1
        directions[:, :, 1] = self.theta[:, None]
        directions[:, :, 2:] = self._reach

        kind_weights = mixture.weight.sum(axis=2)  # (B, J)
        kind_coefficients, within_kinds, squared_scales = self._within_kinds(kind_weights)
        kind_means = (kind_coefficients.mT @ directions)[:, :, 0]  # (B, J, K)
        mean = kind_weights[:, None] @ kind_means
        between_kinds = kind_means - mean

        # The law of total variance adds the covariances within the kinds and between them.
        left = (within_kinds @ directions).reshape(tasks, -1, arms)
        right = directions.reshape(tasks, -1, arms)
        alpha_squared = self.kinds.agreements**2
        return Moments(
            mean=mean[:, 0],
            of_theta=np.vecdot(squared_scales, alpha_squared),
            of_deviation=np.vecdot(squared_scales, 1 - alpha_squared),
            left=np.concatenate([left, kind_weights[..., None] * between_kinds], axis=1),
            right=np.concatenate([right, between_kinds], axis=1),
            noise=np.exp(2 * mixture.average(mixture.log_ratio - mixture.log_u)),
        )

    def _within_kinds(self, kind_weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return three things of each kind, the last two times the kind's weight.

        They are the coefficients of its mean, (B, J, r + 2, 1); what its covariance has besides
        E[s²] C, on those coefficients, (B, J, r + 2, r + 2); and E[s²], (B, J).
        """
        mixture, alpha = self.for_choosing, self.kinds.agreements[..., None]
        weight = mixture.weight
        scale = np.exp(mixture.log_u_variance / 2 - mixture.log_u)  # E s
        relative_variance = np.expm1(mixture.log_u_variance)  # Var s / (E s)²
        squared_scales = weight * scale**2 * (1 + relative_variance)

        # A component's mean is linear in s and in sℓ, so their variances add to its covariance.
        level = scale * mixture.level
        means = self._coefficients(level + mixture.level_slope, scale * alpha, 1)
        by_scale = self._coefficients(level, scale * alpha, 0)
        by_level = self._coefficients(np.ones_like(level), 0, 0)
        shares = weight / np.maximum(kind_weights, 1e-300)[..., None]
        kind_means = means @ shares[..., None]
        means -= kind_means
        covariance = _scatter(means, weight)
        covariance += _scatter(by_scale, weight * relative_variance)
        covariance += _scatter(by_level, squared_scales * mixture.level_variance)

        # The measurements take C_·r A⁻¹ C_r· off, which is D on the last r directions.
        diagonal = np.arange(2, covariance.shape[2])
        covariance[:, :, diagonal, diagonal] -= (self._diagonals @ squared_scales[..., None])[
            ..., 0
        ]
        return kind_means, covariance, squared_scales.sum(axis=2)

    def _coefficients(self, level: Floats, theta: Floats | float, value: float) -> Floats:
        """Return each component's coefficients, (B, J, r + 2, 2G), of the vector

        level · 1 + theta · θ + C_·r A⁻¹ (value · y − level · 1 − theta · θ_r).
        """
        tasks, kinds, components = level.shape
        multiples = np.empty((tasks, kinds, 3, components))
        multiples[:, :, 0] = level
        multiples[:, :, 1] = theta
        multiples[:, :, 2] = value
        coefficients = self._terms @ multiples
        coefficients[:, :, 2:] *= self._diagonals
        return coefficients

    @cached_property
    def _terms(self) -> Floats:
        """Takes (level, theta, value) to the coefficients before D, (B, J, r + 2, 3)."""
        _, ones, values, thetas = self._rotated
        tasks, kinds, measured = ones.shape
        terms = np.empty((tasks, kinds, measured + 2, 3))
        terms[:, :, :2] = np.eye(2, 3)
        terms[:, :, 2:] = np.stack([-ones, -thetas, values], axis=3)
        return terms

    def draws(
        self, mixture: Mixture, source: RandomSource, count: int, error_factors: Floats | float = 1
    ) -> Floats:
        """Return draws of μ − centre, (B, count, K), under `self.mixture` or `for_choosing`.

        Each is a draw from the prior, corrected by how far its simulated measurements miss the real
        ones, which is Matheron's rule. `error_factors`, (count, r), scale the simulated errors.
        """
        components = self._components(mixture, source, count)
        alpha, arms = components.alpha, self.theta.shape[1]
        prior = components.level + alpha * self.theta[:, None]
        prior += np.sqrt(components.level_variance) * source.normal(count, 1)
        normals = source.normal(count, 2 * arms)
        normals[..., :arms] *= alpha
        normals[..., arms:] *= np.sqrt(1 - alpha**2)
        prior += normals @ self.model.roots
        errors = error_factors * self._errors(np.exp(2 * components.log_ratio), source)
        return self._conditioned(components, prior, errors)

    def conditional_means(self, source: RandomSource, count: int) -> Floats:
        """Return the means of μ − centre given draws of the kind, ρ and u, (B, count, K)."""
        components = self._components(self.mixture, source, count)
        prior = components.level + components.alpha * self.theta[:, None]
        return self._conditioned(components, prior, errors=0)

    def _components(self, mixture: Mixture, source: RandomSource, count: int) -> _Components:
        tasks, _, per_kind = mixture.weight.shape
        edges = mixture.weight.reshape(tasks, -1).cumsum(axis=1)
        points = source.uniform(count) * edges[:, -1:]
        if tasks == 1:
            numbers = np.searchsorted(edges[0], points, side="right")
        else:
            numbers = (points[..., None] < edges[:, None]).argmax(axis=2)
        drawn = Mixture(*(pick(field.reshape(tasks, -1), numbers)[..., None] for field in mixture))
        u = np.exp(drawn.log_u + np.sqrt(drawn.log_u_variance) * source.normal(count, 1))
        return _Components(
            numbers=numbers,
            alpha=pick(self.kinds.agreements, numbers // per_kind)[..., None],
            log_ratio=drawn.log_ratio,
            u=u,
            level=drawn.level + u * drawn.level_slope,
            level_variance=drawn.level_variance,
        )

    def _errors(self, squared_ratios: Floats, source: RandomSource) -> Floats:
        """Return draws of the measured means' errors in units of s, (B, count, r), given ρ²."""
        task, count = self.task, squared_ratios.shape[1]
        noise = squared_ratios / np.where(task.weights > 0, task.weights, 1)[:, None]
        variances = noise + task.outlier_variances[:, None]
        errors = np.sqrt(variances) * source.normal(count, noise.shape[2])
        if self._shift_error:
            _, directions, shift_variances = self._shift_error
            shifts = source.normal(count, len(shift_variances)) * np.sqrt(shift_variances)
            errors += np.sqrt(noise) * (shifts @ directions.T)
        return errors

    def _conditioned(
        self, components: _Components, prior: Floats, errors: Floats | float
    ) -> Floats:
        """Return (prior + C_·r A⁻¹ (u y − prior_r − errors)) / u for each draw, (B, count, K)."""
        tasks, kinds, measured, arms = self._reach.shape
        count, per_kind = prior.shape[1], self.mixture.weight.shape[2]
        simulated = np.take_along_axis(prior, self.task.arms[:, None], axis=2) + errors
        misses = components.u * self.task.values[:, None] - simulated

        diagonals = self._diagonals.mT.reshape(tasks, kinds * per_kind, measured)
        diagonals = pick(diagonals, components.numbers)  # (B, count, r)
        kind_of_draw = components.numbers // per_kind

        if count >= c.FEW_DRAWS and tasks == 1:  # many draws go fastest kind by kind
            for kind in range(kinds):
                draws = np.flatnonzero(kind_of_draw[0] == kind)
                rotated = misses[0, draws] @ self._basis[0, kind] * diagonals[0, draws]
                prior[0, draws] += rotated @ self._reach[0, kind]
            return prior / components.u

        # Otherwise each draw is rotated for all kinds at once, and kept for the kind that it has.
        rotated = misses[:, None] @ self._basis  # (B, J, count, r)
        rotated *= diagonals[:, None]
        rotated *= (kind_of_draw[:, None] == np.arange(kinds)[:, None])[..., None]
        side_by_side = rotated.transpose(0, 2, 1, 3).reshape(tasks, count, kinds * measured)
        corrections = side_by_side @ self._reach.reshape(tasks, kinds * measured, arms)
        return (prior + corrections) / components.u


def _scatter(columns: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of the columns' outer products."""
    return (columns * weights[:, :, None]) @ columns.mT
