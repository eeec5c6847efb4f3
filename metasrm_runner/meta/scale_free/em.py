"""A step of EM, for tasks in which only some arms were measured."""

from __future__ import annotations

import math

import numpy as np

from metasrm_runner.beliefs.scale_free.mixture import Mixture, load, loadings, weigh
from metasrm_runner.beliefs.scale_free.model import FAMILIAR, FOREIGN, Model, model_of
from metasrm_runner.beliefs.scale_free.tally import Tally
from metasrm_runner.meta.scale_free.fit import FIRST_VARIANCE, Fit, Units, model_from, shrunk
from metasrm_runner.numerics.arrays import Floats, apply
from metasrm_runner.numerics.jit import helper, kernel


def em_step(fit: Fit, tasks: Tally) -> Fit:
    """`tasks` is (S, T, K). A task that expects z − θ = Σα, with covariance Σ − ΣΛΣ, has

    E[(z − θ)(z − θ)ᵀ] = Σ + Σ (ααᵀ − Λ) Σ,

    and adds α to the gradient in θ, and Λ to its curvature. α and Λ are zero but for its arms.
    """
    model, (seeds, count, arms) = fit.model, tasks.counts.shape
    gradient, (curvature, excess) = np.zeros((seeds, arms)), np.zeros((2, seeds, arms, arms))
    units = Units(*np.zeros((2, seeds, count, len(model.ratios))), *np.zeros((3, seeds, count)))
    room = int(np.count_nonzero(tasks.counts, axis=2).max())
    mixture = Mixture.with_room(len(model.ratios), room)
    _expect(model, tasks, mixture, units, gradient, curvature, excess, *np.empty((2, room)))

    used = units.weights.sum(axis=2).sum(axis=1)
    # θ was fitted to these tasks, so each also adds ΛΣ̂Λ. Its diagonal does, by the average Λ.
    diagonal = np.arange(arms)
    visits = np.maximum(np.count_nonzero(tasks.counts, axis=1), 1)
    excess[:, diagonal, diagonal] += (curvature**2 * fit.doubt)[:, diagonal, diagonal] / visits
    scatter = model.covariance @ excess @ model.covariance / np.maximum(used, 1)[:, None, None]
    covariance = shrunk(model.covariance + (scatter + scatter.mT) / 2, model.theta, used)
    # θ's own prior is N(0, τ²I), with τ² fitted too: the arms may differ far more than tasks do.
    squares = np.vecdot(model.theta, model.theta) + np.trace(fit.doubt, axis1=1, axis2=2)
    precision = (arms + 1) / (squares + FIRST_VARIANCE)
    doubt = np.linalg.inv(curvature + precision[:, None, None] * np.eye(arms))
    theta = model.theta + apply(doubt, gradient - precision[:, None] * model.theta)
    return Fit(model_from(theta, covariance, model.ratios, units), (doubt + doubt.mT) / 2)


@kernel
def _expect(
    models: Model,
    tasks: Tally,
    mixture: Mixture,
    units: Units,
    gradients: Floats,
    curvatures: Floats,
    excesses: Floats,
    alpha: Floats,
    slope: Floats,
) -> None:
    for seed in range(len(gradients)):
        model = model_of(models, seed)
        for t in range(tasks.counts.shape[1]):
            tally = Tally(tasks.counts[seed, t], tasks.means[seed, t], tasks.squares[seed, t])
            load(mixture, model, tally)
            if mixture.task[0]["size"]:
                weigh(mixture, model, tally)
            if mixture.task[0]["size"] and mixture.task[0]["shows_scale"]:
                _add_units(mixture, units, seed, t)
                for index in range(mixture.components.size):
                    sums = gradients[seed], curvatures[seed], excesses[seed]
                    _add_shape(mixture, index // 2, index % 2, sums, alpha, slope)


@helper
def _add_units(mixture: Mixture, units: Units, seed: int, t: int) -> None:
    units.levels[seed, t] = mixture.task[0]["centre"]
    for g in range(len(mixture.components)):
        share = mixture.components[g, FAMILIAR]["weight"] + mixture.components[g, FOREIGN]["weight"]
        units.weights[seed, t, g] = share
        for kind in (FAMILIAR, FOREIGN):
            component = mixture.components[g, kind]
            weight = component["weight"]
            if weight > 0:
                level = component["level"] + component["scale"] * component["level_slope"]
                units.log_scales[seed, t, g] += weight / share * math.log(component["scale"])
                units.log_scale_variances[seed, t] += weight * component["log_scale_variance"]
                units.levels[seed, t] += weight * level
                units.level_variances[seed, t] += weight * component["level_variance"]


@helper
def _add_shape(
    mixture: Mixture,
    g: int,
    kind: int,
    sums: tuple[Floats, Floats, Floats],
    alpha: Floats,
    slope: Floats,
) -> None:
    gradient, curvature, excess = sums
    component, ones = mixture.components[g, kind], mixture.on_ones[g]
    weight = component["weight"]
    r = mixture.task[0]["size"] if weight else 0
    for i in range(r):
        from_values, from_theta = loadings(mixture, g, kind, i)
        slope[i] = from_values / component["scale"]  # how α moves with log u
        alpha[i] = slope[i] + from_theta
    for i in range(r):
        a = mixture.arms[i]
        gradient[a] += weight * alpha[i]
        for j in range(r):
            b = mixture.arms[j]
            precision = mixture.inverses[g, i, j] - component["level_variance"] * ones[i] * ones[j]
            square = alpha[i] * alpha[j] + component["log_scale_variance"] * slope[i] * slope[j]
            curvature[a, b] += weight * precision
            excess[a, b] += weight * (square - precision)
