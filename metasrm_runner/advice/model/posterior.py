"""The posterior of a new task's shape, as a mixture over its kind and its units.

Given a kind with the covariance C = α²V + (1 − α²)Σ, and given u, ℓ and ρ, the arms' means μ are
normal. In units of the scale, z = u (μ − centre) has

    E z = ℓ1 + αθ + C_·r A⁻¹ (u y − ℓ1 − αθ_r),    Cov z = C − C_·r A⁻¹ C_r·.

One eigendecomposition for each kind gives A⁻¹ = U D Uᵀ for every ρ. Every array has a first axis
of B tasks, one for each seed. The moments serve for choosing, and are those of the mixture weighed
by u.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from metasrm_runner.advice.model.cells import Cells, WeightedCells
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.units import Mixture, Rotated, infer_units
from metasrm_runner.core.numerics.arrays import Floats, outer, pick
from metasrm_runner.core.numerics.blocks import ShiftError


class RandomSource(Protocol):
    """Random numbers with a first axis of B tasks."""

    def normal(self, *shape: int) -> Floats: ...

    def uniform(self, *shape: int) -> Floats: ...


class Moments(NamedTuple):
    """A mean, and the covariance shared · V + own · Σ + leftᵀ right."""

    mean: Floats  # (B, K)
    shared: Floats  # (B,)
    own: Floats  # (B,)
    left: Floats  # (B, rows, K)
    right: Floats
    noise: Floats  # the variance of one pull of an average arm, (B,)


class Posterior:
    """The posterior of B tasks, each with at most `most_measured` measured arms.

    The model has a row for each task, or one for all. A single task may have a `shift_error`.
    """

    def __init__(
        self, model: Model, cells: Cells, most_measured: int, shift_error: ShiftError | None = None
    ) -> None:
        owners = np.arange(len(cells.counts)) % len(model.theta)
        self.model, self.theta, self.kinds = model, model.theta[owners], model.kinds.take(owners)
        free = shift_error.unseen if shift_error else 0
        self.task = task = WeightedCells(cells, most_measured, model.is_exact, free)
        self._shift_error = shift_error and shift_error.on(task.arms[0])
        units = model.units.take(owners)
        self.centre = np.where(task.size > 0, task.centre, units.origin)

        shared = self.kinds.agreements[..., None, None] ** 2
        of_theta, own = (
            matrix[owners[:, None], task.arms][:, None]
            for matrix in (model.theta_covariance, model.covariance)
        )
        rows = shared * of_theta + (1 - shared) * own  # C_r·, (B, J, r, K)
        block = pick(rows.transpose(0, 3, 1, 2), task.arms).transpose(0, 2, 3, 1)
        block += (task.outlier_variances[..., None] * np.eye(most_measured))[:, None]
        roots = np.sqrt(task.weights)[:, None, :, None]
        whitened = self._shift_error.whitened if self._shift_error else np.asarray
        variances, vectors = np.linalg.eigh(whitened(whitened(roots * block * roots.mT).mT))
        self.vectors = roots * whitened(vectors)  # U
        self.rows = self.vectors.mT @ rows  # through which the measurements reach every arm
        plain = np.stack([np.ones_like(task.values), task.values, pick(self.theta, task.arms)], 1)
        turned = (plain[:, None] @ self.vectors).transpose(2, 0, 1, 3)
        self.rotated = Rotated(np.maximum(variances, 0), *turned)
        self.mixture = infer_units(task, self.rotated, units, self.kinds)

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
        """The mixture weighed by u, under which choices minimise regret in units of the scale.

        Otherwise any slight chance that the scale is a thousand times larger would rule them.
        """
        mixture = self.mixture
        weight = mixture.weight * mixture.u
        weight /= weight.sum(axis=(1, 2), keepdims=True)
        return mixture._replace(weight=weight, log_u=mixture.log_u + mixture.log_u_variance)

    @cached_property
    def moments(self) -> Moments:
        """The moments of μ − centre, under the mixture `for_choosing`."""
        mixture, (tasks, kinds, most_measured, arms) = self.for_choosing, self.rows.shape
        weight, alpha = mixture.weight, self.kinds.agreements[..., None]
        scale = np.exp(mixture.log_u_variance / 2 - mixture.log_u)
        unsure = np.expm1(mixture.log_u_variance)
        signal = weight * scale**2 * (1 + unsure)  # each component's part of E s²
        inverses = self._inverses.mT  # (B, J, r, 2G)
        _, ones, values, thetas = self.rotated

        # The mean is linear in s and in sℓ. For itself and its slopes in those two, here are the
        # multiples of 1, θ and y in it, and then its coefficients on 1, θ and the rows.
        multiples = np.zeros((tasks, kinds, 3, 3, weight.shape[2]))
        of_ones, of_theta, of_values = multiples.transpose(2, 3, 0, 1, 4)
        of_ones[:2], of_theta[:2] = scale * mixture.level, scale * alpha
        of_ones[0] += mixture.level_slope
        of_ones[2] = of_values[0] = 1
        terms = np.empty((tasks, kinds, most_measured + 2, 3))
        terms[:, :, :2], terms[:, :, 2:] = np.eye(2, 3), np.stack([-ones, -thetas, values], axis=3)
        vectors = terms @ multiples.reshape(tasks, kinds, 3, -1)
        vectors[:, :, 2:] *= np.tile(inverses, 3)

        # The covariance within each kind, by the law of total variance.
        shares, means = weight.sum(axis=2), vectors[..., : weight.shape[2]]
        of_kinds = means @ (weight / np.maximum(shares, 1e-300)[..., None])[..., None]
        means -= of_kinds
        sizes = np.concatenate([weight, weight * unsure, signal * mixture.level_variance], axis=2)
        vectors *= np.sqrt(sizes)[:, :, None]
        inner = vectors @ vectors.mT
        measured = np.arange(2, most_measured + 2)
        inner[:, :, measured, measured] -= (inverses @ signal[..., None])[..., 0]

        # And between the kinds.
        basis = np.empty((tasks, kinds, most_measured + 2, arms))
        basis[:, :, 0], basis[:, :, 1], basis[:, :, 2:] = 1, self.theta[:, None], self.rows
        kind_means = (of_kinds.mT @ basis)[:, :, 0]
        mean = shares[:, None] @ kind_means
        left = (inner @ basis).reshape(tasks, -1, arms), shares[..., None] * (kind_means - mean)
        right = basis.reshape(tasks, -1, arms), kind_means - mean
        signals, shared = signal.sum(axis=2), self.kinds.agreements**2
        return Moments(
            mean=mean[:, 0],
            shared=np.vecdot(signals, shared),
            own=np.vecdot(signals, 1 - shared),
            left=np.concatenate(left, axis=1),
            right=np.concatenate(right, axis=1),
            noise=np.exp(2 * mixture.average(mixture.log_ratio - mixture.log_u)),
        )

    def draws(
        self,
        mixture: Mixture,
        source: RandomSource,
        count: int,
        of_means: bool = False,
        error_factors: Floats | None = None,
    ) -> Floats:
        """Return draws of μ − centre, (B, count, K), under `self.mixture` or `for_choosing`.

        Each is a draw from the prior, corrected by how far it misses the measurements. Those
        `of_means` draw only the kind, ρ and u, and are the means of μ given them.
        """
        task, (tasks, kinds, most_measured, arms) = self.task, self.rows.shape
        edges = mixture.weight.reshape(tasks, -1).cumsum(axis=1)
        chosen = (source.uniform(count)[..., None] * edges[:, None, -1:] < edges[:, None]).argmax(2)
        drawn = Mixture(*(pick(each.reshape(tasks, -1), chosen)[..., None] for each in mixture))
        kind = chosen // mixture.weight.shape[2]
        alpha = pick(self.kinds.agreements, kind)[..., None]

        u = np.exp(drawn.log_u + np.sqrt(drawn.log_u_variance) * source.normal(count, 1))
        level = drawn.level + u * drawn.level_slope
        prior = level + alpha * self.theta[:, None]
        if not of_means:
            prior += np.sqrt(drawn.level_variance) * source.normal(count, 1)
            normals = source.normal(count, 2 * arms)
            normals[..., :arms] *= alpha
            normals[..., arms:] *= np.sqrt(1 - alpha**2)
            prior += normals @ self.model.roots
        seen = np.take_along_axis(prior, task.arms[:, None], axis=2)
        if not of_means:
            errors = self._errors(np.exp(2 * drawn.log_ratio), source)
            seen += errors if error_factors is None else errors * error_factors
        misses = (u * task.values[:, None] - seen)[:, None] @ self.vectors  # (B, J, count, r)
        inverses = self._inverses.reshape(tasks, edges.shape[1], most_measured)
        misses *= pick(inverses, chosen)[:, None]
        misses *= (kind[:, None] == np.arange(kinds)[:, None])[..., None]
        misses = misses.transpose(0, 2, 1, 3).reshape(tasks, count, kinds * most_measured)
        return (prior + misses @ self.rows.reshape(tasks, kinds * most_measured, arms)) / u

    def _errors(self, ratios: Floats, source: RandomSource) -> Floats:
        """Return draws of the measured cells' errors, in units of the scale, given draws of ρ²."""
        task, count = self.task, ratios.shape[1]
        noise = ratios / np.where(task.weights, task.weights, 1)[:, None]
        errors = np.sqrt(noise + task.outlier_variances[:, None]) * source.normal(
            count, noise.shape[2]
        )
        if self._shift_error:
            _, directions, variances = self._shift_error
            shifts = source.normal(count, len(variances)) * variances**0.5 @ directions.T
            errors += np.sqrt(noise) * shifts
        return errors

    @cached_property
    def _inverses(self) -> Floats:
        """D for each component, (B, J, 2G, r)."""
        noise = np.exp(2 * self.mixture.log_ratio)[:, :, None]
        return (1 / (self.rotated.variances[..., None] + noise)).mT


@dataclass(frozen=True)
class Belief:
    """The posterior of one task for each of B seeds, with some arms held to their own results.

    An exact result is its arm's mean. An outlier is its arm's mean too, however little it says
    about the others. Means and draws are given less the task's `centre`.
    """

    model: Model
    cells: Cells
    most_measured: int  # the most arms that any seed could have measured
    shift_error: ShiftError | None = None  # where a single task was measured in blocks

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.model, self.cells, self.most_measured, self.shift_error)

    @property
    def centre(self) -> Floats:
        return self.posterior.centre[:, None]

    @cached_property
    def openness(self) -> Floats:
        """How far each arm's mean follows the posterior, and not its own cell, (B, K)."""
        return 1 - (np.sign(self.cells.counts) if self.model.is_exact else self.cells.outlying)

    @property
    def is_settled(self) -> Any:
        """A mask of the arms that are not worth another pull."""
        return self.openness == 0

    @cached_property
    def moments(self) -> Moments:
        """The posterior's moments. Scale the covariance by `openness` on both sides."""
        moments = self.posterior.moments
        return moments._replace(mean=self._held(moments.mean[:, None])[:, 0])

    @cached_property
    def shape_variances(self) -> Floats:
        """The variance of each arm's s·z_a before any arm is measured, at this task's scale."""
        moments, model = self.moments, self.model
        shared = moments.shared[:, None] * np.diagonal(model.theta_covariance, axis1=1, axis2=2)
        return shared + moments.own[:, None] * np.diagonal(model.covariance, axis1=1, axis2=2)

    @cached_property
    def variances(self) -> Floats:
        """The variance of each arm's mean, (B, K)."""
        learned = np.einsum("brk,brk->bk", self.moments.left, self.moments.right)
        return np.maximum(self.shape_variances + learned, 0) * self.openness**2

    def covariances(self, arms: Any = slice(None)) -> Floats:
        """Return the covariance of the means of some arms with those of all, (B, some, K)."""
        moments, model = self.moments, self.model
        shared = moments.shared[:, None, None] * model.theta_covariance[:, arms]
        own = moments.own[:, None, None] * model.covariance[:, arms]
        learned = moments.left[..., arms].mT @ moments.right
        return (shared + own + learned) * outer(self.openness[:, arms], self.openness)

    @cached_property
    def scores(self) -> Floats:
        """The numbers whose highest is the pick. With exact rewards it must be a measured arm."""
        is_measured = self.cells.counts > 0
        has_a_result = (is_measured & (self.cells.outlying < 1)).any(axis=1, keepdims=True)
        is_untried = self.model.is_exact & has_a_result & ~is_measured
        return np.where(is_untried, -np.inf, self.moments.mean)

    def draws(self, source: RandomSource, count: int) -> Floats:
        """Return draws of the means that have the `moments`, (B, count, K)."""
        return self._held(self.posterior.draws(self.posterior.for_choosing, source, count))

    def _held(self, values: Floats) -> Floats:
        """Return values, (B, count, K), drawn to each arm's own cell as far as it is not open."""
        openness, own = self.openness[:, None], (self.cells.means - self.centre)[:, None]
        return openness * values + (1 - openness) * own
