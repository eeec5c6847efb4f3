"""One task's posterior, as a mixture over its noise ratio and over two kinds of task.

A task is familiar, with a level and a scale like the history's, or foreign. For one ρ, the r
measured means y have, in units of the scale s = 1/u, the covariance A = Σ_rr + ρ² W⁻¹, where W
holds the cells' weights. One eigendecomposition of W^½ Σ_rr W^½ gives A⁻¹ = U D Uᵀ for every ρ. The
level is integrated out exactly, and log u by Laplace's method.

Every array has a first axis of B tasks, which are a block's seeds or a history's tasks.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.model import Model, Units
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply, pick

_NEWTON_STEPS = 2


class Source(Protocol):
    """Random numbers with a first axis of B tasks."""

    def normal(self, *shape: int) -> Floats: ...

    def uniform(self, *shape: int) -> Floats: ...


class Components(NamedTuple):
    """The mixture. Each array is (B, 2G): the familiar kind at each ρ, and then the foreign one."""

    weight: Floats
    log_ratio: Floats
    scale: Floats  # s, at its mode
    log_scale_variance: Floats
    level: Floats  # the level is expected at centre + level + s · level_slope
    level_slope: Floats
    level_variance: Floats  # in units of s


class Moments(NamedTuple):
    """The arms' means, less the task's centre, have the covariance signal · Σ + leftᵀ right."""

    mean: Floats  # (B, K)
    signal: Floats  # E s², (B,)
    left: Floats  # (B, r + 2, K)
    right: Floats
    noise: Floats  # E σ², the variance of one pull of an average arm, (B,)


class Posterior:
    """The posterior of B tasks, each with at most `room` measured arms.

    Task b follows row `owners[b]` of the model. Its cells must already be compressed.
    """

    def __init__(self, model: Model, owners: Ints, cells: Cells, room: int) -> None:
        self.model, self.owners, self.cells = model, owners, cells
        self.units = Units(*(each[owners, None] for each in model.units))
        self.theta = model.theta[owners]
        self.arms = np.argsort(cells.counts == 0, axis=1, kind="stable")[:, :room]
        is_measured = pick(cells.counts, self.arms) > 0
        self.size = is_measured.sum(axis=1, keepdims=True)
        values = pick(cells.means, self.arms)
        self.centre = values.sum(axis=1, keepdims=True) / np.maximum(self.size, 1)
        values = (values - self.centre) * is_measured
        self._weigh_cells(np.vecdot(values, values)[:, None] / np.maximum(self.size - 1, 1))

        self.weights = pick(self.precisions, self.arms)
        rows, roots = self.arms[:, :, None], np.sqrt(self.weights)[:, :, None]
        block = model.covariance[owners[:, None, None], rows, rows.mT]
        eigenvalues, vectors = np.linalg.eigh(roots * block * roots.mT)
        self.vectors = roots * vectors  # U
        observed = np.array([np.ones_like(values), values, pick(self.theta, self.arms)])
        self.ones, self.values, self.thetas = apply(self.vectors.mT, observed)  # each Uᵀ times it
        log_ratios = self._grid()
        # The components lie side by side in memory, which gives NumPy's inner loops some length.
        inverses = 1 / (np.maximum(eigenvalues, 0)[..., None] + np.exp(2 * log_ratios)[:, None])
        self.components = self._weigh_components(log_ratios, inverses.mT)
        self.inverses = np.concatenate([inverses, inverses], axis=2).mT  # D, (B, 2G, r)

    def _weigh_cells(self, spread: Floats) -> None:
        """Set each cell's weight in pulls, and what the task shows of one pull's variance."""
        cells, least = self.cells, c.EXACT_RATIO**2 * spread
        self.freedom = self.squares = np.zeros_like(spread)
        self.relative_noise = self.model.arm_noise[self.owners]
        self.stated: Floats | None = None  # one pull's variance, where the user has stated it
        if self.model.is_exact:
            self.precisions = np.sign(cells.counts)
        elif cells.variances is None:
            self.relative_noise, squares, freedom = cells.relative_noise(self.relative_noise)
            # Noise below the least ρ could only be explained by a smaller scale.
            self.freedom = freedom[:, None]
            self.squares = np.maximum(squares[:, None], self.freedom * least)
            self.precisions = cells.counts / self.relative_noise
        else:
            floor = 1e-8 * spread + (c.ALIKE * self.centre) ** 2 + 1e-100
            per_pull = cells.counts * np.maximum(cells.variances, floor)
            total = np.where(self.size, per_pull.sum(axis=1, keepdims=True), 1)
            self.stated = total / np.maximum(self.size, 1)
            self.relative_noise = np.where(cells.counts > 0, per_pull / self.stated, 1.0)
            self.precisions = cells.counts / self.relative_noise
        self.spread = spread
        self.shows_scale = spread + self.squares > (1 + self.freedom) * (c.ALIKE * self.centre) ** 2
        self.shows_scale |= (self.stated is not None) & (self.size > 0)

    def _grid(self) -> Floats:
        """Return log ρ, (B, G), around the history's value but within reach of the task's own."""
        if self.model.is_exact:
            return np.full(self.centre.shape, np.log(c.EXACT_RATIO))
        expected = self.units.log_ratio
        noise: Floats = self.squares / np.maximum(self.freedom, 1)
        if self.stated is not None:
            noise = self.stated
            by_scale = np.log(noise) / 2 - self.units.log_scale
            expected = np.where(self.units.are_known, by_scale, expected)
        pulls = self.weights.sum(axis=1, keepdims=True) / np.maximum(self.size, 1)
        is_shown = self.shows_scale & (noise > 0) & (self.size > 1)
        with np.errstate(all="ignore"):
            own = np.where(is_shown, -np.log(self.spread / noise + 1 / pulls) / 2, expected)
        middle = own + np.clip(expected - own, *c.RATIO_REACH)
        return middle + c.RATIO_STEP * (np.arange(c.RATIO_POINTS) - c.RATIO_POINTS // 2)

    def _weigh_components(self, log_ratios: Floats, inverses: Floats) -> Components:
        """Return the mixture. A component's log-likelihood is p log u − (a u² − 2 b u + d)/2."""
        units, ones, values, thetas = self.units, self.ones, self.values, self.thetas
        pairs = [ones**2, ones * values, ones * thetas, values**2, values * thetas, thetas**2]
        forms = np.array(pairs).transpose(1, 0, 2) @ inverses.mT  # each one's product through A⁻¹
        total, of_values, of_thetas, a, b, d = forms.transpose(1, 0, 2).copy()
        total = total + 1e-100  # before any pull
        mean_value, mean_theta = of_values / total, of_thetas / total
        # Rewards that are all alike would make a scale of 0 infinitely likely, so they count once.
        shows = self.shows_scale
        of_repeats = self.squares * np.exp(-2 * log_ratios)
        a = shows * (np.maximum(a - of_values * mean_value, 0) + of_repeats)
        b, d = shows * (b - of_values * mean_theta), shows * (d - of_thetas * mean_theta)
        power = shows * (self.size + self.freedom - 1)
        empty_room = self.arms.shape[1] - self.size
        log_weight = (np.log(inverses).sum(axis=2) - np.log(total)) / 2
        log_weight = shows * (log_weight + (empty_room - self.freedom) * log_ratios)
        log_prior, log_scale, scale_sd = self._prior_of_ratio_and_scale(log_ratios)

        # In a familiar task the level is one more observation. A foreign one may lie anywhere.
        offset = self.centre - units.origin
        gain = (self.size > 0) / (units.level_variance + 1 / total)
        seen, expected = mean_value + offset, mean_theta + units.level
        familiar = np.log(units.familiar_share + 1e-300) + np.log(gain / (2 * np.pi) + 1e-300) / 2
        reach = c.FOREIGN_LEVELS * (np.abs(offset) + np.exp(log_scale))
        foreign = np.log((1 - units.familiar_share) / reach)

        def kinds(if_familiar: Floats | float, if_foreign: Floats | float) -> Floats:
            """Return the values for the two kinds of task side by side, (B, 2G)."""
            both = np.empty((len(total), 2, total.shape[1]))
            both[:, 0], both[:, 1] = if_familiar, if_foreign
            return both.reshape(len(total), -1)

        log_weight = log_weight + log_prior - d / 2
        has_pulls = self.size > 0
        log_weight = kinds(
            log_weight + has_pulls * (familiar - gain * expected**2 / 2),
            np.where(has_pulls, log_weight + foreign, -np.inf),
        )
        log_ratios = kinds(log_ratios, log_ratios)
        log_u, variance, log_integral = _integrate_scale(
            kinds(a + gain * seen**2 * units.are_known, a),
            kinds(b + gain * seen * expected * units.are_known, b),
            kinds(power + has_pulls * units.are_known, power),
            -kinds(log_scale, log_scale),
            kinds(scale_sd, scale_sd + c.FOREIGN_SCALE_SD),
            None if self.stated is None else log_ratios - np.log(self.stated) / 2,
        )
        log_weight += log_integral
        weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
        weight *= weight > c.NEGLIGIBLE_WEIGHT
        precision = kinds(1 / units.level_variance, 0.0)
        level_variance = 1 / (kinds(total, total) + precision)
        return Components(
            weight=weight / weight.sum(axis=1, keepdims=True),
            log_ratio=log_ratios,
            scale=np.exp(-log_u),
            log_scale_variance=np.minimum(variance, c.WIDEST_SCALE_VARIANCE),
            level=level_variance * (kinds(of_values, of_values) - precision * offset),
            level_slope=level_variance * (precision * units.level - kinds(of_thetas, of_thetas)),
            level_variance=level_variance,
        )

    def _prior_of_ratio_and_scale(self, log_ratios: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log prior of each ρ, and the mean and sd of log s given it."""
        units = self.units
        distance = log_ratios - units.log_ratio
        usual = np.exp(-((distance / units.log_ratio_sd) ** 2) / 2) / units.log_ratio_sd
        log_prior = np.log(usual + c.STRANGE_RATIO / (2 * c.FIRST_RATIO_SD))
        if self.stated is not None:  # ρ then follows from s, and says nothing more
            return log_prior * (1 - units.are_known), units.log_scale, units.log_scale_sd
        if self.model.is_exact:
            return log_prior, units.log_scale, units.log_scale_sd
        log_scale = units.log_scale + units.log_scale_slope * distance
        return log_prior, log_scale, np.sqrt(units.log_scale_variance)

    @cached_property
    def rows(self) -> Floats:
        """C = Uᵀ Σ[measured arms, :], through which the measurements reach every arm, (B, r, K)."""
        return self.vectors.mT @ self.model.covariance[self.owners[:, None], self.arms]

    @cached_property
    def loadings(self) -> tuple[Floats, Floats, Floats]:
        """Three arrays p, q and l, (B, 2G, r). A component expects z = θ + (p/s + q) C.

        Each unit by which level/s exceeds its expectation lowers that by l C.
        """
        mixture, of_ones = self.components, self.inverses * self.ones[:, None]
        of_values = self.inverses * self.values[:, None] - of_ones * mixture.level[..., None]
        of_thetas = -self.inverses * self.thetas[:, None] - of_ones * mixture.level_slope[..., None]
        return of_values, of_thetas, of_ones

    @cached_property
    def moments(self) -> Moments:
        """The mixture's mean and covariance, in the basis of 1, θ and the rows of C."""
        mixture, (of_values, of_thetas, of_ones) = self.components, self.loadings
        (tasks, count, room), scale = of_ones.shape, mixture.scale[..., None]
        # For each component: its mean, how that moves with log s, and how with the level.
        vectors = np.zeros((3, tasks, room + 2, count)).mT
        means, by_scale, by_level = vectors
        by_scale[..., 0], by_scale[..., 1], by_scale[..., 2:] = mixture.level_slope, 1, of_thetas
        by_level[..., 0], by_level[..., 2:] = 1, -of_ones
        means[..., 0], means[..., 2:] = mixture.level, of_values
        means += scale * by_scale
        mean = mixture.weight[:, None] @ means
        means -= mean
        signal = mixture.weight * mixture.scale**2
        of_scale, of_level = signal * mixture.log_scale_variance, signal * mixture.level_variance
        sizes = np.array([mixture.weight, of_scale, of_level])
        inner = ((sizes[..., None] * vectors).mT @ vectors).sum(axis=0)
        measured = np.arange(2, room + 2)
        inner[:, measured, measured] -= (signal[:, None] @ self.inverses)[:, 0]
        theta = self.theta[:, None]
        basis = np.concatenate([np.ones_like(theta), theta, self.rows], axis=1)
        noise = np.vecdot(signal, np.exp(2 * mixture.log_ratio))
        return Moments((mean @ basis)[:, 0], signal.sum(axis=1), inner @ basis, basis, noise)

    def samples(self, source: Source, count: int) -> Floats:
        """Return draws of the arms' means less the centre, (B, count, K).

        Each is a draw from the prior, corrected by how far it misses the measurements.
        """
        edges = self.components.weight.cumsum(axis=1)
        drawn = source.uniform(count)[..., None] * edges[:, None, -1:]
        chosen = (drawn >= edges[:, None]).sum(axis=2)
        mixture = Components(*(pick(each, chosen)[..., None] for each in self.components))
        of_values, of_thetas, of_ones = (pick(each, chosen) for each in self.loadings)
        log_stretch = np.sqrt(mixture.log_scale_variance) * source.normal(count, 1)
        scale = mixture.scale * np.exp(log_stretch)
        shift = np.sqrt(mixture.level_variance) * source.normal(count, 1)
        own = source.normal(count, self.theta.shape[1]) @ self.model.root
        noise = np.exp(mixture.log_ratio) * source.normal(count, self.arms.shape[1])
        seen = np.take_along_axis(own, self.arms[:, None], axis=2)
        seen += noise / np.sqrt(np.where(self.weights, self.weights, 1))[:, None]
        misses = pick(self.inverses, chosen) * (seen @ self.vectors)
        correction = of_thetas - shift * of_ones - misses
        shape = self.theta[:, None] + own + mixture.level_slope + shift
        return mixture.level + scale * shape + (of_values + scale * correction) @ self.rows


def _integrate_scale(
    a: Floats, b: Floats, power: Floats, mean: Floats, sd: Floats, fixed: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Integrate u^power · exp(bu − au²/2) over x = log u ~ N(mean, sd²), by Laplace's method.

    Returns the mode of x, its variance, and the log of the integral. Where the noise is stated,
    each ρ has just one x, which is `fixed`.
    """
    precision = sd**-2
    if fixed is not None:
        x, curvature = fixed, np.ones_like(a)
    else:  # start between the likelihood's mode and the prior's
        with np.errstate(all="ignore"):
            root = np.sqrt(b * b + 4 * a * power)
            u = np.where(b > 0, (b + root) / (2 * a), 2 * power / (root - b))
            sharpness = a * u * u + power
            x = (sharpness * np.log(u) + precision * mean) / (sharpness + precision)
        x = np.fmin(x, mean + power / precision + (a > 0))  # below its mode it falls as u^power
        for _ in range(_NEWTON_STEPS):
            u = np.exp(x)
            square, linear = a * u * u, b * u
            curvature = square + np.maximum(square - linear, 0) + precision
            x = x + np.clip((power - square + linear - (x - mean) * precision) / curvature, -1, 1)
    u = np.exp(x)
    height = power * x + (b - a * u / 2) * u - (x - mean) ** 2 * precision / 2
    return x, (fixed is None) / curvature, height + np.log(precision / curvature) / 2
