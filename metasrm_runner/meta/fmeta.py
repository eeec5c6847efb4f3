"""Algorithm 2 of the paper, in the explore-then-commit form of Section 5, and its estimators."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import BetaMixture, Evidence, Gaussian, Prior
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.keys import Count, Probability
from metasrm_runner.core.numerics.arrays import Floats, apply, outer
from metasrm_runner.core.numerics.linalg import least_squares, nearest_covariance
from metasrm_runner.core.rounds.basis import basis_size, pull_basis

# With features, fitting Σ₀ solves for d² unknowns after every task.
MOST_FITTED_FEATURES = 32


@dataclass
class FMeta(MetaLearner):
    """f-metaSRM: open each of the first m₀ tasks by exploring, and estimate P* from that alone.

    The explored rewards have shaped the prior, so the base algorithm is not given them again.
    """

    explore_tasks: Count | None  # m₀
    explore_share: Probability  # m₀/m, if m₀ is not given
    explore_pulls: Count | None  # of each basis arm; t₀ for Bernoulli arms
    fit_covariance: bool

    def needs(self) -> set[Need]:
        """Refuse a history, since it learns only from the pulls that it chose itself."""
        return {Need.NO_HISTORY, Need.GAUSSIAN} if self.fit_covariance else {Need.NO_HISTORY}

    def start(self, briefing: Briefing) -> None:
        self.tasks_left = self._tasks(briefing.horizon)
        pulls = self._pulls(briefing.problem, briefing.horizon)
        self.estimator: LeastSquares | MethodOfMoments
        if briefing.problem.meets(Need.GAUSSIAN):
            fit = CovarianceFit() if self.fit_covariance else None
            self.estimator = LeastSquares(briefing.gaussian_meta_prior.spread, pulls, fit)
        else:
            shape = len(briefing.rng), briefing.problem.arms
            self.estimator = MethodOfMoments(shape, self.tasks_left, pulls)

    def explore(self, bandit: Bandit) -> None:
        if self.tasks_left:
            self.tasks_left -= 1
            self.estimate = self.estimator.explore(bandit)

    def prior(self) -> Prior:
        return self.estimate

    def check(self, problem: Problem, horizon: Horizon) -> None:
        if self._tasks(horizon) > horizon.tasks:
            raise ConfigError(
                f"alg.explore_tasks must be at most horizon.tasks ({horizon.tasks}), "
                f"got {self.explore_tasks}"
            )
        needed = pulls = self._pulls(problem, horizon)
        formula = "alg.explore_pulls"
        if problem.meets(Need.GAUSSIAN):
            needed *= basis_size(problem)
            size = "env.dim" if basis_size(problem) == problem.features else "env.arms"
            formula = size if pulls == 1 else f"{size} × {formula}"
        elif pulls < 2:
            raise ConfigError("alg=fmeta needs alg.explore_pulls >= 2 on Bernoulli arms, got 1")
        if horizon.rounds < needed:
            raise ConfigError(
                f"alg=fmeta needs horizon.rounds >= {formula} ({needed}), got {horizon.rounds}"
            )
        if self.fit_covariance and (problem.features or 0) > MOST_FITTED_FEATURES:
            raise ConfigError(
                f"alg.fit_covariance works up to {MOST_FITTED_FEATURES} features, got "
                f"{problem.features}; alg=ebmeta learns a covariance of any size"
            )

    def _tasks(self, horizon: Horizon) -> int:
        """Return m₀, the number of tasks that open by exploring."""
        return self.explore_tasks or max(1, round(self.explore_share * horizon.tasks))

    def _pulls(self, problem: Problem, horizon: Horizon) -> int:
        """Return how often an exploring task pulls each arm that it explores."""
        default = 1 if problem.meets(Need.GAUSSIAN) else max(2, horizon.rounds // 10)
        return self.explore_pulls or default

    def floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        return 4 * (problem.features or 0) ** 4 + 10 * problem.dim**2 if self.fit_covariance else 0


class LeastSquares:
    """Estimates θ̂ = (Σ V_s)⁻¹ Σ B_s from the pulls of a basis in each task (Section 5.2)."""

    def __init__(self, spread: Gaussian, pulls: int, fit: CovarianceFit | None) -> None:
        self.spread, self.pulls, self.fit = spread, pulls, fit
        self.gram: Any = 0.0  # its diagonal alone, for arms without features
        self.moment: Any = 0.0

    def explore(self, bandit: Bandit) -> Gaussian:
        """Pull a basis of this task, and return the prior estimated from all tasks so far."""
        for _ in range(self.pulls):
            pull_basis(bandit)
        evidence = bandit.evidence()
        self.moment = self.moment + evidence.moment
        if evidence.features is None:
            self.gram = self.gram + evidence.pull_counts
            theta = self.moment / self.gram
        else:
            self.gram = self.gram + evidence.gram
            theta = least_squares(self.gram, self.moment)
        if self.fit is None:
            return self.spread.centred_at(theta)
        return Gaussian(theta, covariance=self.fit.update(evidence, theta))


class CovarianceFit:
    """Estimates Σ₀ as the covariance of the tasks' estimates V_s⁻¹B_s, less their noise σ²V_s⁻¹.

    Where bases differ between tasks, one nearly singular V_s would swamp that average. So each
    task's equation is multiplied by V_s on both sides, which with u_s = B_s − V_s θ̂ gives

        Σ V_s Σ₀ V_s = Σ (u_s u_sᵀ · s/(s − 1) − σ² V_s).

    For a basis that all tasks share, the two are the same.
    """

    def __init__(self) -> None:
        self.tasks = 0
        self.grams: Any = 0.0  # Σ V
        self.squares: Any = 0.0  # Σ BBᵀ
        self.mixed: Any = 0.0  # Σ V ⊗ B, where arms have features
        self.weights: Any = 0.0  # Σ V ⊗ V, likewise

    def update(self, evidence: Evidence, theta: Floats) -> Floats:
        """Add the explored pulls of one more task, and return the estimate of Σ₀."""
        gram, moment, noise = evidence.gram, evidence.moment, evidence.noise_sd**2
        seeds, dim = theta.shape
        self.tasks += 1
        grams = self.grams = self.grams + gram
        squares = self.squares = self.squares + outer(moment, moment)
        if evidence.features is not None:
            self.mixed = self.mixed + gram[:, :, None, :] * moment[:, None, :, None]
            self.weights = self.weights + gram[:, :, None, :, None] * gram[:, None, :, None, :]
        if self.tasks == 1:  # one task shows no spread: assume as much as one reward has
            return noise * np.eye(dim)

        bessel = self.tasks / (self.tasks - 1)
        if evidence.features is None:
            weight = self.tasks * evidence.pull_counts[:, :1, None] ** 2
            scatter = squares - weight * outer(theta, theta)
            return nearest_covariance((bessel * scatter - noise * grams) / weight)
        cross = apply(self.mixed, theta[:, None])
        weights = self.weights.reshape(seeds, dim**2, dim**2)
        fitted = apply(weights, outer(theta, theta).reshape(seeds, -1)).reshape(squares.shape)
        excess = bessel * (squares - cross - cross.mT + fitted) - noise * grams
        solution = least_squares(weights, excess.reshape(seeds, -1))
        return nearest_covariance(solution.reshape(squares.shape))


class MethodOfMoments:
    """Fits a Beta to each arm from the successes of its exploring tasks (Appendix D).

    The exploring tasks fall into K batches, and batch a opens with t₀ pulls of arm a.
    """

    def __init__(self, shape: tuple[int, int], tasks: int, pulls: int) -> None:
        self.tasks, self.pulls = tasks, pulls
        self.counts = np.zeros(shape[1])
        self.sums, self.squares = np.zeros((2, *shape))

    def explore(self, bandit: Bandit) -> BetaMixture:
        """Pull this batch's arm, and return the prior estimated from all tasks so far."""
        arm = int(self.counts.sum()) * len(self.counts) // self.tasks
        successes = bandit.pull(np.full((len(self.sums), self.pulls), arm)).rewards.sum(axis=1)
        self.counts[arm] += 1
        self.sums[:, arm] += successes
        self.squares[:, arm] += successes**2
        return BetaMixture.product(*fit_beta(self.counts, self.sums, self.squares, self.pulls))


def fit_beta(count: Floats, total: Floats, squares: Floats, trials: int) -> tuple[Floats, Floats]:
    """Return α and β from the sums of X and X² over `count` Beta-Binomial draws X of `trials`.

    Where the moments fit no Beta, fall back on Beta(1, 1) updated with one average draw.
    """
    # The paper's formulas times count², so that the terms are whole and their signs exact.
    shared = trials * total - squares
    divisor = trials * (count * (squares - total) - total**2) + total**2
    fits = (shared > 0) & (divisor > 0)
    scale = shared / np.where(fits, divisor, 1)
    average = total / np.maximum(count, 1)
    alpha = np.where(fits, total * scale, 1 + average)
    beta = np.where(fits, (trials * count - total) * scale, 1 + (trials - average) * (count > 0))
    return alpha, beta
