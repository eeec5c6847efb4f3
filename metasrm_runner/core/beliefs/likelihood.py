"""A Gaussian likelihood in square-root form, which needs no inverse of Σ₀ or of V.

V = Σ A_t A_tᵀ is never formed. When a task keeps to a few arms, V is singular but for rounding, and
dividing by a small σ² would turn that rounding into firm knowledge of directions never pulled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs.evidence import Evidence
from metasrm_runner.core.numerics.arrays import Floats, Ints, Unchanging, for_kernel, pick
from metasrm_runner.core.numerics.jit import helper, kernel
from metasrm_runner.core.numerics.linalg import absorb, copy, reflect, whiten


@dataclass(frozen=True)
class Likelihood(Unchanging):
    """Any number of observations of x, as r ≤ d equivalent ones: response = design @ x + N(0, I).

    For a task's pulls, designᵀdesign is G = V/σ² and designᵀresponse is b = B/σ².
    """

    rows: Floats  # (..., r, d + 1): the design, and then the response

    @classmethod
    def from_evidence(cls, evidence: Evidence) -> Likelihood:
        """Return what a task's pulls say of its μ."""
        (seeds, rounds), features = evidence.pulls.shape, evidence.features
        dim = evidence.arms if features is None else features.shape[-1]
        rows = np.zeros((seeds, min(rounds, dim), dim + 1))
        if features is None:  # a row for each arm that was pulled
            arms = np.argsort(evidence.pull_counts == 0, axis=1, kind="stable")[:, :rounds]
            weights = np.sqrt(pick(evidence.pull_counts, arms))
            np.put_along_axis(rows, arms[..., None], weights[..., None], axis=2)
            rows[..., -1] = pick(evidence.reward_sums, arms) / np.maximum(weights, 1)
        else:
            pulls = np.require(evidence.pulls, np.int64, ["C", "W"])
            scratch = np.empty((rounds, dim + 1)), np.empty(rounds)
            observed = pulls, for_kernel(features), for_kernel(evidence.rewards)
            _triangulate(*observed, rows, np.empty(evidence.arms, np.int64), *scratch)
        return cls(rows / evidence.noise_sd)

    @classmethod
    def stacked(cls, tasks: Sequence[Likelihood]) -> Likelihood:
        """Return several tasks' likelihoods side by side, (S, tasks, r, d + 1)."""
        size = max(task.rows.shape[1] for task in tasks)
        rows = np.zeros((len(tasks[0].rows), len(tasks), size, tasks[0].rows.shape[2]))
        for index, task in enumerate(tasks):
            rows[:, index, : task.rows.shape[1]] = task.rows
        return cls(rows)

    @property
    def design(self) -> Floats:
        return self.rows[..., :-1]

    @property
    def response(self) -> Floats:
        return self.rows[..., -1]

    def through(self, root: Floats) -> Likelihood:
        """Return what the same observations say of θ, when x ~ N(θ, Σ₀) with Σ₀ = rootᵀ root.

        Its precision is the paper's G − G(Σ₀⁻¹ + G)⁻¹G, and its shift b − G(Σ₀⁻¹ + G)⁻¹b.
        """
        noise_root, _ = absorb(np.eye(self.rows.shape[-2]), root @ self.design.mT)
        return Likelihood(whiten(noise_root, self.rows))


@kernel
def _triangulate(
    pulls: Ints,
    features: Floats,
    rewards: Floats,
    triangles: Floats,
    latest_row: Ints,
    rows: Floats,
    repeats: Floats,
) -> None:
    """Reduce each seed's pulls to a triangle of at most d rows with the same likelihood.

    N pulls of one vector are one observation of √N times it, which leaves few rows to fold.
    """
    for seed in range(len(pulls)):
        count = 0
        for arm in range(len(latest_row)):
            latest_row[arm] = -1
        for t in range(pulls.shape[1]):
            vector, i = features[seed, t], latest_row[pulls[seed, t]]
            if i < 0 or not _starts_with(rows[i], vector):  # fresh arms reuse their numbers
                i = latest_row[pulls[seed, t]] = count
                copy(rows[i, :-1], vector)
                count, repeats[i], rows[i, -1] = count + 1, 0.0, 0.0
            repeats[i] += 1
            rows[i, -1] += rewards[seed, t]
        for i in range(count):
            weight = math.sqrt(repeats[i])
            rows[i, -1] /= repeats[i]
            for j in range(rows.shape[1]):
                rows[i, j] *= weight
        if len(rows) >= rows.shape[1]:
            reflect(triangles[seed], rows[:count], repeats)
        else:  # no more rounds than dimensions
            for i in range(count):
                copy(triangles[seed, i], rows[i])


@helper
def _starts_with(row: Floats, vector: Floats) -> bool:
    differences = 0
    for j in range(len(vector)):
        differences += row[j] != vector[j]
    return differences == 0
