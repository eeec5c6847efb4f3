"""The posterior of a task's kind α, level b, scale s and noise ratio ρ.

With u = 1/s and ℓ = u (b − centre), the centred means y of the measured arms satisfy

    u y ~ N(ℓ1 + αθ, A),    A = α²V + (1 − α²)Σ + (the outliers' variances) + ρ²W⁻¹.

The caller gives the vectors in a basis in which A is diagonal for every ρ. Then ℓ is integrated out
exactly, log u by Laplace's method, and ρ on a grid. The result is a mixture with a component for
each kind and each ρ, once under the informative prior and once under the diffuse one.

Inside this module, an array over the components is (2, J, G, B): the prior, the kind, ρ and the
task. Arrays that are the same for both priors, or for all kinds, lack the first axes.
"""

from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.model import Kinds, UnitsPrior
from metasrm_runner.advice.model.weighted import WeightedCells
from metasrm_runner.core.numerics.arrays import Floats

_IS_INFORMATIVE = np.array([1.0, 0.0]).reshape(2, 1, 1, 1)
_IS_DIFFUSE = 1 - _IS_INFORMATIVE


class Rotated(NamedTuple):
    """Vectors over the measured arms, (B, J, r), in a basis where A = diag(variances) + ρ²I."""

    variances: Floats
    ones: Floats
    values: Floats  # y
    thetas: Floats


class Mixture(NamedTuple):
    """Each array is (B, J, 2G): for each kind, the informative components and then the diffuse."""

    weight: Floats  # which sum to 1 for each task
    log_ratio: Floats
    log_u: Floats  # log u is N(log_u, log_u_variance)
    log_u_variance: Floats
    level: Floats  # given u, ℓ is N(level + u · level_slope, level_variance)
    level_slope: Floats
    level_variance: Floats

    @property
    def u(self) -> Floats:
        """Each component's expected u."""
        return np.exp(self.log_u + self.log_u_variance / 2)

    def average(self, values: Floats) -> Floats:
        """Return each task's posterior mean of something that each component has, (B,)."""
        return (self.weight * values).reshape(len(values), -1).sum(axis=1)


def infer_units(task: WeightedCells, rotated: Rotated, prior: UnitsPrior, kinds: Kinds) -> Mixture:
    """Return the posterior of B tasks. `prior` and `kinds` have a row for each."""
    if task.is_exact:
        only_ratio = np.full((1, len(task.size)), np.log(c.EXACT_RATIO))
        return _on_a_grid(task, rotated, prior, kinds, only_ratio)

    steps = (np.arange(c.RATIO_POINTS) - c.RATIO_POINTS // 2)[:, None]
    log_ratios = _middle_of_grid(task, prior) + c.RATIO_STEP * steps
    mixture = _on_a_grid(task, rotated, prior, kinds, log_ratios)
    if task.arms.shape[1] <= c.MANY_ARMS and task.known_noise is None:
        return mixture

    # The posterior of ρ may be sharper than that grid, so a finer one is laid around it.
    mean = mixture.average(mixture.log_ratio)
    sd = np.sqrt(mixture.average((mixture.log_ratio - mean[:, None, None]) ** 2))
    least_step = c.RATIO_STEP / c.RATIO_POINTS * 1.5  # with which it still spans a coarse step
    log_ratios = mean + np.clip(sd, least_step, c.RATIO_STEP) * steps
    return _on_a_grid(task, rotated, prior, kinds, log_ratios)


def _middle_of_grid(task: WeightedCells, prior: UnitsPrior) -> Floats:
    """Return the log ρ that the prior expects, kept within reach of the task's estimate, (B,)."""
    if task.known_noise is None:
        noise: Floats = task.squares / np.maximum(task.freedom, 1e-300)
        expected = prior.log_ratio
    else:
        noise = task.known_noise
        expected = np.where(prior.are_known, np.log(noise) / 2 - prior.log_scale, prior.log_ratio)
    pulls_per_arm = task.weights.sum(axis=1) / np.maximum(task.size, 1)
    with np.errstate(all="ignore"):  # one mean's noise is added, so that equal means give no ∞
        estimate = -np.log(task.variance / noise + 1 / pulls_per_arm) / 2
    has_estimate = task.shows_scale & (noise > 0) & (task.size > 1)
    estimate = np.where(has_estimate, estimate, expected)
    # The estimate counts noise as spread, so the truth lies above it more often than below.
    return estimate + np.clip(expected - estimate, -2 * c.RATIO_STEP, 3 * c.RATIO_STEP)


class _Likelihood(NamedTuple):
    """Each component's likelihood, (J, G, B). Given u, the measurements estimate ℓ as

        u · mean_value − mean_theta,    with the precision `level_precision`.

    With ℓ integrated out under a flat prior, the log-likelihood is

        log_constant + power · log u + linear · u − quadratic · u² / 2.
    """

    level_precision: Floats
    mean_value: Floats
    mean_theta: Floats
    log_constant: Floats
    power: Floats
    linear: Floats
    quadratic: Floats


def _on_a_grid(
    task: WeightedCells, rotated: Rotated, prior: UnitsPrior, kinds: Kinds, log_ratios: Floats
) -> Mixture:
    """Return the posterior on a grid of log ρ, (G, B)."""
    likelihood = _likelihood(task, rotated, kinds, log_ratios)
    log_scale, log_scale_sd = _prior_of_scale(task, prior, log_ratios)
    has_pulls = task.size > 0

    # The informative prior is one more observation of the level, with this precision. What it
    # misses the measurements' estimate by is u · seen − expected.
    offset = has_pulls * (task.centre - prior.origin)
    precision = (
        has_pulls * prior.are_known / (prior.level_variance + 1 / likelihood.level_precision)
    )
    seen = likelihood.mean_value + offset
    expected = likelihood.mean_theta + prior.level
    log_density = np.log(prior.informative_share * np.sqrt(precision / (2 * np.pi)) + 1e-300)
    log_informative = has_pulls * (log_density - precision * expected**2 / 2)
    # The diffuse prior is flat in b. Its width is a convention, some forty times the distance from
    # the history's origin, and only sets how soon a task counts as being in other units.
    width = 6 * c.DIFFUSE_SD * (np.abs(offset) + np.exp(log_scale))
    log_diffuse = np.where(has_pulls, np.log((1 - prior.informative_share) / width), -np.inf)

    precision = _IS_INFORMATIVE * precision
    integrand = _ScaleIntegrand(
        power=likelihood.power + (precision > 0),  # the density of b is u times that of ℓ
        linear=likelihood.linear + precision * seen * expected,
        quadratic=likelihood.quadratic + precision * seen**2,
        prior_mean=-log_scale,
        prior_sd=log_scale_sd + _IS_DIFFUSE * c.DIFFUSE_SD,
    )
    if task.known_noise is None:
        log_u, log_u_variance, log_integral = integrand.by_laplace()
    else:  # σ = sρ is known, so each ρ has just one u
        log_u = log_ratios - np.log(task.known_noise) / 2
        log_u_variance = np.zeros(1)
        log_integral = integrand.log_value(log_u)

    log_prior = _log_prior_of_ratio(task, prior, log_ratios) + np.log(kinds.shares).T[:, None]
    log_weight = likelihood.log_constant + log_prior + log_integral
    log_weight += np.where(_IS_INFORMATIVE, log_informative, log_diffuse)

    # Given u, ℓ averages the measurements' estimate and the prior's by their precisions. Before any
    # pull the diffuse components have no weight, and a precision of 1 only keeps them finite.
    of_pulls = likelihood.level_precision
    of_prior = _IS_INFORMATIVE / prior.level_variance
    level_variance = 1 / (of_pulls + of_prior + _IS_DIFFUSE * ~has_pulls)
    mixture = Mixture(
        weight=np.exp(log_weight - log_weight.max(axis=(0, 1, 2))),
        log_ratio=log_ratios,
        log_u=log_u,
        log_u_variance=log_u_variance,
        level=level_variance * (of_prior * prior.level - of_pulls * likelihood.mean_theta),
        level_slope=level_variance * (of_pulls * likelihood.mean_value - of_prior * offset),
        level_variance=level_variance,
    )
    return _with_tasks_first(mixture)


def _likelihood(
    task: WeightedCells, rotated: Rotated, kinds: Kinds, log_ratios: Floats
) -> _Likelihood:
    """Return the likelihood of the means, and of the squares among their repeats."""
    alpha = kinds.agreements.T[:, None]
    products = _products(rotated, log_ratios)
    one_one, one_y, one_theta, y_y, y_theta, theta_theta, log_determinant = products
    level_precision = one_one + 1e-100  # which is 0 before any pull
    mean_value = one_y / level_precision
    mean_theta = alpha * one_theta / level_precision

    # The squares of the means around their generalised least-squares level, and of the repeats.
    quadratic = np.maximum(y_y - one_y * mean_value, 0) + task.squares * np.exp(-2 * log_ratios)
    linear = alpha * y_theta - one_y * mean_theta
    constant = alpha**2 * theta_theta - alpha * one_theta * mean_theta

    freedom = task.freedom - task.free_shifts
    spare_places = task.arms.shape[1] - task.size  # each has put ρ² into the determinant
    log_constant = (spare_places - freedom) * log_ratios
    log_constant = log_constant - (log_determinant + np.log(level_precision) + constant) / 2
    # Rewards that are all alike would make a scale of 0 infinitely likely, so they are not counted.
    is_counted = task.shows_scale
    return _Likelihood(
        level_precision=level_precision,
        mean_value=mean_value,
        mean_theta=mean_theta,
        log_constant=is_counted * log_constant,
        power=is_counted * (task.size + freedom - 1),
        linear=is_counted * linear,
        quadratic=is_counted * quadratic,
    )


def _products(rotated: Rotated, log_ratios: Floats) -> Floats:
    """Return xᵀA⁻¹x′ for 1·1, 1·y, 1·θ, y·y, y·θ and θ·θ, and then log det A, as (7, J, G, B)."""
    variances, ones, y, theta = rotated
    diagonals = variances[..., None] + np.exp(2 * log_ratios).T[:, None, None]  # (B, J, r, G)
    pairs = np.stack([ones**2, ones * y, ones * theta, y**2, y * theta, theta**2], axis=2)
    log_determinant = np.ones((1, variances.shape[2])) @ np.log(diagonals)
    products = np.concatenate([pairs @ (1 / diagonals), log_determinant], axis=2)  # (B, J, 7, G)
    return np.ascontiguousarray(products.transpose(2, 1, 3, 0))


def _log_prior_of_ratio(task: WeightedCells, prior: UnitsPrior, log_ratios: Floats) -> Floats:
    """Return the log density of each log ρ, up to a constant, (G, B)."""
    z_scores = (log_ratios - prior.log_ratio) / prior.log_ratio_sd
    usual = np.exp(-(z_scores**2) / 2) / prior.log_ratio_sd
    log_density = np.log(usual + c.STRANGE_RATIO / c.PRIOR_RATIO_SD)
    if task.is_exact or task.known_noise is not None:
        # ρ is fixed or follows from s, so a history's prior on s says all that there is to say.
        log_density = np.where(prior.are_known, 0, log_density)
    if prior.flat_up_to.any():
        # This prior holds s against σ, so it applies once something has shown σ.
        shows_noise = (task.squares > 0) | (task.known_noise is not None)
        scales = np.exp(-log_ratios) / prior.flat_up_to
        flat_in_variance = np.log(scales**2 / (1 + scales**2) ** 1.5)
        log_density = np.where(shows_noise, flat_in_variance, log_density)
    return log_density


def _prior_of_scale(
    task: WeightedCells, prior: UnitsPrior, log_ratios: Floats
) -> tuple[Floats, Floats]:
    """Return the informative prior's mean and sd of log s, given each ρ where that is free."""
    if task.is_exact or task.known_noise is not None:
        return prior.log_scale, prior.log_scale_sd
    mean = prior.log_scale + prior.log_scale_slope * (log_ratios - prior.log_ratio)
    return mean, np.sqrt(prior.log_scale_variance)


class _ScaleIntegrand(NamedTuple):
    """u^power · exp(linear · u − quadratic · u² / 2), times a normal prior density of x = log u."""

    power: Floats
    linear: Floats
    quadratic: Floats
    prior_mean: Floats
    prior_sd: Floats

    def log_value(self, x: Floats) -> Floats:
        u = np.exp(x)
        log_likelihood = self.power * x + (self.linear - self.quadratic * u / 2) * u
        z_scores = (x - self.prior_mean) / self.prior_sd
        return log_likelihood - z_scores**2 / 2 - np.log(self.prior_sd)

    def by_laplace(self) -> tuple[Floats, Floats, Floats]:
        """Return the mean of x, its variance, and the log of the integral over x.

        Laplace's method (Tierney and Kadane, 1986) fits a normal at the mode. The mean is then
        corrected for skew, by the third derivative.
        """
        prior_precision = self.prior_sd**-2
        x = self._first_guess(prior_precision)
        for _ in range(2):  # steps of Newton's method
            u = np.exp(x)
            square_term = self.quadratic * u * u
            linear_term = self.linear * u
            slope = self.power - square_term + linear_term - (x - self.prior_mean) * prior_precision
            curvature = square_term + np.maximum(square_term - linear_term, 0) + prior_precision
            x = x + np.clip(slope / curvature, -1, 1)
        variance = np.minimum(1 / curvature, 1)  # beyond this, a normal no longer describes x
        skew = (linear_term - 4 * square_term) * variance**2 / 2
        log_integral = self.log_value(x) - np.log(curvature) / 2
        return x + np.clip(skew, -1, 1), variance, log_integral

    def _first_guess(self, prior_precision: Floats) -> Floats:
        """Return the modes of the likelihood and of the prior, averaged by their precisions."""
        power, linear, quadratic, prior_mean, _ = self
        with np.errstate(all="ignore"):  # a likelihood may have no mode, which gives NaN
            u = (linear + np.sqrt(linear * linear + 4 * quadratic * power)) / (2 * quadratic)
            precision = quadratic * u * u + power
            x = (precision * np.log(u) + prior_precision * prior_mean) / (
                precision + prior_precision
            )
        # Far below its mode the likelihood is u^power, which can move the prior's mode only so far.
        slack = np.where(quadratic > 0, 1, 0)  # for the linear term
        highest = prior_mean + power / prior_precision + slack
        return np.fmin(x, highest)


def _with_tasks_first(mixture: Mixture) -> Mixture:
    """Return arrays that are (2, J, G, B) as (B, J, 2G), with each task's weights summing to 1."""
    priors, kinds, points, tasks = mixture.weight.shape
    arrays = np.empty((len(mixture), tasks, kinds, priors, points))
    for array, values in zip(arrays, mixture, strict=True):
        array.transpose(2, 1, 3, 0)[...] = values
    weights = arrays[0].reshape(tasks, -1)
    weights /= weights.sum(axis=1, keepdims=True)
    return Mixture(*arrays.reshape(len(mixture), tasks, kinds, priors * points))
