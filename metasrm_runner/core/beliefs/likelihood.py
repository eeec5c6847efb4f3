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
        if evidence.features is None:
            rows = _row_for_each_arm(evidence)
        else:
            rows = _triangle_of_vectors(evidence, evidence.features)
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

        So x is integrated out. In the paper, G becomes G − G(Σ₀⁻¹ + G)⁻¹G, and b becomes
        b − G(Σ₀⁻¹ + G)⁻¹b.
        """
        # Given θ, the response has the covariance I + design Σ₀ designᵀ. Whiten by its root.
        noise_root, _ = absorb(np.eye(self.rows.shape[-2]), root @ self.design.mT)
        return Likelihood(whiten(noise_root, self.rows))


def _row_for_each_arm(evidence: Evidence) -> Floats:
    """Return the rows for arms without features, before they are divided by σ.

    N pulls of an arm are one observation of √N times its mean. Arms never pulled have zeros.
    """
    seeds, rounds = evidence.pulls.shape
    pulled_before_unpulled = np.argsort(evidence.pull_counts == 0, axis=1, kind="stable")
    arms = pulled_before_unpulled[:, :rounds]  # no more arms than that can have been pulled
    root_counts = np.sqrt(pick(evidence.pull_counts, arms))
    rows = np.zeros((seeds, arms.shape[1], evidence.arms + 1))
    np.put_along_axis(rows, arms[..., None], root_counts[..., None], axis=2)
    rows[..., -1] = pick(evidence.reward_sums, arms) / np.maximum(root_counts, 1)
    return rows


def _triangle_of_vectors(evidence: Evidence, features: Floats) -> Floats:
    """Return the rows for arms with features, before they are divided by σ."""
    seeds, rounds, dim = features.shape
    triangles = np.zeros((seeds, min(rounds, dim), dim + 1))
    _triangulate(
        np.require(evidence.pulls, np.int64, ["C", "W"]),
        for_kernel(features),
        for_kernel(evidence.rewards),
        triangles,
        np.empty(evidence.arms, np.int64),
        np.empty((rounds, dim + 1)),
        np.empty(rounds),
    )
    return triangles


@kernel
def _triangulate(
    pulls: Ints,
    features: Floats,
    rewards: Floats,
    triangles: Floats,
    row_of_arm: Ints,
    rows: Floats,
    repeats: Floats,
) -> None:
    """Reduce each seed's pulls to a triangle of at most d rows with the same likelihood.

    N pulls of one vector are one observation of √N times it, which leaves few rows to fold. The
    last three arrays are scratch: the row that each arm was last added to, the rows of distinct
    vectors with their total rewards, and how many pulls each row stands for.
    """
    for seed in range(len(pulls)):
        count = 0  # of the rows in use
        for arm in range(len(row_of_arm)):
            row_of_arm[arm] = -1
        for t in range(pulls.shape[1]):
            vector = features[seed, t]
            i = row_of_arm[pulls[seed, t]]
            # Among fresh arms, the same number stands for another vector in each round.
            if i < 0 or not _starts_with(rows[i], vector):
                i = count
                count += 1
                row_of_arm[pulls[seed, t]] = i
                copy(rows[i, :-1], vector)
                rows[i, -1] = 0.0
                repeats[i] = 0.0
            repeats[i] += 1
            rows[i, -1] += rewards[seed, t]

        for i in range(count):
            weight = math.sqrt(repeats[i])
            rows[i, -1] /= repeats[i]
            for j in range(rows.shape[1]):
                rows[i, j] *= weight
        if pulls.shape[1] > features.shape[2]:  # more rounds than dimensions
            reflect(triangles[seed], rows[:count], repeats)  # which uses `repeats` as its scratch
        else:  # the rows are few enough as they are
            for i in range(count):
                copy(triangles[seed, i], rows[i])


@helper
def _starts_with(row: Floats, vector: Floats) -> bool:
    differences = 0
    for j in range(len(vector)):
        differences += row[j] != vector[j]
    return differences == 0
