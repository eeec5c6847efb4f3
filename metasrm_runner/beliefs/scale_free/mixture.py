"""The posterior over a task's noise ratio, kind, level and scale, from its r measured arms.

Everything is r × r, never K × K. For one ρ, the arms' average rewards y have, in units of the
scale s = 1/u, the covariance A = Σ_rr + ρ² diag(1/N). With the level integrated out, the
log-likelihood of t pulls is

    (t − 1) log u − ½ (a u² − 2 b u + d) − ½ log det A − ½ log 1ᵀA⁻¹1 − (t − r) log ρ,

and u is integrated out around its mode.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.beliefs.scale_free.model import (
    FAMILIAR,
    FOREIGN,
    FOREIGN_LOG_LEVEL_RANGE,
    FOREIGN_LOG_SCALE_SD,
    LEAST_RATIO,
    Model,
)
from metasrm_runner.beliefs.scale_free.tally import Tally, compress
from metasrm_runner.numerics.arrays import Floats, Ints
from metasrm_runner.numerics.jit import helper, subroutine
from metasrm_runner.numerics.linalg import add_scaled, dot, fill

NEGLIGIBLE_WEIGHT = 1e-4
_ALIKE = 1e-13  # of their size: rewards this close show no scale
_NEWTON_STEPS, _SETTLED = 20, 1e-3
_WIDEST_LOG_SCALE_VARIANCE = 0.5  # beyond it, a straight line no longer describes e^x
TASK = np.dtype(
    [
        ("size", np.int64),  # r
        ("centre", float),  # of the compressed averages, which `values` are relative to
        ("median", float),  # of the knee that compressed them
        ("width", float),
        ("shows_scale", bool),
    ]
)
COMPONENT = np.dtype(
    [
        ("weight", float),
        ("scale", float),  # s, at its mode
        ("log_scale_variance", float),
        ("level_precision", float),  # of the prior on b/s; 0 in a foreign task
        ("level_variance", float),  # of the posterior
        ("level", float),  # b − centre is expected to be level + s · level_slope
        ("level_slope", float),
    ]
)


class Mixture(NamedTuple):
    """Room for one task at a time, with at most R measured arms."""

    task: Any  # a TASK, (1,)
    components: Any  # a COMPONENT for each ρ and kind, (G, 2)
    arms: Ints  # (R,)
    inverses: Floats  # A⁻¹ for each ρ, (G, R, R)
    log_dets: Floats  # (G,)
    values: Floats  # y, (R,)
    counts: Floats
    squares: Floats
    thetas: Floats
    on_ones: Floats  # A⁻¹1, (G, R)
    on_values: Floats  # A⁻¹y
    on_thetas: Floats  # A⁻¹θ
    scratch: Floats  # (R,)

    @classmethod
    def with_room(cls, ratios: int, arms: int) -> Mixture:
        return cls(
            np.zeros(1, TASK),
            np.zeros((ratios, 2), COMPONENT),
            np.zeros(arms, np.int64),
            np.empty((ratios, arms, arms)),
            np.empty(ratios),
            **{
                name: np.empty(arms)
                for name in ("values", "counts", "squares", "thetas", "scratch")
            },
            **{name: np.empty((ratios, arms)) for name in ("on_ones", "on_values", "on_thetas")},
        )


@subroutine
def load(mixture: Mixture, model: Model, tally: Tally) -> None:
    mixture.task[0]["size"] = 0
    fill(mixture.log_dets, 0.0)
    for arm in range(len(tally.counts)):
        if tally.counts[arm]:
            add_arm(mixture, model, arm, tally.counts[arm])


@subroutine
def add_arm(mixture: Mixture, model: Model, arm: int, count: float) -> None:
    """Border each A⁻¹ with a row and a column."""
    r = mixture.task[0]["size"]
    mixture.arms[r], mixture.task[0]["size"] = arm, r + 1
    for g in range(len(model.ratios)):
        inverse, solved = mixture.inverses[g], mixture.scratch[:r]
        fill(solved, 0.0)
        for i in range(r):
            add_scaled(solved, model.covariance[arm, mixture.arms[i]], inverse[i])
        rest = model.covariance[arm, arm] + model.ratios[g] ** 2 / count
        for i in range(r):
            rest -= model.covariance[arm, mixture.arms[i]] * solved[i]
        for i in range(r):
            add_scaled(inverse[i, :r], solved[i] / rest, solved)
            inverse[i, r] = inverse[r, i] = -solved[i] / rest
        inverse[r, r] = 1 / rest
        mixture.log_dets[g] += math.log(rest)


@subroutine
def repeat_arm(mixture: Mixture, model: Model, arm: int, count: float) -> None:
    """Its pull number `count` lowers one diagonal entry of each A (Sherman and Morrison)."""
    r, place = mixture.task[0]["size"], 0
    while mixture.arms[place] != arm:
        place += 1
    for g in range(len(model.ratios)):
        inverse, column = mixture.inverses[g], mixture.scratch[:r]
        drop = model.ratios[g] ** 2 / (count * (count - 1))
        kept = 1 - drop * inverse[place, place]
        for i in range(r):
            column[i] = inverse[place, i]
        for i in range(r):
            add_scaled(inverse[i, :r], drop * column[i] / kept, column)
        mixture.log_dets[g] += math.log(kept)


@subroutine
def weigh(mixture: Mixture, model: Model, tally: Tally) -> None:
    """Fill in the components, once `load` and the rest have brought A⁻¹ up to date."""
    task, r = mixture.task[0], mixture.task[0]["size"]
    pulls, within = _gather(mixture, model, tally)
    values, thetas, highest = mixture.values[:r], mixture.thetas[:r], -math.inf
    for g in range(len(model.ratios)):
        ones, on_values, on_thetas = (
            mixture.on_ones[g, :r],
            mixture.on_values[g, :r],
            mixture.on_thetas[g, :r],
        )
        total = 0.0
        for i in range(r):
            ones[i] = on_values[i] = on_thetas[i] = 0.0
            for j in range(r):
                entry = mixture.inverses[g, i, j]
                ones[i] += entry
                on_values[i] += entry * values[j]
                on_thetas[i] += entry * thetas[j]
            total += ones[i]
        mean_value, mean_theta = dot(ones, values) / total, dot(ones, thetas) / total
        flat_a = (
            max(dot(on_values, values) - total * mean_value**2, 0.0) + within / model.ratios[g] ** 2
        )
        flat_b = dot(on_values, thetas) - total * mean_value * mean_theta
        flat_d = dot(on_thetas, thetas) - total * mean_theta**2
        shared = model.log_weights[g] - (mixture.log_dets[g] + math.log(total)) / 2
        if task["shows_scale"]:
            shared -= (pulls - r) * math.log(model.ratios[g])
        else:  # rewards that are all alike would make a scale of 0 infinitely likely
            flat_a, flat_b, flat_d, pulls, shared = 0.0, 0.0, 0.0, 1.0, model.log_weights[g]
        offset = task["centre"] - model.origin
        for kind in (FAMILIAR, FOREIGN):
            a, b, d, power, sd = flat_a, flat_b, flat_d, pulls - 1, model.log_scale_sd
            if kind == FAMILIAR:  # the level is one more observation
                precision, weight = 1 / model.level_variance, 1 / (model.level_variance + 1 / total)
                seen, expected = mean_value + offset, mean_theta + model.level
                a, b, d = (
                    a + weight * seen**2,
                    b + weight * seen * expected,
                    d + weight * expected**2,
                )
                power += 1
                log_weight = math.log(model.familiar_share * math.sqrt(weight / (2 * math.pi)))
            else:
                precision, sd = 0.0, sd + FOREIGN_LOG_SCALE_SD
                reach = FOREIGN_LOG_LEVEL_RANGE * (abs(offset) + math.exp(model.log_scales[g]))
                log_weight = math.log((1 - model.familiar_share) / reach)
            log_u, curvature, log_integral = _integrate(a, b, power, -model.log_scales[g], sd)
            component = mixture.components[g, kind]
            component["weight"] = shared + log_weight + log_integral - d / 2
            component["scale"] = math.exp(-log_u)
            component["log_scale_variance"] = min(1 / curvature, _WIDEST_LOG_SCALE_VARIANCE)
            component["level_precision"] = precision
            component["level_variance"] = variance = 1 / (total + precision)
            component["level"] = variance * (total * mean_value - precision * offset)
            component["level_slope"] = variance * (precision * model.level - total * mean_theta)
            highest = max(highest, component["weight"])
    _normalise(mixture.components, highest)


@helper
def _gather(mixture: Mixture, model: Model, tally: Tally) -> tuple[float, float]:
    """Compress and centre the averages. Returns t, and the sum of squares within arms."""
    task, r = mixture.task[0], mixture.task[0]["size"]
    pulls = within = centre = spread = 0.0
    for i in range(r):
        arm = mixture.arms[i]
        mixture.values[i], mixture.squares[i] = tally.means[arm], tally.squares[arm]
        mixture.counts[i], mixture.thetas[i] = tally.counts[arm], model.theta[arm]
        pulls += tally.counts[arm]
    task["median"], task["width"] = compress(
        mixture.counts, mixture.values[:r], mixture.squares[:r], mixture.scratch
    )
    for i in range(r):
        centre += mixture.values[i] / r
        within += mixture.squares[i]
    for i in range(r):
        mixture.values[i] -= centre
        spread += mixture.values[i] ** 2
    task["centre"], task["shows_scale"] = centre, spread + within > pulls * (_ALIKE * centre) ** 2
    # Noise below the least ρ could only be explained by a smaller scale, which ends exploration.
    least = (pulls - r) * LEAST_RATIO**2 * spread / max(r - 1, 1)
    return pulls, max(within, least)


@helper
def _integrate(
    a: float, b: float, power: float, mean: float, sd: float
) -> tuple[float, float, float]:
    """Laplace's method for u^power · exp(bu − au²/2), with x = log u ~ N(mean, sd²).

    Returns the mode of x, the curvature there, and the log of the integral.
    """
    x, curvature = mean, 1 / sd**2
    if a > 0:  # start between the likelihood's mode and the prior's
        root = math.sqrt(b * b + 4 * a * power)
        u = (b + root) / (2 * a) if b > 0 else 2 * power / (root - b)
        sharpness = a * u * u + power
        x = (sharpness * math.log(u) + curvature * mean) / (sharpness + curvature)
        x = min(x, mean + power * sd**2 + 1)  # below its mode, the likelihood falls only as u^power
    for _ in range(_NEWTON_STEPS):
        u = math.exp(x)
        curvature = max(2 * a * u * u - b * u, a * u * u) + 1 / sd**2
        step = (power - a * u * u + b * u - (x - mean) / sd**2) / curvature
        x += max(-1.0, min(1.0, step))
        if abs(step) < _SETTLED:
            break
    u = math.exp(x)
    height = power * x + b * u - a * u * u / 2 - ((x - mean) / sd) ** 2 / 2
    return x, curvature, height - math.log(sd * sd * curvature) / 2


@helper
def _normalise(components: Any, highest: float) -> None:
    total = 0.0
    for g in range(len(components)):
        for kind in (FAMILIAR, FOREIGN):
            weight = math.exp(components[g, kind]["weight"] - highest)
            components[g, kind]["weight"] = weight if weight > NEGLIGIBLE_WEIGHT else 0.0
            total += components[g, kind]["weight"]
    for g in range(len(components)):
        for kind in (FAMILIAR, FOREIGN):
            components[g, kind]["weight"] /= total


@helper
def loadings(mixture: Mixture, g: int, kind: int, i: int) -> tuple[float, float]:
    """(p, q) of the i-th measured arm: a component expects z − θ = Σ[:, arms] @ (p/s + q)."""
    component, ones = mixture.components[g, kind], mixture.on_ones[g, i]
    return (
        mixture.on_values[g, i] - ones * component["level"],
        -mixture.on_thetas[g, i] - ones * component["level_slope"],
    )
