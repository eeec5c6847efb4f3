"""Algorithm 2 of the paper, in the explore-then-commit form of its Section 5."""

from __future__ import annotations

from dataclasses import dataclass

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.keys import Count, Probability
from metasrm_runner.core.rounds.basis import basis_size
from metasrm_runner.meta.least_squares import CovarianceFit, LeastSquares
from metasrm_runner.meta.moments import MethodOfMoments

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
