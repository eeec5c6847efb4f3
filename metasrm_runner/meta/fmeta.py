"""Algorithm 2 of the paper, in the explore-then-commit form of Section 5."""

from dataclasses import dataclass

from metasrm_runner.core.beliefs import Evidence, GaussianMetaPrior, Prior
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.keys import Count, Probability
from metasrm_runner.core.rounds.basis import basis_size
from metasrm_runner.meta.bmeta import point_mass_caveats
from metasrm_runner.meta.fmeta_bernoulli import MethodOfMoments
from metasrm_runner.meta.fmeta_gaussian import CovarianceFit, LeastSquares

# With features, fitting Σ₀ solves for d² unknowns after every task.
MOST_FITTED_FEATURES = 32

Estimator = LeastSquares | MethodOfMoments


@dataclass
class FMeta(MetaLearner):
    """f-metaSRM: open each of the first m₀ tasks by exploring, and estimate P* from that alone.

    The explored rewards have shaped the prior, so the base algorithm is not given them again.
    A task's prior rests on its own exploration, and on that of the tasks which have ended or
    have shared their pulls.
    """

    explore_tasks: Count | None  # m₀
    explore_share: Probability  # m₀/m, if m₀ is not given
    explore_pulls: Count | None  # of each basis arm; t₀ for Bernoulli arms
    fit_covariance: bool

    def start(self, briefing: Briefing) -> None:
        problem, horizon = briefing.problem, briefing.horizon
        self.tasks_to_explore = self._exploring_tasks(horizon)
        pulls = self._pulls_per_arm(problem, horizon)
        estimator: Estimator
        if problem.meets(Need.GAUSSIAN):
            fit = CovarianceFit() if self.fit_covariance else None
            estimator = LeastSquares(briefing.gaussian_meta_prior.spread, pulls, fit)
        else:
            seeds = len(briefing.rng)
            estimator = MethodOfMoments.empty(seeds, problem.arms, self.tasks_to_explore, pulls)
        self.from_ended_tasks = estimator  # has seen the exploration up to the last `update`
        self.from_all_tasks = estimator  # has also seen that of the open tasks
        self.for_this_task = estimator  # has seen the ended tasks, and the one being played

    def explore(self, bandit: Bandit) -> None:
        self.for_this_task = self.from_ended_tasks
        if not self.tasks_to_explore:
            return
        self.tasks_to_explore -= 1
        evidence = self.from_all_tasks.explore(bandit)
        is_first_of_wave = self.from_all_tasks is self.from_ended_tasks
        self.from_all_tasks = self.from_all_tasks.given(evidence)
        if is_first_of_wave:  # as every task is where they run in turn
            self.for_this_task = self.from_all_tasks
        else:
            self.for_this_task = self.from_ended_tasks.given(evidence)

    def prior(self) -> Prior:
        return self.for_this_task.estimate

    def update(self, evidence: Evidence) -> None:
        """Pool all the exploration so far. The base algorithm's pulls are not used."""
        self.from_ended_tasks = self.from_all_tasks
        self.for_this_task = self.from_all_tasks

    def needs(self) -> set[Need]:
        """Refuse a history, since it learns only from the pulls that it chose itself."""
        return {Need.NO_HISTORY, Need.GAUSSIAN} if self.fit_covariance else {Need.NO_HISTORY}

    def check(self, problem: Problem, horizon: Horizon) -> None:
        if self._exploring_tasks(horizon) > horizon.tasks:
            raise ConfigError(
                f"alg.explore_tasks must be at most horizon.tasks ({horizon.tasks}), "
                f"got {self.explore_tasks}"
            )
        pulls = self._pulls_per_arm(problem, horizon)
        if problem.meets(Need.GAUSSIAN):
            rounds_needed = pulls * basis_size(problem)
            formula = "env.dim" if basis_size(problem) == problem.features else "env.arms"
            if pulls > 1:
                formula += " × alg.explore_pulls"
        elif pulls < 2:
            raise ConfigError("alg=fmeta needs alg.explore_pulls >= 2 on Bernoulli arms, got 1")
        else:
            rounds_needed = pulls
            formula = "alg.explore_pulls"
        if horizon.rounds < rounds_needed:
            raise ConfigError(
                f"alg=fmeta needs horizon.rounds >= {formula} ({rounds_needed}), "
                f"got {horizon.rounds}"
            )
        if self.fit_covariance and (problem.features or 0) > MOST_FITTED_FEATURES:
            raise ConfigError(
                f"alg.fit_covariance works up to {MOST_FITTED_FEATURES} features, got "
                f"{problem.features}; alg=ebmeta learns a covariance of any size"
            )

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        if not self.explore_tasks or self.explore_tasks >= horizon.wave_size:
            return []
        return [
            f"it explores in all {horizon.wave_size} tasks of its first wave, and not only in "
            f"alg.explore_tasks={self.explore_tasks}, since the others would have no prior."
        ]

    def meta_prior_caveats(self, meta_prior: GaussianMetaPrior) -> list[str]:
        return [] if self.fit_covariance else point_mass_caveats(meta_prior)

    def floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        if not self.fit_covariance:
            return 0
        copies_of_sums = 4 if horizon.wave_size == 1 else 6
        return copies_of_sums * (problem.features or 0) ** 4 + 10 * problem.dim**2

    def _exploring_tasks(self, horizon: Horizon) -> int:
        """Return m₀. It covers the first wave, whose tasks would otherwise have no prior at all."""
        asked_for = self.explore_tasks or round(self.explore_share * horizon.tasks)
        return max(asked_for, horizon.wave_size)

    def _pulls_per_arm(self, problem: Problem, horizon: Horizon) -> int:
        """Return how often an exploring task pulls each arm that it explores."""
        if self.explore_pulls:
            return self.explore_pulls
        return 1 if problem.meets(Need.GAUSSIAN) else max(2, horizon.rounds // 10)
