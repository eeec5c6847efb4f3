"""The scale-free posterior inside a kernel, with the methods of those in beliefs/running.py.

It describes the arms' mean rewards, compressed and less the task's centre. Their mean and
covariance are the mixture's, written in a basis of r + 2 vectors: 1, θ, and Σ's measured rows.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.beliefs.scale_free.mixture import (
    Mixture,
    add_arm,
    load,
    loadings,
    repeat_arm,
    weigh,
)
from metasrm_runner.beliefs.scale_free.model import FAMILIAR, FOREIGN, Model, model_of
from metasrm_runner.beliefs.scale_free.tally import Tally, record, row_of
from metasrm_runner.numerics.arrays import Floats, aligned
from metasrm_runner.numerics.jit import helper, methods, subroutine
from metasrm_runner.numerics.linalg import add_rows, add_scaled, combine, copy, dot, fill
from metasrm_runner.numerics.stream import Stream

_ONES, _THETA, _ROWS = 0, 1, 2  # places in the basis
_SCALES = np.dtype([("signal", float), ("noise", float)])  # E s², and E s²ρ²


class Moments(NamedTuple):
    """mean = coefficients @ basis, and covariance = signal · Σ − basisᵀ explained basis."""

    scales: Any  # a _SCALES, (1,)
    basis: Floats  # (R + 2, K)
    coefficients: Floats
    explained: Floats
    expected: Floats  # scratch, (R + 2,), as are the next two
    slope: Floats
    lift: Floats
    row: Floats  # scratch, (K,)

    @classmethod
    def with_room(cls, measured: int, arms: int) -> Moments:
        size = measured + _ROWS
        return cls(
            np.zeros(1, _SCALES),
            aligned(size, arms),
            np.empty(size),
            np.empty((size, size)),
            np.empty(size),
            np.empty(size),
            np.empty(size),
            aligned(arms),
        )


@methods
class ScaleFreeArms(NamedTuple):
    """O(G r² + r² K) a round, for G noise ratios."""

    mean: Floats
    tally: Tally
    model: Model
    root: Floats  # of the model's covariance
    is_exact: bool
    mixture: Mixture
    moments: Moments

    def final_means(self) -> Floats:
        """With exact rewards, only an arm that was measured is recommended."""
        is_known = self.tally.counts > 0
        return (
            np.where(is_known | ~is_known.any(axis=1, keepdims=True), self.mean, -np.inf)
            if self.is_exact
            else self.mean
        )

    def arms_are_independent(self) -> bool:
        return False

    def of(self, seed: int) -> ScaleFreeArms:
        model, root = model_of(self.model, seed), self.root[min(seed, len(self.root) - 1)]
        tally = row_of(self.tally, seed)
        arms = ScaleFreeArms(
            self.mean[seed], tally, model, root, self.is_exact, self.mixture, self.moments
        )
        load(self.mixture, model, tally)
        return arms

    def offer(self, t: int) -> None:
        refresh(self)

    def is_worth_opening(self, leader: int) -> bool:
        """A first pull compares nothing, and an exact leader must be measured to be named."""
        return not self.mixture.task[0]["size"] or (self.is_exact and not self.tally.counts[leader])

    def noise_variance(self) -> float:
        return self.moments.scales[0]["noise"]

    def observe(self, arm: int, reward: float) -> None:
        record(self.tally, arm, reward)
        if self.tally.counts[arm] > 1:
            repeat_arm(self.mixture, self.model, arm, self.tally.counts[arm])
        else:
            add_arm(self.mixture, self.model, arm, self.tally.counts[arm])

    def variances(self, out: Floats) -> None:
        size = self.mixture.task[0]["size"] + _ROWS
        _variances(self.moments, size, self.model.covariance, out)
        for arm in range(len(out)):
            out[arm] = 0.0 if self.is_exact and self.tally.counts[arm] else max(out[arm], 0.0)

    def covariances(self, arm: int, out: Floats) -> None:
        size = self.mixture.task[0]["size"] + _ROWS
        _covariances(self.moments, size, self.model.covariance, arm, out)
        for other in range(len(out) * self.is_exact):
            out[other] = 0.0 if self.tally.counts[arm] or self.tally.counts[other] else out[other]

    def draw(self, stream: Stream, out: Floats) -> None:
        """For choosing a pull: an arm that is known exactly is never worth another."""
        if self.mixture.task[0]["size"]:
            draw_means(self, stream, out)
        else:  # in any units the same arm is best, and rounding is safest in the model's own
            _draw_shape(self.root, stream, self.moments.row, out)
            add_scaled(out, 1.0, self.model.theta)
        for arm in range(len(out)):
            out[arm] = -math.inf if self.is_exact and self.tally.counts[arm] else out[arm]


@subroutine
def refresh(arms: ScaleFreeArms) -> None:
    mixture, model, moments = arms.mixture, arms.model, arms.moments
    r, scales = mixture.task[0]["size"], moments.scales[0]
    size = r + _ROWS
    fill(moments.basis[_ONES], 1.0)
    copy(moments.basis[_THETA], model.theta)
    for i in range(r):
        copy(moments.basis[_ROWS + i], model.covariance[mixture.arms[i]])
    coefficients, explained = moments.coefficients[:size], moments.explained
    for i in range(size):
        coefficients[i] = 0.0
        fill(explained[i, :size], 0.0)
    scales["signal"] = scales["noise"] = 0.0
    if r:
        weigh(mixture, model, arms.tally)
        for g in range(len(model.ratios)):
            for kind in (FAMILIAR, FOREIGN):
                if mixture.components[g, kind]["weight"]:
                    _add_component(mixture, moments, g, kind, model.ratios[g])
        for i in range(size):
            add_scaled(explained[i, :size], coefficients[i], coefficients)
    else:  # a task of typical level and scale
        typical = 0.0
        for g in range(len(model.ratios)):
            typical += math.exp(model.log_weights[g]) * model.log_scales[g]
            scales["noise"] += (
                math.exp(model.log_weights[g] + 2 * model.log_scales[g]) * model.ratios[g] ** 2
            )
        coefficients[_THETA], scales["signal"] = math.exp(typical), math.exp(2 * typical)
        mixture.task[0]["centre"] = model.origin + model.level * math.exp(typical)
        mixture.task[0]["width"] = 0.0
    combine(arms.mean, coefficients, moments.basis[:size])
    for i in range(r if arms.is_exact else 0):
        arms.mean[mixture.arms[i]] = mixture.values[i]


@subroutine
def _add_component(mixture: Mixture, moments: Moments, g: int, kind: int, ratio: float) -> None:
    """Its covariance is s² (Σ less what the measured arms explain), plus that of b and s."""
    component = mixture.components[g, kind]
    r, weight, scale = mixture.task[0]["size"], component["weight"], component["scale"]
    size, signal = r + _ROWS, weight * scale**2
    _expect(mixture, moments, g, kind, scale)
    expected, slope, lift = moments.expected, moments.slope, moments.lift
    add_scaled(moments.coefficients[:size], weight, expected)
    of_level, of_scale = (
        signal * component["level_variance"],
        signal * component["log_scale_variance"],
    )
    for i in range(size):
        row = moments.explained[i]
        for j in range(size):
            row[j] -= (
                of_level * lift[i] * lift[j]
                + of_scale * slope[i] * slope[j]
                + weight * expected[i] * expected[j]
            )
    for i in range(r):
        add_scaled(moments.explained[_ROWS + i, _ROWS:size], signal, mixture.inverses[g, i])
    moments.scales[0]["signal"] += signal
    moments.scales[0]["noise"] += signal * ratio**2


@subroutine
def _expect(mixture: Mixture, moments: Moments, g: int, kind: int, scale: float) -> None:
    """Set `expected` to a component's mean at this scale, and how it moves with s and b."""
    component = mixture.components[g, kind]
    expected, slope, lift = moments.expected, moments.slope, moments.lift
    expected[_ONES], slope[_ONES], lift[_ONES] = component["level"], component["level_slope"], 1.0
    expected[_THETA], slope[_THETA], lift[_THETA] = 0.0, 1.0, 0.0
    size = mixture.task[0]["size"] + _ROWS
    for i in range(_ROWS, size):
        expected[i], slope[i] = loadings(mixture, g, kind, i - _ROWS)
        lift[i] = -mixture.on_ones[g, i - _ROWS]
    add_scaled(expected[:size], scale, slope)


@subroutine
def _variances(moments: Moments, size: int, covariance: Floats, out: Floats) -> None:
    for arm in range(len(out)):
        out[arm] = moments.scales[0]["signal"] * covariance[arm, arm]
    for i in range(size):
        combine(moments.row, moments.explained[i, :size], moments.basis[:size])
        for arm in range(len(out)):
            out[arm] -= moments.row[arm] * moments.basis[i, arm]


@subroutine
def _covariances(moments: Moments, size: int, covariance: Floats, arm: int, out: Floats) -> None:
    for i in range(size):
        moments.lift[i] = -dot(moments.explained[i, :size], moments.basis[:size, arm])
    fill(out, 0.0)
    add_scaled(out, moments.scales[0]["signal"], covariance[arm])
    add_rows(out, out, moments.lift[:size], moments.basis[:size])


@helper
def _draw_shape(root: Floats, stream: Stream, normals: Floats, out: Floats) -> None:
    stream.normals(normals)
    combine(out, normals, root)


@subroutine
def draw_means(arms: ScaleFreeArms, stream: Stream, out: Floats) -> None:
    """From the mixture itself: a draw from the prior, corrected by what was measured."""
    mixture, moments, r = arms.mixture, arms.moments, arms.mixture.task[0]["size"]
    _draw_shape(arms.root, stream, moments.row, out)
    g, kind, left = 0, FOREIGN, stream.uniform()
    if not r:
        model = arms.model
        while g < len(model.ratios) - 1 and left >= math.exp(model.log_weights[g]):
            g, left = g + 1, left - math.exp(model.log_weights[g])
        scale = math.exp(model.log_scales[g] + model.log_scale_sd * stream.normal())
        level = model.level + math.sqrt(model.level_variance) * stream.normal()
        offset = model.origin - mixture.task[0]["centre"]
        for arm in range(len(out)):
            out[arm] = offset + scale * (level + model.theta[arm] + out[arm])
        return
    for index in range(mixture.components.size):
        if left >= 0 and mixture.components[index // 2, index % 2]["weight"]:
            g, kind = index // 2, index % 2
            left -= mixture.components[g, kind]["weight"]
    drawn = math.sqrt(mixture.components[g, kind]["log_scale_variance"]) * stream.normal()
    scale = mixture.components[g, kind]["scale"] * math.exp(drawn)
    component, seen = mixture.components[g, kind], mixture.scratch[:r]
    for i in range(r):
        noise = arms.model.ratios[g] / math.sqrt(arms.tally.counts[mixture.arms[i]])
        seen[i] = out[mixture.arms[i]] + noise * stream.normal()
    shift = (
        dot(mixture.on_ones[g, :r], seen)
        + math.sqrt(component["level_precision"]) * stream.normal()
    )
    _expect(mixture, moments, g, kind, scale)
    expected = moments.expected[: r + _ROWS]
    add_scaled(expected, -scale * component["level_variance"] * shift, moments.lift)
    for i in range(r):
        add_scaled(expected[_ROWS:], -scale * seen[i], mixture.inverses[g, i])
    for arm in range(len(out)):
        out[arm] *= scale
    add_rows(out, out, expected, moments.basis[: len(expected)])
    for i in range(r if arms.is_exact else 0):
        out[mixture.arms[i]] = mixture.values[i]
