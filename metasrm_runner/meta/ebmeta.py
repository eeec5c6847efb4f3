"""EB-metaSRM, which is ours and not the paper's: B-metaSRM that learns Σ₀ by empirical Bayes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

from metasrm_runner.beliefs import Evidence, Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.beliefs.likelihood import Likelihood
from metasrm_runner.envs.problem import Horizon, Need, Problem
from metasrm_runner.keys import Between
from metasrm_runner.meta.learner import Briefing, MetaLearner
from metasrm_runner.numerics.arrays import Floats, apply, np, outer


@dataclass
class EBMeta(MetaLearner):
    """Σ₀ is refitted by EM, with θ* and every task's μ integrated out.

    Of the Σ₀ that it is told it keeps only the average variance v. It starts from v(I + 11ᵀ), which
    allows a shift shared by all arms (from vI where arms have features), and that start keeps the
    weight of d tasks. An EM step visits all s tasks so far, so one is taken every s/`effort` tasks,
    and the total cost is linear in m.
    """

    effort: Annotated[int, Between(1, 1000, "from 1 to 1,000")]

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def start(self, briefing: Briefing) -> None:
        told, problem = briefing._gaussian_meta_prior, briefing.problem
        variance = (told.spread.sd**2).mean(axis=-1)[..., None, None]
        self.first_guess = variance * (np.eye(problem.dim) + (problem.features is None))
        self.first_theta = told.theta
        self.tasks: list[Likelihood] = []
        self.visits_earned = 0
        self._believe(told.theta, self.first_guess)

    def prior(self) -> Prior:
        return self.belief.marginal()

    def update(self, evidence: Evidence) -> None:
        self.belief: GaussianMetaPrior = self.belief.given(evidence)
        self.tasks.append(Likelihood.from_evidence(evidence))
        self.visits_earned += self.effort
        while self.visits_earned >= len(self.tasks):
            self.visits_earned -= len(self.tasks)
            self._em_step()

    def _em_step(self) -> None:
        """A task that adds Λ and η to θ's precision and shift has, with u = η − Λθ̂,

        E[(μ − θ)(μ − θ)ᵀ] = Σ₀ + Σ₀ (uuᵀ − Λ + ΛΣ̂Λ) Σ₀.

        The same pass recomputes θ's posterior, which thus lags Σ₀ by one step.
        """
        theta, covariance = self.belief.theta, self.belief.spread.covariance
        precision: Any = 0.0
        shift: Any = 0.0
        excess: Any = 0.0
        for task in self.tasks:
            weight, pull = task.through(covariance).sums()
            residual = pull - apply(weight, theta.mean)
            excess += outer(residual, residual) - weight + weight @ theta.covariance @ weight
            precision += weight
            shift += pull
        count, dim = len(self.tasks), covariance.shape[-1]
        scatter = count * covariance + covariance @ excess @ covariance
        fitted = (scatter + dim * self.first_guess) / (count + dim)
        theta = self.first_theta._given_likelihood(Likelihood.from_sums(precision, shift))
        self._believe(theta, (fitted + fitted.mT) / 2)

    def _believe(self, theta: Gaussian, covariance: Floats) -> None:
        spread = Gaussian(np.zeros(covariance.shape[-1]), covariance=covariance)
        self.belief = GaussianMetaPrior(theta, spread)

    def _floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        return (horizon.tasks + 20) * problem.dim * (problem.dim + 1)
