"""What a task's measurements show of its kind and of its units.

With u = 1/s and the level ℓ = u (b − centre), the centred means y satisfy

    u y ~ N(ℓ1 + αθ, A),    A = α²V + (1 − α²)Σ + (outliers' own variances) + ρ²W⁻¹.

The caller gives the vectors in a basis in which A is diagonal for every ρ. Then ℓ is integrated out
exactly, log u by Laplace's method, and ρ on a grid. The result is a mixture with a component for
each kind and each ρ, under the informative prior and under the diffuse one.
"""

from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import WeightedCells
from metasrm_runner.advice.model.model import Kinds, LocationScale
from metasrm_runner.core.numerics.arrays import Floats

# While the components are weighed, arrays are (2, J, G, B): the prior, kind, ρ and task.
_IS_INFORMATIVE = np.array([1.0, 0.0]).reshape(2, 1, 1, 1)


class Rotated(NamedTuple):
    """Vectors over the measured arms, (B, J, r), in a basis where A = diag(variances) + ρ²I."""

    variances: Floats
    ones: Floats
    values: Floats
    thetas: Floats


class Mixture(NamedTuple):
    """Each array is (B, J, 2G): for each kind, the informative components and then the diffuse."""

    weight: Floats
    log_ratio: Floats
    log_u: Floats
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


def infer_units(
    task: WeightedCells, rotated: Rotated, units: LocationScale, kinds: Kinds
) -> Mixture:
    """Return the posterior of B tasks. `units` and `kinds` have a row for each."""
    if task.is_exact:
        exact = np.full((1, len(task.size)), np.log(c.EXACT_RATIO))
        return _weigh(task, rotated, units, kinds, exact)
    steps = (np.arange(c.RATIO_POINTS) - c.RATIO_POINTS // 2)[:, None]
    mixture = _weigh(task, rotated, units, kinds, _middle(task, units) + c.RATIO_STEP * steps)
    if task.arms.shape[1] <= c.MANY_ARMS and task.known_noise is None:
        return mixture
    middle = mixture.average(mixture.log_ratio)
    sd = np.sqrt(mixture.average((mixture.log_ratio - middle[:, None, None]) ** 2))
    step = np.clip(sd, c.RATIO_STEP / c.RATIO_POINTS * 1.5, c.RATIO_STEP)
    return _weigh(task, rotated, units, kinds, middle + step * steps)


def _middle(task: WeightedCells, units: LocationScale) -> Floats:
    """Return the middle of the grid: the history's log ρ, kept within reach of the task's own."""
    expected = units.log_ratio
    noise: Floats = task.squares / np.maximum(task.freedom, 1e-300)
    if task.known_noise is not None:
        noise = task.known_noise
        expected = np.where(units.are_known, np.log(noise) / 2 - units.log_scale, expected)
    pulls = task.weights.sum(axis=1) / np.maximum(task.size, 1)
    with np.errstate(all="ignore"):
        own: Floats = -np.log(task.spread / noise + 1 / pulls) / 2
    own = np.where(task.shows_scale & (noise > 0) & (task.size > 1), own, expected)
    # That estimate counts noise as spread, so the truth lies above it more often than below.
    return own + np.clip(expected - own, -2 * c.RATIO_STEP, 3 * c.RATIO_STEP)


def _weigh(
    task: WeightedCells,
    rotated: Rotated,
    units: LocationScale,
    kinds: Kinds,
    log_ratios: Floats,
) -> Mixture:
    """Return the mixture on a grid of log ρ, (G, B).

    Once ℓ is integrated out, a component's log-likelihood is power · log u − (a u² − 2 b u + d)/2.
    """
    alpha = kinds.agreements.T[:, None]
    ones, with_values, with_thetas, a, b, d, log_determinant = _products(rotated, log_ratios)
    ones = ones + 1e-100  # before any pull
    mean_value, mean_theta = with_values / ones, alpha * with_thetas / ones
    # Rewards that are all alike would make a scale of 0 infinitely likely, so they count once.
    shows, has_pulls = task.shows_scale, task.size > 0
    of_repeats = task.squares * np.exp(-2 * log_ratios)
    a = shows * (np.maximum(a - with_values * mean_value, 0) + of_repeats)
    b = shows * (alpha * b - with_values * mean_theta)
    d = shows * (alpha**2 * d - alpha * with_thetas * mean_theta)
    freedom = task.freedom - task.free_shifts
    power = shows * (task.size + freedom - 1)
    spare = task.arms.shape[1] - task.size  # each such place has put ρ² into the determinant
    log_weight = (spare - freedom) * log_ratios - (log_determinant + np.log(ones) + d) / 2
    log_prior, log_scale, scale_sd = _prior_of_ratio_and_scale(task, units, log_ratios)
    log_weight = shows * log_weight + log_prior + np.log(kinds.shares).T[:, None]

    # The informative prior is one more observation of the level, and the diffuse one is flat.
    offset = has_pulls * (task.centre - units.origin)
    gain = has_pulls * units.are_known / (units.level_variance + 1 / ones)
    seen, expected = mean_value + offset, mean_theta + units.level
    density = np.log(units.informative_share * np.sqrt(gain / (2 * np.pi)) + 1e-300)
    informative = has_pulls * (density - gain * expected**2 / 2)
    reach = 6 * c.DIFFUSE_SD * (np.abs(offset) + np.exp(log_scale))
    diffuse = np.where(has_pulls, np.log((1 - units.informative_share) / reach), -np.inf)
    gain = _IS_INFORMATIVE * gain
    log_u, variance, log_integral = _integrate_scale(
        a + gain * seen**2,
        b + gain * seen * expected,
        power + (gain > 0),
        -log_scale,
        scale_sd + (1 - _IS_INFORMATIVE) * c.DIFFUSE_SD,
        None if task.known_noise is None else log_ratios - np.log(task.known_noise) / 2,
    )
    log_weight = log_weight + log_integral + np.where(_IS_INFORMATIVE, informative, diffuse)

    precision = _IS_INFORMATIVE / units.level_variance
    level_variance = 1 / (ones + precision + ~has_pulls * (1 - _IS_INFORMATIVE))
    mixture = Mixture(
        weight=np.exp(log_weight - log_weight.max(axis=(0, 1, 2))),
        log_ratio=log_ratios,
        log_u=log_u,
        log_u_variance=variance,
        level=level_variance * (precision * units.level - alpha * with_thetas),
        level_slope=level_variance * (with_values - precision * offset),
        level_variance=level_variance,
    )
    return _by_task(mixture)


def _products(rotated: Rotated, log_ratios: Floats) -> Floats:
    """Return the products through A⁻¹ of 1·1, 1·y, 1·θ, y·y, y·θ and θ·θ, and then log det A."""
    variances, ones, y, theta = rotated
    diagonals = variances[..., None] + np.exp(2 * log_ratios).T[:, None, None]  # (B, J, r, G)
    pairs = np.stack([ones**2, ones * y, ones * theta, y**2, y * theta, theta**2], axis=2)
    log_determinant = np.ones((1, variances.shape[2])) @ np.log(diagonals)
    products = np.concatenate([pairs @ (1 / diagonals), log_determinant], axis=2)
    return np.ascontiguousarray(products.transpose(2, 1, 3, 0))


def _prior_of_ratio_and_scale(
    task: WeightedCells, units: LocationScale, log_ratios: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the log prior of each ρ, and the mean and sd of log s given it."""
    distance = log_ratios - units.log_ratio
    usual = np.exp(-((distance / units.log_ratio_sd) ** 2) / 2) / units.log_ratio_sd
    log_prior = np.log(usual + c.STRANGE_RATIO / c.FIRST_RATIO_SD)
    if units.flat_up_to.any():
        shows_noise = (task.squares > 0) | (task.known_noise is not None)
        relative_scales = np.exp(-log_ratios) / units.flat_up_to
        half_cauchy = -np.log(relative_scales + 1 / relative_scales)
        log_prior = np.where(shows_noise, half_cauchy, log_prior)
    if task.is_exact or task.known_noise is not None:  # ρ is then fixed, or follows from s
        return log_prior * ~units.are_known, units.log_scale, units.log_scale_sd
    log_scale = units.log_scale + units.log_scale_slope * distance
    return log_prior, log_scale, np.sqrt(units.log_scale_variance)


def _integrate_scale(
    a: Floats, b: Floats, power: Floats, mean: Floats, sd: Floats, fixed: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Integrate u^power · exp(bu − au²/2) over x = log u ~ N(mean, sd²), by Laplace's method.

    Returns the mean of x, its variance, and the log of the integral. Where the noise is stated,
    each ρ has just one x, which is `fixed`.
    """
    precision = sd**-2

    def height(x: Floats, u: Floats) -> Floats:
        return power * x + (b - a * u / 2) * u - (x - mean) ** 2 * precision / 2 - np.log(sd)

    if fixed is not None:
        return fixed, np.zeros(1), height(fixed, np.exp(fixed))
    with np.errstate(all="ignore"):  # start between the likelihood's mode and the prior's
        u = (b + np.sqrt(b * b + 4 * a * power)) / (2 * a)
        sharpness = a * u * u + power
        x = (sharpness * np.log(u) + precision * mean) / (sharpness + precision)
    x = np.fmin(x, mean + power / precision + (a > 0))  # below its mode it falls as u^power
    for _ in range(2):  # steps of Newton's method
        u = np.exp(x)
        square, linear = a * u * u, b * u
        curvature = square + np.maximum(square - linear, 0) + precision
        x = x + np.clip((power - square + linear - (x - mean) * precision) / curvature, -1, 1)
    variance = np.minimum(1 / curvature, 1)  # beyond this, a normal no longer describes x
    skew = (linear - 4 * square) * variance**2 / 2  # from the third derivative
    return x + np.clip(skew, -1, 1), variance, height(x, np.exp(x)) - np.log(curvature) / 2


def _by_task(mixture: Mixture) -> Mixture:
    """Return the arrays as (B, J, 2G), with each task's weights summing to 1."""
    _, kinds, _, tasks = shape = mixture.weight.shape
    arrays = np.empty((len(mixture), tasks, kinds, 2, shape[2]))
    for array, values in zip(arrays, mixture, strict=True):
        array.transpose(2, 1, 3, 0)[...] = values
    weights = arrays[0].reshape(tasks, -1)
    weights /= weights.sum(axis=1, keepdims=True)
    return Mixture(*arrays.reshape(len(mixture), tasks, kinds, -1))
